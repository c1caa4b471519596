"""What a solution gains from calendars or a horizon: its steps of time, its replications, and notes on them."""

import numpy as np

from ...errors import warn
from ...model.graph import Floats
from ...model.lowering import lower
from ...model.traits import PIECES
from ...results.course import OverTime, Replications
from ...results.measures import NETWORK_MEASURES, measures_of
from ...results.solution import Solution
from ...results.times import RECORDED
from ...results.worst import worst_steps
from .stopping import Verdict
from .transient import TransientEstimates, samples_of

_AVERAGED = "These are averages over the calendar, which can hide its worst hours; a step shows those."
_ENDED = "Waits and stays count when they end, and many had not; so those of the units that come are longer."
_LEFT_OUT = 1.2


def add_course(solution: Solution, verdict: Verdict) -> None:
    cohort, seen, network = verdict.estimates.cohort, verdict.replications, solution.network
    solution.span, names = (span := cohort.span), measures_of(lower(network))
    if seen and (counts := seen.each()):
        samples = samples_of(cohort, counts)
        values = {
            name: np.maximum(samples[name][:, 0 if name in NETWORK_MEASURES else slice(None), 0], 0) for name in names
        }
        values = {
            name: np.array(np.broadcast_to(rows, (len(counts.time), *rows.shape[1:]))) for name, rows in values.items()
        }
        values |= {name: _countable(values[name], span.horizon) for name in names if name.endswith("throughput")}
        solution.replications = Replications(network, values)
        # By Little's law, had the horizon been a steady state.
        if solution.work_in_process > _LEFT_OUT * solution.lead_time * (solution.throughput + solution.scrap_rate):
            solution.remarks += (_ENDED,) * cohort.traits.keys().isdisjoint(PIECES | {"drops"})
        if len(solution.replications) < seen.count:
            solution.remarks += (f"Only the first {len(solution.replications):,} replications are kept one by one.",)
    if span.step is None:
        solution.worst = (_AVERAGED,) * cohort.source.has_calendars
        return
    steps = TransientEstimates.by_step(verdict.estimates, edges := cohort.edges)
    values, widths = (
        {name: np.array(np.broadcast_to(rows := read(name), (len(edges) - 1, *rows.shape[1:]))) for name in names}
        for read in (steps.mean, steps.half_width)
    )
    solution.over_time = OverTime(network, edges, values, widths)
    for key, _ in span.tails:
        owner, row = key if isinstance(key, tuple) else ("", key)
        measure, station = (-1, 0) if row is None else divmod(row, len(network))
        share, width = steps.share_beyond(owner, RECORDED[measure])
        solution.over_time.beyond[key] = share[:, station], width[:, station]
    solution.worst = worst_steps(solution.over_time)
    if seen and seen.cut_short:
        note = "Some stays that began within the horizon had not ended long after it, so over_time's are too short."
        solution.remarks += (note,)
        warn(note, RuntimeWarning)


def _countable(rates: Floats, horizon: float) -> Floats:
    """So that a rate times the horizon is never just short of the units that were counted."""
    return np.where(rates * horizon < (rates * horizon).round(6), np.nextafter(rates, np.inf), rates)
