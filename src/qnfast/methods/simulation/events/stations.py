"""What happens within one station: units come in, start and leave."""

import numpy as np

from ....kernels.jit import inlined, int64, stays_apart, step
from ....kernels.streams import exponential, poisson, random_bits, uniform
from ..times import (
    ARRIVALS,
    FAILURES,
    FAILURES_PER_TIME,
    REPAIR,
    ROUTES,
    SERVICES,
    draw_repairs,
    draw_within,
    draw_work,
)
from .accounts import account
from .calendar import schedule
from .classes import (
    comes_to,
    count_admitted,
    drawn_class,
    leaves_class,
    leaves_queue,
    leaves_step,
    note_waits,
    queues_by_rank,
    starts_service,
    step_at,
    takes_class,
)
from .peaks import count_turned_away, follows_calendar, look_ahead, next_due
from .repairs import shares_repairers, work_on
from .spans import note_clearance, note_span
from .state import (
    INSIDE,
    LIMITED,
    LOST_GAPS,
    PALLETS,
    ROUNDING,
    SHARE_BITS,
    UNIT_SHIFT,
    Run,
    has_calendars,
    has_pieces,
    has_population,
    has_steps,
)
from .units import Record, append, free_unit, take_unit


@inlined
def tie_width(run: Run, now: float) -> float:
    return min(now * ROUNDING, run.widest_tie)


@inlined
def _time(run: Run, law: int, index: int, purpose: int) -> float:
    if law < 0:
        return exponential(run.streams, index, purpose)
    return draw_work(run.laws, law, run.streams, index, int64(purpose))


@step
def _repairs(run: Run, index: int, work: float) -> float:
    """Work resumes after each, so the failures in it are Poisson."""
    stays_apart()
    station, time = run.stations[np.uint64(index)], 0.0
    law = station.service_law
    failures = poisson(run.streams, index, int64(FAILURES), work * run.laws[law + FAILURES_PER_TIME])
    if failures > 0.0:
        time = draw_repairs(run.laws, law, run.streams, index, int64(FAILURES), failures)
    station.repair_luck += time - run.laws[law + FAILURES_PER_TIME] * run.laws[law + REPAIR]
    return time


@inlined
def start(run: Run, index: int, unit: int, now: float) -> None:
    station, row = run.stations[np.uint64(index)], starts_service(run, unit, now) or index
    station.serving += 1
    if has_pieces(run):
        now = max(now, station.opens_at)
    timing = run.stations[np.uint64(row)]
    time = timing.next_work
    timing.work_luck += time - 1.0
    can_fail = timing.service_law >= 0 and run.laws[timing.service_law + FAILURES_PER_TIME] > 0.0
    fails_by_events = can_fail and (has_calendars(run) or shares_repairers(run))
    if can_fail and not fails_by_events:
        time += _repairs(run, row, time)
    if timing.aged:
        time, timing.aged, fails_by_events = run.laws[timing.last_aged - timing.aged], timing.aged - 1, False
    if fails_by_events:
        work_on(run, row, index | unit << UNIT_SHIFT, time, now)
    else:
        schedule(run.events, now + timing.service_time * time, index | unit << UNIT_SHIFT)
    if has_calendars(run):
        run.units[np.uint64(unit)].started = now
    timing.next_work = _time(run, timing.service_law, row, SERVICES)


@inlined
def end_wait(run: Run, record: Record | None, index: int, unit: int, now: float) -> None:
    waited, since_ready = now - run.units[np.uint64(unit)].arrived, now - run.units[np.uint64(unit)].ready
    note_span(run, record, index, waited)
    note_span(run, record, len(run.stations) + index, since_ready)
    note_waits(run, record, unit, waited, since_ready)


@inlined
def serve_next(run: Run, record: Record | None, index: int, now: float) -> None:
    station, unit = run.stations[np.uint64(index)], 0
    if station.serving + station.stuck < min(station.count, station.servers):
        if record is not None:
            unit = station.queue_first
            station.queue_first = run.units[np.uint64(unit)].next
            leaves_queue(run, index, unit)
            end_wait(run, record, index, unit, now)
        start(run, index, unit, now)


@inlined
def enqueue(run: Run, record: Record | None, index: int, unit: int, now: float) -> None:
    """A unit has come into a station."""
    if record is not None:
        station = run.stations[np.uint64(index)]
        run.units[np.uint64(unit)].arrived = run.units[np.uint64(unit)].came = now
        comes_to(run, record, index, unit, now)
        if not queues_by_rank(run, index, unit):
            station.queue_first, station.queue_last = append(run.units, station.queue_first, station.queue_last, unit)
    elif unit:
        free_unit(run.units, unit)


@inlined
def end_stay(run: Run, record: Record | None, index: int, unit: int, now: float) -> None:
    if record is not None:
        note_span(run, record, 2 * len(run.stations) + index, now - run.units[np.uint64(unit)].came)
        run.units[np.uint64(unit)].came = now
        note_clearance(run, index, unit, now)
        leaves_step(run, record, unit, now)


