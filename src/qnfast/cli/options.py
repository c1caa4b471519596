"""The options that commands share, and the values typed in them."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..errors import ModelError, naming
from ..io.design_table import find_arc, find_station
from ..io.files import load
from ..methods.registry import SOLVERS
from ..model.fields import SWEEPABLE, stored_as
from ..model.grids import Grid, grid
from ..model.network import Network
from ..model.records import to_number
from .output import FORMATS, Output

Command = Callable[..., Any]
_LONGEST_FRACTIONAL_RANGE = 10**7

method_option = click.option("--method", type=click.Choice(SOLVERS), default="decomposition", show_default=True)
tol_option = click.option("--tol", default=1e-8, show_default=True, help="How closely to solve the method's equations.")
max_states_option = click.option("--max-states", type=int, help="The largest chain to build.")
threads_option = click.option("--threads", type=int, help="By default, one for each core.")
seed_option = click.option("--seed", default=0, show_default=True, help="For simulation.")


def precision_option(default: float) -> Callable[[Command], Command]:
    return click.option(
        "--precision", default=default, show_default=True, help="Relative 95% half-width for simulation."
    )


def takes_model(command: Command) -> Command:
    """Load MODEL and pass it as `network`."""

    @click.argument("model", type=click.Path(path_type=Path))
    @click.option("--encoding", help="Of input files in a code page, such as cp1251.")
    @click.option(
        "--round-robin-as-random", is_flag=True, help="Take JMT's round-robin routing as an even random split."
    )
    @functools.wraps(command)
    def run(model: Path, encoding: str | None, round_robin_as_random: bool, **arguments: Any) -> None:
        context = click.get_current_context()
        context.meta["qnfast.files"] = [
            str(value) for value in (model, *context.params.values()) if isinstance(value, Path)
        ]
        command(load(model, encoding=encoding, round_robin_as_random=round_robin_as_random), **arguments)

    return run


def writes_output(command: Command) -> Command:
    """Pass an open `output`, so that a file that cannot be written fails before the work."""

    @click.option("--format", "form", type=click.Choice(FORMATS), help="By default a table, or as --output ends.")
    @click.option("--output", "-o", "path", type=click.Path(path_type=Path), help="Write here, whole or not at all.")
    @functools.wraps(command)
    def run(network: Network, form: str | None, path: Path | None, **arguments: Any) -> None:
        context = click.get_current_context()
        for source in (context.params["model"], context.params.get("designs")):
            if path and source and path.exists() and source.exists() and path.samefile(source):
                raise ModelError(f"{path}: the output would overwrite an input")
        with Output.open(form, path) as output:
            command(network, output, **arguments)

    return run


def takes_ranges(command: Command) -> Command:
    for field in reversed(SWEEPABLE):
        place = "FROM->TO=" if field == "routing" else "[STATION=]"
        option = f"--{field.replace('_', '-')}"
        command = click.option(option, multiple=True, metavar=f"{place}VALUES", help="Repeat for other stations.")(
            command
        )
    return command


def grid_of(network: Network, ranges: dict[str, Sequence[str]]) -> Grid:
    axes: dict[str, dict[Any, Any]] = {}
    for field, texts in ranges.items():
        # A station's own range overrides the one for all.
        for text in sorted(texts, key=lambda text: "=" in text):
            with naming(f"--{field.replace('_', '-')} {text}"):
                place, named, values = text.rpartition("=")
                if field == "routing":
                    places: Any = [network.arcs[find_arc(network, place)]]
                else:
                    places = [find_station(network, place)] if named else _default_stations(network, field)
                axes.setdefault(field, {}).update(dict.fromkeys(places, _values(values)))
    return grid(network, **axes)


def per_station(network: Network, option: str, texts: Sequence[str], stations: Sequence[int]) -> dict[int, float]:
    """From [STATION=]VALUE, where a value without a station holds for all of `stations`."""
    values: dict[int, float] = {}
    for text in sorted(texts, key=lambda text: "=" in text):
        with naming(f"{option} {text}"):
            place, named, value = text.rpartition("=")
            values |= dict.fromkeys([find_station(network, place)] if named else stations, number(value))
    return values


def number(text: str) -> float:
    try:
        return to_number(text)
    except ValueError:
        raise ModelError(f"{text!r} is not a number") from None


def _default_stations(network: Network, field: str) -> list[int]:
    unsaturated = network.arrival_rate < math.inf
    applies = {
        "capacity": unsaturated & (network.capacity < math.inf),
        "arrival_rate": unsaturated & (network.arrival_rate > 0),
    }
    stations = np.flatnonzero(applies.get(stored_as(field), np.ones(len(network)))).tolist()
    if not stations:
        raise ModelError(f"no station has a finite {field} to sweep; name one, as in STATION=VALUES")
    return stations


def _values(text: str) -> Any:
    if ":" not in text:
        return [number(part) for part in text.split(",")]
    parts = [number(part) for part in text.split(":")]
    first, last, step = (*parts, 1.0)[:3]
    if len(parts) > 3 or math.inf in parts or step <= 0 or last < first:
        raise ModelError("a range is FIRST:LAST or FIRST:LAST:STEP, finite and rising")
    if first.is_integer() and step.is_integer():
        return range(int(first), math.floor(last) + 1, int(step))
    if (last - first) / step > _LONGEST_FRACTIONAL_RANGE:
        raise ModelError(f"a range of fractions may have at most {_LONGEST_FRACTIONAL_RANGE:,} values")
    values = first + step * np.arange(int((last - first) / step + 1e-9) + 1)
    return values.round(12 - math.floor(math.log10(step)))  # 0.3, not 0.30000000000000004
