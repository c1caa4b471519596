"""The rule for blocking: a unit that is done goes on if there is room, and else is dropped or keeps its server."""

import numpy as np

from ....kernels.jit import inlined
from .assembly import input_is_full, joins_input
from .state import Run, has_assembly, has_forks
from .stations import dismiss, end_stay, enqueue, enter
from .units import Record, append, take_unit


@inlined
def finds_no_room(run: Run, arc: int, index: int) -> bool:
    target = run.stations[np.uint64(index)]
    return input_is_full(run, arc) if has_assembly(run) and target.assembles else target.count >= target.capacity


@inlined
def send(
    run: Run, record: Record | None, source: int, arc: int, index: int, unit: int, is_refused: bool, now: float
) -> bool:
    """Along an arc from `source` to `index`. Returns whether the unit is blocked."""
    target = run.stations[np.uint64(index)]
    if not is_refused or target.drops:
        end_stay(run, record, source, unit, now)
    if is_refused and target.drops:
        target.dropped += 1.0
        dismiss(run, record, index, unit, now)
        return False
    if is_refused:
        unit = unit or take_unit(run.units, now)
        run.units[np.uint64(unit)].station = source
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
