"""What a table leaves open, so that all of it is asked at once; and the answers that were given."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from ..errors import ModelError
from ..model.keys import plain_key
from .text import FilePath

LAYOUTS = ("line", "separate")


class Options(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str | None] = {}  # what some headings mean; None to pass over one, or a sheet
    time_unit: str | None = None
    tell: Callable[[str], None] = lambda remark: None  # hears how the trade's words were read
    calendar: FilePath | None = None
    layout: str | None = None
    record: Callable[[str], None] = lambda remark: None  # hears the rest of what was read, which needs no remark
    places_are_chosen: bool = False  # so that a table need not give them


class Questions(list[str]):
    def __init__(self, given: Mapping[str, str | None]) -> None:
        self.given, self.used = given, set[str]()

    def ask(self, question: str) -> None:
        self += [question] * (question not in self)

    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        """A fault within is one more question."""
        try:
            yield
        except ModelError as fault:
            self.ask(str(fault))

    def is_passed_over(self, name: str) -> bool:
        self.used.add(plain_key(name))
        return self.given.get(plain_key(name), "") is None

    def settle(self) -> None:
        if len(self) > 1:
            raise ModelError(
                f"there are {len(self)} questions. "
                + " ".join(f"({at}) {text}" + "." * (text[-1] != "?") for at, text in enumerate(self, 1))
            )
        if self:
            raise ModelError(self[0])
