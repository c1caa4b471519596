"""The options that commands share."""

import functools
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..errors import ModelError, naming
from ..io.files import read_model
from ..io.lookup import find_place
from ..io.questions import LAYOUTS, Options
from ..methods.registry import DEFAULT, METHODS, UNNAMED
from ..model.keys import number_at
from ..model.network import Network, core_of
from ..model.places import key_of
from ..model.units import in_time_unit
from .faults import say, warn_if_given
from .output import FORMATS, Output

Command = Callable[..., Any]


def _named(context: click.Context, option: click.Parameter, method: str) -> str:
    return UNNAMED if context.get_parameter_source("method") == ParameterSource.DEFAULT else method


method_option = click.option(
    "--method", type=click.Choice(list(METHODS)), default=DEFAULT.name, show_default=True, callback=_named
)
tol_option = click.option("--tol", default=1e-8, show_default=True, help="How closely to solve the method's equations.")
max_states_option = click.option("--max-states", type=int, help="The largest chain to build.")
threads_option = click.option("--threads", type=int, help="By default, one for each core.")
seed_option = click.option("--seed", default=0, show_default=True, help="For simulation.")


def precision_option(default: float) -> Callable[[Command], Command]:
    return click.option(
        "--precision", default=default, show_default=True, help="Relative 95% half-width for simulation."
    )


def takes_horizon(command: Command) -> Command:
    """Pass `horizon`, `warm_up` and `initial` as the functions take them."""

    @click.option("--horizon", metavar="TIME", help="Give figures for so long, in place of the long run.")
    @click.option("--warm-up", default="0", metavar="TIME", help="The time before the horizon begins.")
    @click.option("--initial", multiple=True, metavar="[CLASS:]STATION=N", help="The units at time 0.")
    @functools.wraps(command)
    def run(
        network: Network, *others: Any, horizon: str | None, warm_up: str, initial: tuple[str, ...], **named: Any
    ) -> Any:
        placed = {}
        for text in initial:
            with naming(f"--initial {text}"):
                place, _, count = text.rpartition("=")
                stored, column = find_place(network, "capacity", place)
                placed[key_of(core_of(network).layout, stored, column)] = number_at("its count", count)
        times = {"horizon": time_in("horizon", horizon, network), "warm_up": time_in("warm_up", warm_up, network)}
        return command(network, *others, **named, **times, initial=placed or None)

    return run


def time_in(name: str, text: str | None, network: Network) -> float | None:
    return None if text is None else number_at(name, in_time_unit(name, text, network.time_unit))


def warn_of_idle_settings(method: str) -> None:
    if not METHODS[method].is_random:
        warn_if_given(f"by the {method} method", "seed", "precision")


def takes_model(command: Command) -> Command:
    """Load MODEL and pass it as `network`; and how it was read, to a command that takes an `account`."""

    @click.argument("model", type=click.Path(path_type=Path))
    @click.option("--encoding", help="Of input files in a code page, such as cp1251.")
    @click.option(
        "--round-robin-as-random", is_flag=True, help="Take JMT's round-robin routing as an even random split."
    )
    @click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark, where it is ambiguous.")
    @click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="HEADING=FIELD",
        help="What a table's heading means; nothing after = passes over it.",
    )
    @click.option(
        "--time-unit", metavar="s|min|h|d", help="Convert the model to this; or the unit of its bare numbers."
    )
    @click.option(
        "--calendar", type=click.Path(path_type=Path), help="A table's calendar, or PathSimR's, in a second file."
    )
    @click.option("--layout", type=click.Choice(LAYOUTS), help="How the rows of a table without routes connect.")
    @functools.wraps(command)
    def run(
        model: Path,
        layout: str | None,
        calendar: Path | None,
        encoding: str | None,
        round_robin_as_random: bool,
        decimal: str | None,
        columns: tuple[str, ...],
        time_unit: str | None,
        **arguments: Any,
    ) -> None:
        context = click.get_current_context()
        context.meta["qnfast.files"] = [
            str(value) for value in (model, *context.params.values()) if isinstance(value, Path)
        ]
        if not all("=" in text for text in columns):
            raise click.UsageError("write --column HEADING=FIELD, or HEADING= to pass over it")
        pairs = (text.rpartition("=")[::2] for text in columns)
        meanings = {heading: None if meaning.strip().lower() in ("", "none") else meaning for heading, meaning in pairs}
        chooses = any(arguments.get(name) for name in ("budget", "throughput", "capacity", "waiting_places"))
        options = Options(encoding, decimal, meanings, time_unit, functools.partial(say, "Note"), calendar, layout)
        read = functools.partial(read_model, model, round_robin_as_random=round_robin_as_random)
        if "account" in inspect.signature(command).parameters:
            return command(*_with_account(read, options), **arguments)
        command(read(options=options._replace(places_are_chosen=chooses)), **arguments)

    return run


def _with_account(read: Callable[..., Network], options: Options) -> tuple[Network, tuple[list[str], list[str]]]:
    """How it was read; and what was assumed or passed over."""
    told: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as said:
        network = read(options=options._replace(tell=told.append, record=told.append))
    return network, (told, list(dict.fromkeys(str(warning.message) for warning in said or ())))


def writes_output(command: Command) -> Command:
    """Pass an open `output`, so that a file that cannot be written fails before the work."""

    @click.option("--format", "form", type=click.Choice(FORMATS), help="By default a table, or as --output ends.")
    @click.option("--output", "-o", "path", type=click.Path(path_type=Path), help="Write here, whole or not at all.")
    @click.option("--bom", is_flag=True, help="Begin a CSV file with the byte-order mark that Excel needs for UTF-8.")
    @functools.wraps(command)
    def run(network: Network, form: str | None, path: Path | None, bom: bool, **arguments: Any) -> None:
        context = click.get_current_context()
        for source in (context.params["model"], context.params.get("designs")):
            if path and source and path.exists() and source.exists() and path.samefile(source):
                raise ModelError(f"{path}: the output would overwrite an input")
        with Output.open(form, path) as output:
            if output.form != "csv":
                warn_if_given("unless the format is csv", "bom")
            elif bom:
                output.file.write("\ufeff")
            status = command(network, output, **arguments)
        if status:
            context.exit(status)

    return run