@inlined
def new_unit(run: Run, index: int, kind: int, now: float) -> int:
    """At this entry."""
    run.counters[INSIDE] += 1
    unit = take_unit(run.units, now)
    takes_class(run, unit, kind, now)
    count_admitted(run, index, step_at(run, unit, index))
    if has_population(run):
        run.units[np.uint64(unit)].pallet = run.stations[np.uint64(index)].takes_pallet
        run.units[np.uint64(unit)].passed = now
        run.counters[PALLETS] -= run.stations[np.uint64(index)].takes_pallet
    return unit


@inlined
def admit(run: Run, record: Record | None, index: int, now: float) -> None:
    if record is None:
        run.counters[INSIDE] += 1
    else:
        enqueue(run, record, index, new_unit(run, index, drawn_class(run, index), now), now)


@inlined
def dismiss(run: Run, record: Record | None, index: int, unit: int, now: float) -> None:
    run.counters[INSIDE] -= 1
    if record is not None:
        if has_pieces(run):
            run.stations[np.uint64(index)].leads += now - run.units[np.uint64(unit)].entered
            run.counters[PALLETS] += run.units[np.uint64(unit)].pallet
        if not (has_population(run) and run.stations[np.uint64(run.counters[LIMITED])].is_closed):
            note_span(run, record, 3 * len(run.stations), now - run.units[np.uint64(unit)].entered)
        leaves_class(run, record, unit, now)
        free_unit(run.units, unit)


@inlined
def await_arrival(run: Run, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.gap_luck += station.next_gap - 1.0
    station.gaps += 1.0
    if follows_calendar(run, index):
        schedule(run.events, max(next_due(run, index), now), ~index)
    else:
        schedule(run.events, now + station.arrival_gap * station.next_gap, ~index)
    station.next_gap = _time(run, station.arrival_law, index, ARRIVALS)
    if follows_calendar(run, index):
        look_ahead(run, index)


# Seldom-taken paths call these, which keeps the kernel small.
@step
def serve_next_apart(run: Run, record: Record | None, index: int, now: float) -> None:
    stays_apart()
    serve_next(run, record, index, now)


@step
def await_arrival_apart(run: Run, index: int, now: float) -> None:
    stays_apart()
    await_arrival(run, index, now)


@step
def count_lost(run: Run, index: int, now: float) -> None:
    """Arrivals at a full station need no events. One that is due just now may still find room."""
    stays_apart()
    station = run.stations[np.uint64(index)]
    if follows_calendar(run, index):
        count_turned_away(run, index, now)
    elif station.arrival_law >= 0 and station.arrival_due < now:
        span, tie = (now - station.arrival_due) / station.arrival_gap, tie_width(run, now) / station.arrival_gap
        lost, wait, draws = draw_within(run.laws, station.arrival_law, run.streams, index, int64(ARRIVALS), span, tie)
        station.lost += lost
        station.lost_gaps += draws
        station.arrival_due = now + wait * station.arrival_gap
        run.counters[LOST_GAPS] += draws


@step
def reopen(run: Run, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.awaits_room = False
    if station.arrival_law < 0 and not has_calendars(run):  # they have no memory, and losses go by the time full
        await_arrival_apart(run, index, now)
    else:
        count_lost(run, index, now)
        schedule(run.events, station.arrival_due, ~index)


@inlined
def enter(run: Run, record: Record | None, index: int, now: float) -> None:
    account(run, index, now)
    run.stations[np.uint64(index)].count += 1
    serve_next(run, record, index, now)


@step
def repeat(run: Run, record: Record | None, index: int, unit: int, now: float) -> None:
    end_stay(run, record, index, unit, now)
    if record is not None:
        run.units[np.uint64(unit)].arrived = now
        comes_to(run, record, index, unit, now)
        end_wait(run, record, index, unit, now)
    start(run, index, unit, now)


@inlined
def choose_arc(run: Run, index: int) -> int:
    """The arc that was drawn ahead, or the station's last_arc if the unit leaves."""
    station = run.stations[np.uint64(index)]
    arc, share = station.next_arc, np.int64(random_bits(run.streams, index, ROUTES) >> np.uint64(64 - SHARE_BITS))
    choice = station.first_arc + (share >= station.first_reach) + (share >= station.second_reach)
    while station.first_arc + 2 <= choice < station.last_arc and share >= run.arcs[np.uint64(choice)].reach:
        choice += 1
    station.next_arc = choice
    return arc


@step
def draw_ahead(run: Run, index: int) -> None:
    station = run.stations[np.uint64(index)]
    station.next_work = _time(run, station.service_law, index, SERVICES)
    station.next_gap = _time(run, station.arrival_law, index, ARRIVALS)
    if not has_steps(run):
        choose_arc(run, index)


@step
def first_arrival(run: Run, index: int, now: float) -> None:
    station = run.stations[index]
    if 0.0 < station.arrival_gap < np.inf:
        if follows_calendar(run, index):
            look_ahead(run, index)
        # Regular arrivals at two entries must not keep in step.
        phase = uniform(run.streams, index, ARRIVALS) if station.arrival_law >= 0 else 0.0
        await_arrival_apart(run, index, now + phase * station.arrival_gap)
