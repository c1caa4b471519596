"""Lays an evaluator out for its kernel, which takes the designs that have the shape of one in the middle of the box."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.images import image_of
from ..methods.calibrated.bounds import unbounded_queues
from ..methods.calibrated.driver import Corrector, Learnt
from ..methods.calibrated.regression import padded
from ..methods.decomposition.design import INPUTS, design_image
from ..methods.decomposition.fixed_point.convergence import MAX_ROUNDS
from ..methods.decomposition.grouping import MOST_SOURCES_IN_LANES, fit_lanes, most_sources
from ..methods.decomposition.inputs import is_real, packed, real_inputs_of
from ..methods.decomposition.pieces.plan import planned_for
from ..methods.decomposition.pieces.solving import FAST_ROUNDS
from ..methods.decomposition.stand_ins import with_stand_ins
from ..methods.registry import DEFAULT
from ..model.bounds import bounding
from ..model.fields import RULES, SPELLINGS, stored_as
from ..model.graph import DELAY_SOURCES, MOST_SOURCES, Floats, Integers, without_repeats
from ..model.layout import by_station
from ..model.likeness import likeness_of, may_be_like
from ..model.lowering import Lowered
from ..model.pieces import has_pieces
from ..results.measures import FLOW_MEASURES, STEP_MEASURES
from . import job
from .box import Box
from .cells import CODES
from .picks import Pick
from .solver import Solver

_SPELLINGS = {"waiting_places": job.PLACES, "availability": job.AVAILABILITY}
_ROOM, _AMPLE_ROOM = ("capacity", "input_places"), 1e9
# The equations' inputs that a field changes, beside its own.
_ALSO_CHANGES = {
    "servers": ("capacity",),
    "mttr": ("mttf",),
    "routing": ("repeating",),
    "scrap": ("routing", "repeating"),
}
_NO_SOURCE = np.zeros(0, np.uint8)


class Laid(NamedTuple):
    flat: job.Flat | job.Deferred
    fits_lanes: bool = False


def lay_out(solver: Solver, template: Floats) -> Laid:
    box, request, picks = solver.box, solver.prepared.request, solver.picks
    model = box.designs(template[None]).lowered()
    sizes = {"variables": len(template), "outputs": len(picks)}
    learnt = solver.prepared.learnt if isinstance(solver.prepared, Corrector) else None
    with_pieces, fields = bool(has_pieces(model.given)[0]), {stored_as(word) for word, _ in box.variables}
    largest = _largest(box, template)
    is_beyond = model.has_steps or model.has_calendars or request.span.has_horizon
    is_beyond = is_beyond or any(pick.name in STEP_MEASURES for pick in picks)
    # It refuses a shape that the method cannot take.
    planned = planned_for(model)[0] if with_pieces and not is_beyond else None
    if is_beyond or not _suits_the_kernel(solver, largest, fields, with_pieces):
        tables = (job.SETTINGS.filled(1, **sizes), *(job.STATIONS.filled(0),) * 5)
        return Laid(job.Deferred(_NO_SOURCE, image_of(*tables)))

    (image, positions), plan, layout = design_image(model), None, model.layout
    has_stops = bool((model.given.mttf < math.inf).any() or "mttf" in fields)
    if planned:
        plan, equations = planned.image, job.Real(planned.packed_graph, planned.cycles)
        nodes, links, varying = len(planned.labels), len(planned.pairs), -1
    else:
        nodes, links, graph = len(box.network), len(layout.source), packed(without_repeats(layout.graph))
        may_be_real = is_real(with_stand_ins(model))[0] or fields & {"service_scv", "arrival_scv", "mttf"}
        equations = job.Real(graph, real_inputs_of(model).cycles) if may_be_real else job.Paper(graph)  # type: ignore[assignment]
        changed = fields.union(*(_ALSO_CHANGES.get(name, ()) for name in fields))
        varying = sum(1 << bit for bit, name in enumerate((*INPUTS, "routing")) if name in changed)
    is_saturated, max_rounds = model.given.arrival_rate[0] == math.inf, request.max_iter or MAX_ROUNDS
    is_delicate = with_pieces or layout.has_loops or model.is_instant.any() or is_saturated[layout.target].any()
    has_scrap, names = model.given.scrap.any() or "scrap" in fields, {pick.name for pick in picks}
    guarded = np.flatnonzero(unbounded_queues(bounding(model))[0]).tolist() if learnt else []
    targets = [*picks, *(Pick("idle_fraction", station) for station in guarded)]
    settings = job.SETTINGS.filled(
        1,
        **sizes,
        tol=request.tol,
        guards=len(guarded),
        nodes=nodes,
        links=links,
        varying=varying,
        has_stops=has_stops,
        has_pieces=with_pieces,
        needs_report=bool(learnt or with_pieces or has_scrap or names != {"throughput"}),
        needs_queues=bool(learnt or names - FLOW_MEASURES),
        max_rounds=max_rounds,
        fast_rounds=min(max_rounds, FAST_ROUNDS) if with_pieces else max_rounds,
        is_delicate=is_delicate,
        can_deadlock=layout.has_loops,
    )
    sent = by_station(model.given.routing, layout.source, len(box.network))[0]
    cells = job.TARGETS.filled(len(targets), **_cells(targets))
    features, guards, regression = job.FEATURES.filled(0), job.GUARDS.filled(0), None
    if learnt:
        features, guards, regression = _calibration(learnt, targets, len(picks), positions, settings, cells)
    tables = (
        *(settings, _assignments(solver, model, template, positions, bool(is_delicate))),
        *(job.STATIONS.filled(len(sent), passes_all=sent >= 1 - 1e-12), cells, features, guards),
    )
    flat = job.Flat(_NO_SOURCE, image, image_of(*tables), equations, plan, regression)
    return Laid(
        flat, fit_lanes(layout, largest.values) and not (with_pieces and _all_servers(largest) > MOST_SOURCES_IN_LANES)
    )


def _largest(box: Box, template: Floats) -> Lowered:
    """With the most servers that the kernel takes, and ample room."""
    names = np.array([stored_as(word) for word, _ in box.variables])
    x = np.where(names == "servers", box.bounds[:, 1], np.where(np.isin(names, _ROOM), _AMPLE_ROOM, template))
    return box.designs(x[None]).lowered()


def _all_servers(model: Lowered) -> float:
    return np.where(model.given.servers < math.inf, model.given.servers, DELAY_SOURCES).sum()


def _suits_the_kernel(solver: Solver, largest: Lowered, fields: set[str], with_pieces: bool) -> bool:
    if with_pieces and "drops" in largest.core.traits:
        return False
    # A shadow's stations may be fed by any of the user's.
    sources = _all_servers(largest) if with_pieces else most_sources(largest.layout, largest.values).max()
    if sources > MOST_SOURCES or solver.method is not DEFAULT:
        return sources <= MOST_SOURCES
    # More room only makes a design more like a block.
    return not (likeness_of(largest) if fields.issubset(_ROOM) else may_be_like(largest, "mttf" in fields))


def _assignments(
    solver: Solver, model: Lowered, template: Floats, positions: dict[str, Integers], is_delicate: bool
) -> np.ndarray:
    box, rows = solver.box, []
    for index, ((word, column), value, low, high) in enumerate(zip(box.variables, template.tolist(), *solver.reach)):
        rule = RULES[word]
        least, most = rule.low, box.bounds[index, 1] if word == "servers" else rule.high
        if is_delicate and word in ("routing", "scrap"):
            least, most = math.ulp(0), math.nextafter(1, 0)
        if not least <= value <= most:
            least = most = value
        low, high = max(low, min(rule.low, *rule.exceptions, math.inf)), min(high, max(rule.high, *rule.exceptions, 0))
        rows.append(_assignment(word, column, positions, index, 0.0, (max(least, low), min(most, high), low, high)))
    # A station that was given its waiting places or its availability keeps that.
    varied = {(stored_as(word), column) for word, column in box.variables}
    for word, given in model.core.spelt.items():
        for column in np.flatnonzero(~np.isnan(given)).tolist() if word in _SPELLINGS else ():
            if (SPELLINGS[word].beside, column) in varied and (stored_as(word), column) not in varied:
                rows.append(_assignment(word, column, positions, -1, given[column], (0, math.inf) * 2))
    rows.sort(key=lambda row: row["spelling"])
    return job.ASSIGNMENTS.filled(len(rows), **{key: [row[key] for row in rows] for key in rows[0]})


def _assignment(
    word: str, station: int, positions: dict[str, Integers], column: int, constant: float, ranges: tuple[float, ...]
) -> dict[str, Any]:
    return {
        **dict(zip(("least", "most", "low", "high"), ranges)),
        "column": column,
        "constant": constant,
        "is_whole": RULES[word].whole,
        "spelling": _SPELLINGS.get(word, job.RECIPROCAL) if word in SPELLINGS else job.AS_GIVEN,
        "position": positions[stored_as(word)][station],
        "beside": positions[SPELLINGS[word].beside][station] if word in SPELLINGS else 0,
    }


def _cells(picks: list[Pick]) -> dict[str, list[int]]:
    return {"measure": [CODES.get(name, -1) for name, _ in picks], "station": [station or 0 for _, station in picks]}


def _calibration(
    learnt: Learnt,
    targets: list[Pick],
    outputs: int,
    positions: dict[str, Integers],
    settings: np.ndarray,
    cells: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, Any]:
    """The features, the guards, and the regression's rows for these targets. It fills in `settings` and `cells`."""
    features, correction, regression = learnt.features, learnt.correction, learnt.correction.regression
    sizes = [np.size(offset) for offset in correction.offsets.values()]
    first = dict(zip(correction.offsets, np.cumsum([0, *sizes]).tolist()))
    rows = np.array([first[name] + (station or 0) for name, station in targets])
    noises, guarded = rows[outputs:] + sum(sizes), rows[outputs:]
    local = correction.refinement.regression if correction.refinement else regression
    used = slice(None if correction.refinement else 0)
    settings["shared_noise"], settings["linear"] = correction.shared, regression.linear
    settings["per_width"], settings["per_local_width"] = 1 / regression.width, 1 / local.width
    cells["offset"], cells["intercept"] = np.hstack([*correction.offsets.values()])[rows], regression.intercept[rows]
    cells["keeps_zero"] = correction.keeps_zero[rows]
    columns = [Pick(name, column if name in CODES else positions[name][column]) for name, column in features.columns]
    return (
        job.FEATURES.filled(
            len(columns), middle=features.middle, mean=features.mean, scale=features.scale, **_cells(columns)
        ),
        job.GUARDS.filled(
            len(guarded),
            least_idle=learnt.least_idle[[station or 0 for _, station in targets[outputs:]]],
            intercept=regression.intercept[noises],
            least_misfit=correction.least_misfit[guarded],
            **dict(zip(("constant", "by_noise", "by_density", "by_size"), correction.powers[guarded].T)),
            **dict(zip(("mean", "spread"), correction.error_range[guarded].T)),
        ),
        (
            (regression.centres, regression.norms, padded(regression.weights[np.append(rows, noises)], 0)),
            (local.centres[used], local.norms[used], padded(local.weights[rows, used], 0)),
        ),
    )
