"""The command that chooses: buffers for a budget or a target, or any fields from ranges."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

import click

from ..design.allocation import OBJECTIVES, allocate_buffers, minimize_buffers
from ..design.buffers import choose_stations
from ..design.frontier import buffer_frontier
from ..design.optimum import optimize
from ..errors import ModelError, UnstableError, naming, warn
from ..io.lookup import find_place, find_station
from ..methods.registry import METHODS, REFINEMENTS
from ..model.fields import SWEEPABLE
from ..model.network import Network
from ..solving.running import needed_for
from ..solving.single import solve
from . import options
from .faults import Command, warn_if_given
from .output import Output
from .ranges import choices_of, flag_of, key_for, number, per_station, quantity, takes_ranges

_TARGETS = ("throughput", "max_lead_time", "max_work_in_process")
_FOR_BUFFERS = ("objective", "frontier", "chosen", "min_places", "max_places", "exhaustive")
_FOR_RANGES = ("minimize", "maximize", "at_most", "at_least", "total", "horizon", "initial")
NOT_MET = 3  # the status of a search that was stopped before any design met its limits


@click.command("optimize", cls=Command)
@options.takes_model
@options.writes_output
@click.option("--budget", type=float, help="Spread this many waiting places, or this much cost.")
@click.option("--objective", type=click.Choice(OBJECTIVES), help="For --budget.")
@click.option("--frontier", is_flag=True, help="Give the best for every budget up to --budget.")
@click.option("--throughput", metavar="RATE", help="Find the fewest places that reach this, such as 50/h.")
@click.option("--max-lead-time", metavar="TIME", help="Find the fewest places that stay within this.")
@click.option("--max-work-in-process", type=float, help="Likewise.")
@click.option("--station", "chosen", multiple=True, help="Repeat for each; by default all bounded, unsaturated ones.")
@click.option("--min-places", multiple=True, metavar="[STATION=]N")
@click.option("--max-places", multiple=True, metavar="[STATION=]N")
@click.option("--cost", multiple=True, metavar="[STATION=]COST", help="With ranges, FIELD[[STATION]]=COST[,COST..].")
@click.option("--exhaustive/--search", default=None, help="By default, enumerate up to three million.")
@click.option(
    "--refine", type=click.Choice([*REFINEMENTS, "none"]), help="The method that decides; auto, except for a budget."
)
@click.option("--minimize", metavar="MEASURE[[STATION]]", help="With ranges; by default cost.")
@click.option("--maximize", metavar="MEASURE[[STATION]]")
@click.option("--at-most", multiple=True, metavar="MEASURE[[STATION]]=LIMIT", help="With ranges; also cost, or @95%.")
@click.option("--at-least", multiple=True, metavar="MEASURE[[STATION]]=LIMIT")
@click.option("--total", multiple=True, metavar="FIELD=SUM", help="With ranges: the sum of a field's chosen values.")
@click.option("--time-limit", metavar="TIME", help="Seconds, after which the best so far is given.")
@takes_ranges
@options.seed_option
@options.precision_option(0.005)
@options.threads_option
@options.takes_horizon
def optimize_command(network: Network, output: Output, **given: Any) -> int:
    """Choose the buffers for a budget or a target; or, from ranges as for sweep, servers, rates or any field."""
    ranges = {word: given.pop(word) for word in SWEEPABLE}
    for name in ("throughput", "max_lead_time", "time_limit"):
        measure, unit = ("waiting_time", "s") if name == "time_limit" else (name, network.time_unit)
        try:
            given[name] = None if given[name] is None else quantity(measure, given[name], unit)
        except ModelError as error:
            raise click.UsageError(
                f"Invalid value for {flag_of(name)!r}: {str(error).removeprefix(measure + ': ')}"
            ) from None
    has_ranges = any(ranges.values())
    misplaced = _FOR_BUFFERS if has_ranges else _FOR_RANGES
    if any(given[name] not in (None, ()) and (name != "frontier" or given[name]) for name in misplaced):
        raise click.UsageError(
            "--minimize, --maximize, --at-most, --at-least, --total and --horizon need ranges, such as "
            "--servers ward=12:28; "
            "--objective, --frontier, --station, --min-places, --max-places, --exhaustive and --search take none"
        )
    output.result(found := _from_ranges(network, ranges, given) if has_ranges else _buffers(network, given))
    return 0 if getattr(found, "meets_limits", True) else NOT_MET


def _buffers(network: Network, given: dict[str, Any]) -> Any:
    budget, objective, frontier = given["budget"], given["objective"], given["frontier"]
    targets = {name: given[name] for name in _TARGETS}
    if (budget is None) == all(target is None for target in targets.values()):
        raise click.UsageError("give either --budget, or targets: --throughput, --max-lead-time, --max-work-in-process")
    if (budget is None and (objective or frontier)) or (frontier and objective):
        raise click.UsageError("--objective and --frontier need --budget, and --frontier takes no --objective")
    default = needed_for(network, "auto" if budget is None else None)
    checks = given["refine"] is None and default is None and not frontier
    settings = _common(given, default, checks)
    stations = choose_stations(network, [find_station(network, name) for name in given["chosen"]] or None)
    settings |= {"stations": stations if given["chosen"] else None, "exhaustive": given["exhaustive"]}
    settings |= {
        name: per_station(network, name, given[name], stations) for name in ("min_places", "max_places", "cost")
    }
    if budget is None:
        return minimize_buffers(network, **targets, **settings)
    if frontier:
        return buffer_frontier(network, budget, **settings)
    found = allocate_buffers(network, budget, objective=objective or "throughput", **settings)
    if checks and not set(found.remarks) - {found.given_up}:
        try:
            check = solve(found.network, method="auto", seed=given["seed"], precision=given["precision"])
            return dataclasses.replace(found, check=check, seed=check.seed, version=check.version)
        except UnstableError as error:
            warn(f"the check finds this design unstable, so do not trust the estimate: {error}")
    return found


def _common(given: dict[str, Any], default: str | None, checks: bool = False) -> dict[str, Any]:
    refine = None if given["refine"] == "none" else given["refine"] or default
    if not (refine and METHODS[refine].is_random) and not checks:
        warn_if_given("without --refine simulation or auto", "seed", "precision")
    return {"refine": refine} | {name: given[name] for name in ("seed", "precision", "threads", "time_limit")}


def _from_ranges(network: Network, ranges: dict[str, Any], given: dict[str, Any]) -> Any:
    at_most, at_least = (_numbers(network, flag, given[flag.replace("-", "_")]) for flag in ("at-most", "at-least"))
    shorthands = {"budget": "cost", "max_lead_time": "lead_time", "max_work_in_process": "work_in_process"}
    at_most |= {name: given[option] for option, name in shorthands.items() if given[option] is not None}
    at_least |= {} if given["throughput"] is None else {"throughput": given["throughput"]}
    aims: dict[str, Any] = {name: given[name] and read_key(network, given[name]) for name in ("minimize", "maximize")}
    if not any(aims.values()) and given["budget"] is not None:
        aims["maximize"] = "throughput"
    choices: dict[str, Any] = choices_of(network, ranges)
    prices = _numbers(network, "cost", given["cost"], _read_choice)
    cost: dict[str, Any] = {key: price for key, price in prices.items() if isinstance(key, str)}
    for word in {key[0] for key in prices if isinstance(key, tuple)}:
        everywhere = dict.fromkeys(choices.get(word, ()), cost[word]) if word in cost else {}
        cost[word] = everywhere | {key[1]: price for key, price in prices.items() if key[:1] == (word,)}
    settings: dict[str, Any] = _common(given, "auto") | {"cost": cost or None}
    settings |= {name: given[name] for name in ("horizon", "warm_up", "initial")}
    settings["total"] = _numbers(network, "total", given["total"])
    return optimize(network, at_most=at_most, at_least=at_least, **aims, **settings, **choices)


def read_key(network: Network, text: str) -> Any:
    """From NAME or NAME[STATION], and either with @95%."""
    name, at, share = re.fullmatch(r"(.*?)(\s*@\s*([\d.]+\s*%?))?", text.strip(), re.S).groups()  # type: ignore[union-attr]
    match = re.fullmatch(r"(.*?)\[(.*)\]", name)
    owner, dot, measure = (match[1] if match else name).strip().rpartition(".")
    word, station = owner + dot + measure.replace("-", "_"), match and find_station(network, match[2])
    return (word, station, number(share)) if at else (word, station) if match else word


def _read_choice(network: Network, text: str) -> Any:
    """From FIELD or FIELD[PLACE], with the key that `choices_of` gives the place."""
    word, bracket, place = text.strip().removesuffix("]").partition("[")
    if not bracket or (word := word.strip().replace("-", "_")) not in SWEEPABLE:
        return read_key(network, text)
    return word, key_for(network, *find_place(network, word, place))


def _numbers(
    network: Network, flag: str, texts: Sequence[str], read: Callable[[Network, str], Any] = read_key
) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    for text in texts:
        with naming(f"--{flag} {text}"):
            name, _, value = text.rpartition("=")
            if not name:
                raise ModelError("write it as NAME=VALUE, or NAME[STATION]=VALUE")
            if (key := read(network, name)) in found:
                raise ModelError(f"{name} is given twice")
            measure = "" if flag == "cost" else key[0] if isinstance(key, tuple) else key
            is_list = flag == "cost" and "," in value
            found[key] = list(map(number, value.split(","))) if is_list else quantity(measure, value, network.time_unit)
    return found
