"""A line's derivatives by values of its stations, in a time that grows only as its length.

Each station answers only its two neighbours, so the equations for the signals' changes form a band. One solve of its
transpose tells what each signal is worth to a measure, and that prices every station's own values at once.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...model.graph import Floats, is_line
from ...model.likeness import likeness_of
from ...model.lowering import Lowered
from ...model.traits import PIECES
from ...results.measures import DERIVED
from ...results.totals import Totals
from ..protocol import Request
from .batches import fixed_point
from .inputs import Inputs, inputs_of, is_real, real_inputs_of
from .local_slopes import MEASURED, PROBE, SIGNALS, local_slopes
from .paper.measuring import StationMeasures
from .problem import pose
from .stand_ins import with_stand_ins

_ROW = {name: row for row, name in enumerate(StationMeasures._fields)}
_NEEDS = DERIVED | {"admission_wait": ("ready", "station_throughput")}
_SUMS = {"loss_rate": "loss_rate", "drop_rate": "drop_rate", "work_in_process": "mean_number"}
_SETTLED = 1e-8  # no two solutions are subtracted, so the slopes are about as close as the fixed point

Picker = Callable[[dict[str, Floats]], Floats]


def line_gradient(model: Lowered, request: Request, pick: Picker, stations: Sequence[int | None]) -> Floats | None:
    """(pairs, stations, picks): the changes of the picks, which are at these `stations`, over a relative one.

    After the first design, each pair has some stations' values a `PROBE` higher and lower. None unless they are all
    one kind of line by the quick equations, with an answer that is smooth there.
    """
    if not _is_taken(model, request):
        return None
    problem, solved = pose(with_stand_ins(model.take(slice(1))), in_lanes=False), with_stand_ins(model)
    rounds, unknowns = fixed_point(problem, min(request.tol, _SETTLED))
    inputs: Any = inputs_of(solved.values) if isinstance(problem.inputs, Inputs) else real_inputs_of(solved)
    backward, forward = SIGNALS[type(inputs)]
    signals, position = backward + forward, model.layout.position
    answers = np.zeros((len(position), signals + MEASURED))
    slopes = np.zeros((signals + model.count // 2, *answers.shape))
    if not (rounds and local_slopes(problem.graph, inputs, unknowns, answers, slopes)):
        return None
    effects = _effects(model, request, pick, stations, answers[:, signals:], slopes[..., signals:])
    relative = slopes[..., :signals] / np.where(answers[:, :signals] == 0, np.inf, answers[:, :signals])
    if (worth := _worth(relative[:signals], effects[:signals], backward)) is None:
        return None
    found = effects[signals:] + (relative[signals:, :, None] @ worth)[:, :, 0]
    return found[:, position]


def _is_taken(model: Lowered, request: Request) -> bool:
    if not is_line(model.layout.graph) or model.layout.has_loops or not PIECES.isdisjoint(model.core.traits):
        return False
    if (model.values.servers == np.inf).any() or model.is_instant.any() or (real := is_real(model)).any() != real.all():
        return False
    return request.method == "quick" or not likeness_of(model)


def _effects(
    model: Lowered, request: Request, pick: Picker, stations: Sequence[int | None], measures: Floats, slopes: Floats
) -> Floats:
    """What each cause at each station does to the picks while all other stations' answers are held."""
    centre, position, order = model.take(slice(1)), model.layout.position, model.layout.graph.user_station
    shares = {"exit_rate": centre.leaving_shares, "throughput": centre.good_shares, "scrap_rate": centre.values.scrap}
    sums = {name: (_ROW[part], np.ones(len(order))) for name, part in _SUMS.items()}
    sums |= {name: (_ROW["station_throughput"], share[0, order]) for name, share in shares.items()}
    rows = sorted({need for name in request.measures for need in _NEEDS.get(name, [name])} & _ROW.keys() - sums.keys())
    known = {name: measures[:, row] @ weights for name, (row, weights) in sums.items()}
    known |= {name: measures[position, _ROW[name]] for name in rows}

    # The picks are formulas of what is known. Each of that is nudged in turn, after the designs' own values.
    nudges = np.zeros((len(known), model.count + 2 * len(known)))
    nudges[:, model.count :: 2], nudges[:, model.count + 1 :: 2] = np.eye(len(known)), -np.eye(len(known))
    nudged = {name: np.multiply.outer(1 + PROBE * row, known[name]) for name, row in zip(known, nudges)}
    designs = np.arange(nudges.shape[1])
    source = model.take(designs * (designs < model.count)) if rows else centre
    picked = pick(Totals(source, nudged).measures(request.measures))
    changes = (picked[1::2] - picked[2::2]) / (2 * PROBE)
    by_name = dict(zip(known, changes[model.count // 2 :]))

    effects = np.zeros((*slopes.shape[:2], len(stations)))
    for name, (row, weights) in sums.items():
        if by_name[name].any():
            effects += (slopes[..., row] * weights)[..., None] * (by_name[name] / known[name])
    if local := [column for column, station in enumerate(stations) if station is not None]:
        at = position[[station for station in stations if station is not None]]
        effects[len(effects) - model.count // 2 :, at, local] += changes[: model.count // 2, local]
        for name in rows:
            value = np.where(measures[at, _ROW[name]] == 0, np.inf, measures[at, _ROW[name]])
            effects[:, at, local] += slopes[:, at, _ROW[name]] / value * by_name[name][local]
    return effects


def _worth(slopes: Floats, effects: Floats, backward: int) -> Floats | None:
    """(stations, signals, picks): of a relative change. The arguments go by signal, and by the station that hears."""
    signals, stations, _ = slopes.shape
    half = 2 * signals - 1 - min(backward, signals - backward)
    # As LAPACK keeps it, with room above for the factors. SciPy's wrapper would take as long as the solve.
    room, direct = np.zeros((stations, signals, 3 * half + 1)), np.zeros((stations, signals, effects.shape[2]))
    band = room.transpose(2, 0, 1)[half:]
    band[half], answers = 1.0, np.arange(signals)
    for signal in range(signals):
        ahead = 1 if signal < backward else -1  # of the station that hears it, is the one that gives it
        hearing, giving = (slice(-1), slice(1, None))[::ahead]
        band[half + ahead * signals + signal - answers, hearing, answers] = -slopes[signal, hearing].T
        direct[giving, signal] = effects[signal, hearing]
    matrix, sides = room.reshape(stations * signals, -1).T, direct.reshape(stations * signals, -1)
    *_, worth, is_singular = lapack.dgbsv(half, half, matrix, sides, overwrite_ab=True)
    return None if is_singular else worth.reshape(direct.shape)
