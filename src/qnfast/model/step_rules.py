"""The combinations of classes, overflow, holds and dispatch that have no meaning."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import ModelError, listed, warn
from .checker import Checker, RowNames, design_name
from .fields import ARC_HOLDS, ROUNDING_EXCESS, SAME, SHORTEST_QUEUE
from .graph import Arcs
from .layout import by_station
from .parameters import Parameters
from .piece_rules import can_work, check_pieces
from .pieces import has_pieces, population_of
from .steps import Steps

# Which designs and steps have a fault, and the words for one of them. In those, {step} and {station} name it.
Fault = tuple[np.ndarray, str | Callable[[int, int], str]]


def check_steps(steps: Steps, names: RowNames = None) -> None:
    for faulty, words in _faults(steps):
        for row, step in np.argwhere(faulty)[:1].tolist():
            label, classes = steps.layout.labels[step % steps.stations], steps.classes.names
            owner = f"class {classes[step // steps.stations]!r} at " if classes else ""
            place = {"step": f"{owner}station {label!r}", "station": f"station {label!r}"}
            raise ModelError(design_name(names, row) + (words(row, step) if callable(words) else words.format(**place)))
    outline = _with_any_drop(steps)
    Checker(steps.layout.outline).arcs(outline, names)
    check_pieces(steps.layout.outline, outline, names)
    for row, join in np.argwhere(_can_jam(steps))[:1].tolist():
        raise ModelError(
            f"{design_name(names, row)}station {steps.layout.labels[join]!r} joins the pieces of the same unit, so "
            "unmatched ones could fill its inputs for good; give it unbounded room, or assembles = true"
        )
    _check_forked_together(steps)


def steps_can_work(steps: Steps) -> np.ndarray:
    """Of a search's designs, which may leave a class no bed or a population too little room."""
    passes = ~(_has_no_server(steps).any(axis=1) | _can_jam(steps).any(axis=1)) & np.ones(steps.values.designs, bool)
    if steps.layout.outline.has_loops and has_pieces(steps.values).any():
        passes &= can_work(steps.layout.outline, _with_any_drop(steps))
    return passes


def warn_of_idle_words(steps: Steps) -> None:
    """Of one design."""
    values, (served, routed, _) = steps.values, steps.reach
    occurs = (served | routed).reshape(-1, steps.stations).any(axis=1)
    if absent := [name for name, is_there in zip(steps.classes.names, occurs) if not is_there]:
        warn(f"no unit is ever of class {listed(absent)}: it has no arrivals or share, and no class becomes it")
    elif not np.isnan(values.share).all() and not (values.arrival_rate.any() or steps.is_closed.any()):
        warn("the classes have shares, but no station has arrivals of its own for them to share")
    can_fill = {int(steps.station[step]) for step in steps.overflows if steps.limit[0, step] < math.inf}
    if unused := sorted(set(steps.station[list(steps.overflows)].tolist()) - can_fill):
        warn(f"station {listed(steps.layout.labels[at] for at in unused)} is never full, so its overflow is not used")
    if values.repairers.item() < math.inf and (values.mttf == math.inf).all():
        warn("the network has repairers, but no station has an mttf")


def _with_any_drop(steps: Steps) -> Parameters:
    drops = steps.summed(steps.inherited("when_full") * steps.reach.served.any(axis=0)) > 0
    return steps.outline.changed(when_full=drops.astype(np.float64))


def _has_no_server(steps: Steps) -> np.ndarray:
    return steps.limit < 1


