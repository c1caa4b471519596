"""The rule for blocking: a unit that is done goes on if there is room, and else is dropped or keeps its server."""

import numpy as np

from ....kernels.jit import hook, inlined
from .assembly import input_is_full, joins_input
from .classes import set_state, step_at
from .state import BLOCKED, PIECE, Run, has_assembly, has_forks
from .stations import dismiss, end_stay, enqueue, enter
from .units import Record, append, take_unit


@inlined
def finds_no_room(run: Run, arc: int, index: int, unit: int) -> bool:
    target, rules = run.stations[np.uint64(index)], run.stations[np.uint64(step_at(run, unit, index) or index)]
    return input_is_full(run, arc) if has_assembly(run) and target.assembles else target.count >= rules.capacity


@inlined
def drops(run: Run, index: int, unit: int) -> bool:
    return run.stations[np.uint64(step_at(run, unit, index) or index)].drops != 0


@hook("steps")
@inlined
def _is_held_up(run: Run, source: int, unit: int, now: float) -> None:
    is_piece = has_forks(run) and run.stations[np.uint64(source)].forks != 0
    set_state(run, unit, PIECE if is_piece else BLOCKED, now)
    if is_piece:
        run.units[np.uint64(run.units[np.uint64(unit)].family)].family += 1


@inlined
def send(
    run: Run, record: Record | None, source: int, arc: int, index: int, unit: int, is_refused: bool, now: float
) -> bool:
    """Along an arc from `source` to `index`. Returns whether the unit is blocked."""
    target, is_dropped = run.stations[np.uint64(index)], is_refused and drops(run, index, unit)
    if not is_refused or is_dropped:
        end_stay(run, record, source, unit, now)
    if is_dropped:
        run.stations[np.uint64(step_at(run, unit, index) or index)].dropped += 1.0
        dismiss(run, record, index, unit, now)
        return False
    if is_refused:
        unit = unit or take_unit(run.units, now)
        run.units[np.uint64(unit)].station = source
        _is_held_up(run, source, unit, now)
        if has_forks(run):
            run.units[np.uint64(unit)].arc = arc
    if joins_input(run, record, arc, unit, is_refused, now):
        return is_refused
    if is_refused:
        target.line_first, target.line_last = append(run.units, target.line_first, target.line_last, unit)
    else:
        enqueue(run, record, index, unit, now)
        enter(run, record, index, now)
    return is_refused
