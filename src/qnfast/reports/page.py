"""What a page holds, and its rendering. Everything here is plain text, which the template escapes."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

from ..errors import require
from ..io.files import model_text
from ..model.network import Network, core_of
from ..plots.canvas import detached
from ..results.wording import safe_text
from ..version import VERSION


class Grid(NamedTuple):
    """A table. The first cell of a row names it."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: Sequence[int] = ()  # rows


class Bars(NamedTuple):
    colours: dict[str, str]  # by state
    rows: list[tuple[str, list[float], str]]  # a station, its percentages, and those in words


class Picture(NamedTuple):
    source: str  # a data URL
    description: str
    inches: float  # wide


class Section(NamedTuple):
    heading: str
    text: str = ""
    grid: Grid | None = None
    bars: Bars | None = None
    picture: Picture | None = None


class Page(NamedTuple):
    title: str
    answer: str
    cautions: Sequence[str]
    sections: Sequence[Section]
    network: Network
    method: str
    seed: int | None = None
    settings: Sequence[tuple[str, str]] = ()  # whatever else repeats the result


def check_installed() -> None:
    for module in ("jinja2", "matplotlib"):
        require(module, "report")


def picture(draw: Callable[[], Any], description: str) -> Picture:
    """`draw` returns Axes. The picture's text stays text, so that the browser finds a font for any name."""
    file, settings = io.BytesIO(), {"svg.fonttype": "none", "svg.hashsalt": "qnfast"}
    with detached(), require("matplotlib", "report").rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw().figure
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(
        f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}", description, figure.get_figwidth()
    )


def render(page: Page, command: str | None = None) -> str:
    jinja2 = require("jinja2", "report")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=safe_text
    )
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    seed = "none is needed" if page.seed is None else str(page.seed)
    settings = [("Method", page.method), ("Seed", seed), ("Version", f"qnfast {VERSION}"), *page.settings]
    settings += [("Command", command)] if command else []
    shapes = core_of(page.network).shapes | dict(core_of(page.network).layout.classes.shapes)
    has_observations = any(shape.family == "observed" for shape in shapes.values())
    model = model_text(page.network).split("\n\n")
    return template.render(page=page, settings=settings, model=model, has_observations=has_observations)