def _faults(steps: Steps) -> Iterator[Fault]:
    """Those of values come first, since the others ask where units can go."""
    values, station = steps.values, steps.of_station
    is_saturated, is_join, is_fork = station("arrival_rate") == math.inf, station("assembles") > 0, station("forks") > 0
    has_limit = ~(
        np.isnan(steps.own("capacity")) & np.isnan(steps.own("waiting_places")) & np.isnan(steps.own("reserve"))
    )
    yield steps.arrival_rate == math.inf, "{step} has no limit to its arrivals; saturate the station, and give shares"
    yield is_saturated & (steps.arrival_rate > 0), "{step} has arrivals, but that station is saturated; give it a share"
    yield is_saturated & has_limit, "{step} has a limit on its room, but that station is saturated and always full"
    yield is_join & has_limit, "{step} has a limit on its room, but that station assembles; use its input_places"
    yield (
        (station("servers") == math.inf) & has_limit & ~np.isnan(steps.own("reserve")),
        ("{step} has a reserve, but that station has no end of servers; give the class a capacity"),
    )
    yield _has_no_server(steps), "{step} has a reserve of all its servers, so it could never enter"
    yield steps.passed_on > 1 + ROUNDING_EXCESS, "the routing of {step} adds up to more than 1"
    yield from _share_faults(steps)
    yield from _overflow_faults(steps, is_saturated[0], is_join[0], is_fork[0])
    is_rerouted = np.isin(np.arange(steps.count), [kind * steps.stations + at for kind, at in steps.classes.rerouted])
    yield is_fork & is_rerouted, "{step} has a routing of its own, but a fork sends every class down all its arcs"
    yield is_fork & (station("dispatch") > 0), "{station} forks, and so has no choice to dispatch by"
    by_arc = getattr(values, ARC_HOLDS)
    sources = np.array([*steps.layout.source, *(source for _, source, _ in steps.classes.holds)], np.int64)
    holds_by_arc = np.isin(steps.station, sources[~np.isnan(by_arc[0]) & np.ones(len(sources), bool)])
    is_shortest = station("dispatch") == SHORTEST_QUEUE
    yield (
        (is_fork | is_shortest) & holds_by_arc,
        ("{station} has a hold_time by arc, but a unit's arc is not known when its service ends; give it by station"),
    )
    if is_shortest.any():
        shares = steps.way_shares
        mean = (1 - steps.leaving) / np.maximum(by_station(shares > 0, steps.way_step, steps.count), 1)
        is_uneven = (shares > 0) & (np.abs(shares - mean[:, steps.way_step]) > ROUNDING_EXCESS)
        yield (
            is_shortest & (by_station(is_uneven, steps.way_step, steps.count) > 0),
            ("{station} dispatches to the shortest queue, so the probabilities in its routing must be equal"),
        )
    trapped = steps.reach.trapped

    def trap(row: int, step: int) -> str:
        stations = listed(steps.layout.labels[at] for at in np.flatnonzero(steps.summed(trapped)[row]).tolist())
        owner = f" of class {steps.classes.names[step // steps.stations]!r}" if steps.classes.names else ""
        return f"units{owner} can never leave {stations}; give them a way out, or a population and no arrivals"

    yield trapped, trap


def _share_faults(steps: Steps) -> Iterator[Fault]:
    total = steps.given_shares.sum(axis=1, keepdims=True)

    def words(row: int, step: int) -> str:
        return (
            f"station {steps.layout.labels[step]!r} has units of its own, so the classes' shares must add up to 1, and "
            f"they come to {total[row % len(total), 0]:g}; give each class its share, or give the classes the arrivals"
        )

    yield ((steps.values.arrival_rate > 0) | steps.is_closed) & (np.abs(total - 1) > ROUNDING_EXCESS), words


def _overflow_faults(
    steps: Steps, is_saturated: np.ndarray, is_join: np.ndarray, is_fork: np.ndarray
) -> Iterator[Fault]:
    if not steps.overflows:
        return
    overflows, is_tried = np.zeros((2, 1, steps.count), bool)
    overflows[0, list(steps.overflows)] = True
    is_tried[0, [other for step in steps.overflows for other in steps.tried(step)]] = True
    is_branch = np.isin(steps.station, steps.way_target[is_fork[steps.way_step]])
    yield overflows & is_saturated, "{station} is saturated, so nothing comes to it that could overflow"
    yield is_tried & is_saturated, "{station} is saturated and always full, so nothing can overflow to it"
    yield (overflows | is_tried) & is_join, "{station} assembles, so its parts can overflow neither to it nor from it"
    yield (
        overflows & is_branch,
        ("{station} has an overflow and is fed by a fork, whose arcs are fixed; put a station of no time between them"),
    )
    yield (
        (overflows | is_tried) & steps.is_closed[:, steps.station],
        ("{station} begins each round of a closed loop, so units can overflow neither to it nor from it"),
    )


def _can_jam(steps: Steps) -> np.ndarray:
    """By station: a join of the same unit's pieces, with an input that can fill."""
    layout, is_same = steps.layout.outline, steps.values.assembles == SAME
    if not is_same.any():
        return is_same
    values = steps.outline
    is_bounded = np.array([population_of(layout, values).bounds(source) for source in layout.source.tolist()], bool)
    most = np.where(is_bounded, values.population.min(axis=1, keepdims=True), math.inf)
    return is_same & (
        by_station((layout.arc_places(values) < most) & layout.is_input, layout.target, steps.stations) > 0
    )


def _check_forked_together(steps: Steps) -> None:
    layout, values = steps.layout.outline, steps.outline
    entries = set(np.flatnonzero((values.arrival_rate[0] > 0) | steps.is_closed[0]).tolist())
    for join in np.flatnonzero(steps.values.assembles[0] == SAME).tolist():
        arcs, feeders = Arcs(layout.taken(values)), layout.source[layout.is_input & (layout.target == join)].tolist()
        if len({frozenset(arcs.ahead([feeder], {join}) & entries - {join}) for feeder in feeders}) > 1:
            raise ModelError(
                f"station {layout.labels[join]!r} joins the pieces of the same unit, but its parts come from different "
                "entries; give it assembles = true"
            )
