"""What follows a service where units have classes: scrap, a change of class, the choice of an arc, and a hold."""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from ....kernels.streams import uniform
from ....model.fields import ROUND_ROBIN, SHORTEST_QUEUE
from ..times import FAILURES, ROUTES, draw_work
from .calendar import schedule
from .classes import count_admitted, drawn_class, end_spell, leaves_step, pick, set_state, settle
from .state import HELD, UNIT_SHIFT, Run
from .units import Follower


@step
def _dispatched(run: Run, index: int) -> int:
    """One of a step's ways that units take. The last is to leave."""
    stays_apart()
    row = run.stations[np.uint64(index)]
    best, least, total, ties = row.first_arc, np.inf, 0, 0
    for way in range(row.first_arc, row.last_arc - 1):
        choice = run.arcs[np.uint64(way)]
        if row.dispatch == ROUND_ROBIN:
            # The station's arc gains its share at each turn, and the one that is owed most is paid in full.
            run.arcs[np.uint64(choice.via)].credit += choice.credit
            total, score = total + choice.credit, -float(run.arcs[np.uint64(choice.via)].credit)
        else:
            target = run.stations[np.uint64(choice.target)]
            limit = run.stations[np.uint64(run.steps.rows[np.uint64(row.kind), np.uint64(choice.target)])].capacity
            score = target.count + 1e15 * (target.count >= limit)
        ties = 1 if score < least else ties + (score == least and row.dispatch == SHORTEST_QUEUE)
        if score < least or (score == least and ties > 1 and uniform(run.streams, index, ROUTES) * ties < 1.0):
            best, least = way, score
    run.arcs[np.uint64(run.arcs[np.uint64(best)].via)].credit -= total
    return best


@step
def _change_class(run: Run, record: Follower, unit: int, index: int, now: float) -> None:
    stays_apart()
    entry = run.units[np.uint64(unit)]
    leaves_step(run, record, unit, now)
    end_spell(run, record, unit, now)
    settle(run, unit, now)
    entry.step, entry.kind = index, run.stations[np.uint64(index)].kind
    run.stations[np.uint64(index)].visits += 1.0
    count_admitted(run, int64(-1), index)


@inlined
def _choose_way(run: Run, record: Follower, index: int, unit: int, now: float) -> int:
    entry = run.units[np.uint64(unit)]
    served = run.stations[np.uint64(entry.step)]
    served.services += 1.0
    served.visits += 1.0
    served.good += run.stations[np.uint64(index)].is_closed
    following = run.arcs[np.uint64(pick(run, entry.step, served.first_change, served.last_change))].target
    entry.is_good = following >= 0
    if following < 0:
        served.scrapped += 1.0
        return served.last_arc - 1
    if following != entry.step:
        _change_class(run, record, unit, following, now)
    row = run.stations[np.uint64(following)]
    way = pick(run, following, row.first_arc, row.last_arc - row.never_leaves)
    return _dispatched(run, following) if row.dispatch == ROUND_ROBIN and way < row.last_arc - 1 else way


@hook("steps")
@inlined
def stays_on(run: Run, record: Follower, index: int, unit: int, now: float) -> bool:
    """At a unit's event: whether its server holds it. If not, it has its arc."""
    entry = run.units[np.uint64(unit)]
    if entry.state != HELD:
        entry.way = _choose_way(run, record, index, unit, now)
        choice = run.arcs[np.uint64(entry.way)]
        if choice.hold_time > 0.0:
            set_state(run, unit, HELD, now)
            time = choice.hold_time * draw_work(run.laws, choice.hold_law, run.streams, entry.step, int64(FAILURES))
            schedule(run.events, now + time, index | unit << UNIT_SHIFT)
            return True
    row = run.stations[np.uint64(entry.step)]
    if entry.way == row.last_arc - 1:
        row.good += entry.is_good
    elif row.dispatch == SHORTEST_QUEUE:
        entry.way = _dispatched(run, entry.step)
    target = run.arcs[np.uint64(entry.way)].target
    if target >= 0 and run.stations[np.uint64(target)].is_closed:
        entry.kind = drawn_class(run, target)
    return False


@hook("steps", otherwise=0)
@inlined
def chosen_arc(run: Run, unit: int) -> int:
    return run.arcs[np.uint64(run.units[np.uint64(unit)].way)].via
