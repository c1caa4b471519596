"""Stations by name or index, and values that go by station in any of the forms that users give."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from ..errors import ModelError, listed, nearest_hint, warn
from .arguments import shown


class Stations:
    """Finds stations by name or index."""

    other_name: str | None = None  # what the tool that the model came from calls a station, which it counts from 1

    def __init__(self, names: Any, count: int) -> None:
        self.names: tuple[str, ...] | None = None
        self._positions: dict[str, int] = {}
        if names is not None:
            if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
                raise ModelError(f"names must be a sequence of strings, not {names!r}")
            for position, name in enumerate(names):
                if not isinstance(name, str) or not name.strip():
                    raise ModelError(f"the name of station {position} is {shown(name)}; it must be a non-empty string")
                if self._positions.setdefault(str(name), position) != position:
                    raise ModelError(f"two stations are named {name!r}")
            self.names = tuple(self._positions)
            if len(self.names) != count:
                raise ModelError(f"names has {len(self.names)} entries for {count} stations")
        self.labels: Sequence[str | int] = self.names or range(count)

    def index(self, station: Any) -> int:
        if isinstance(station, str) and self.names:
            if station not in self._positions:
                raise ModelError(f"unknown station {station!r}; {nearest_hint(station, self.names)}")
            return self._positions[station]
        if isinstance(station, Integral) and not isinstance(station, bool) and 0 <= int(station) < len(self.labels):
            return int(station)
        raise ModelError(f"unknown station {shown(station)}; indices run from 0 to {len(self.labels) - 1}")

    def arc(self, pair: Any) -> tuple[int, int]:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ModelError(f"a routing key must be a pair (from, to), not {pair!r}")
        return self.index(pair[0]), self.index(pair[1])

    def by_name(self, word: str, values: Any) -> Any:
        """A pandas object labelled with station names as a mapping; anything else as it is."""
        if not is_labelled(values):
            return values
        if values.ndim == 2 and self._has_any(values.index) and not self._has_any(values.columns):
            values = values.T
        if not self.are_named_by(word, values.axes[-1]):
            return values
        return {label: values[label] if values.ndim == 1 else values[label].to_numpy() for label in values.axes[-1]}

    def are_named_by(self, word: str, labels: Any) -> bool:
        """Whether a pandas axis holds station names. Otherwise it goes by position, with a warning if in doubt."""
        labels = list(labels)
        if self._has_any(labels):
            if strangers := [label for label in labels if not self._has_any([label])]:
                raise ModelError(
                    f"{word} is labelled with station names, but also with {listed(strangers)}; "
                    + nearest_hint(strangers[0], self.labels)
                )
            if len(set(labels)) < len(labels):
                raise ModelError(f"{word} gives station {max(labels, key=labels.count)!r} twice")
            return True
        indices = list(range(len(self.labels)))
        is_shuffled = labels != indices and len(labels) == len(indices) and set(labels) == set(indices)
        if is_shuffled or (self.names and any(isinstance(label, str) for label in labels)):
            warn(f"{word} is read by position, since its labels are not station names: {listed(labels)}")
        return False

    def indexed(self, word: str, values: Mapping[Any, Any]) -> dict[int, Any]:
        by_index: dict[int, Any] = {}
        for station, value in values.items():
            if self.index(station) in by_index:
                raise ModelError(f"{word} gives station {station!r} twice")
            by_index[self.index(station)] = value
        return by_index

    def _has_any(self, labels: Iterable[Any]) -> bool:
        return any(isinstance(label, str) and label in self._positions for label in labels)


def is_labelled(values: Any) -> bool:
    """A pandas Series or DataFrame, told without importing pandas."""
    return hasattr(values, "axes") and hasattr(values, "iloc")


def in_order_of(values: Any, labels: Any) -> Any:
    """A pandas object with its rows in the order of these labels, if it has just those."""
    index = values.index
    is_shuffled = len(index) == len(labels) and index.is_unique and (index != labels).any()
    return values.loc[labels] if is_shuffled and index.isin(labels).all() else values
