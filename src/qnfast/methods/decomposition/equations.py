"""The steps that differ between the paper's model and real stations. A kernel compiles only the kind that it gets."""

from ...kernels.jit import by_first_argument, inlined
from ...kernels.rows import row_count
from ...model.graph import Graph
from .fixed_point import banded
from .inputs import Inputs, RealInputs
from .paper import measuring, sweeps, workspace
from .paper.workspace import Workspace
from .real import gridlock
from .real import measuring as real_measuring
from .real import sweeps as real_sweeps
from .real import workspace as real_workspace
from .real.workspace import RealWorkspace

AnyWorkspace = Workspace | RealWorkspace
# The fast path's stages. The first has rounds that are quicker to arrive, and less sure to: see each `run_round`.
# Between two bottlenecks that are nearly equal, congestion creeps; a start from the other side has it there already.
HASTY, FROM_CONGESTED, PATIENT, STAGES = range(4)
INFLOW_ROUNDS, _BRIEF_ROUNDS, _ROUNDS_PER_STATION = 16, 40, 3
_LONGER = 4  # times as many rounds from the congested side, which few designs need and most of those settle in
# Before the safeguard takes over. Real stations have no banded step, and without loops momentum nearly always arrives.
CHAIN_ROUNDS, _PATIENT_ROUNDS = 300, 2000
# Delays to start from, over their sources' service times. Once both sides have failed, the last stage starts midway.
_CONGESTION, _MIDWAY = 10.0, 1.5


@inlined
def _count_delays(inputs: Inputs, graph: Graph) -> int:
    return len(graph.source)


@inlined
def _paper_stage(space: Workspace, stage: int) -> tuple[int, float]:
    """Its rounds, of which it may have none, and its start."""
    return INFLOW_ROUNDS if stage == HASTY else CHAIN_ROUNDS * (stage == PATIENT), 0.0


@inlined
def _real_stage(space: RealWorkspace, stage: int) -> tuple[int, float]:
    if space.has_loops:
        return CHAIN_ROUNDS * (stage == PATIENT), 0.0
    brief = _BRIEF_ROUNDS + _ROUNDS_PER_STATION * row_count(space.sides)
    if brief > CHAIN_ROUNDS:  # a long line is slow from any start, and with stops its first stage is no different
        return _PATIENT_ROUNDS * (stage == PATIENT or (stage == HASTY and not space.has_stops)), 0.0
    if stage == HASTY:
        return brief, 0.0
    return (_LONGER * brief, _CONGESTION) if stage == FROM_CONGESTED else (_PATIENT_ROUNDS, _MIDWAY)


allocate = by_first_argument({Inputs: workspace.allocate, RealInputs: real_workspace.allocate})
count_unknowns = by_first_argument({Inputs: _count_delays, RealInputs: real_workspace.count_unknowns})
load_design = by_first_argument({Workspace: workspace.load_design, RealWorkspace: real_workspace.load_design})
load_lanes = by_first_argument({Workspace: workspace.load_lanes, RealWorkspace: real_workspace.load_lanes})
plan_stage = by_first_argument({Workspace: _paper_stage, RealWorkspace: _real_stage})
always_guards = by_first_argument({Workspace: False, RealWorkspace: True})
run_round = by_first_argument({Workspace: sweeps.run_round, RealWorkspace: real_sweeps.run_round})
forward_sweep = by_first_argument({Workspace: sweeps.forward_sweep, RealWorkspace: real_sweeps.forward_sweep})
backward_station = by_first_argument({Workspace: sweeps.backward_station, RealWorkspace: real_sweeps.backward_station})
before_measuring = by_first_argument({Workspace: False, RealWorkspace: real_sweeps.run_round})
measure_station = by_first_argument(
    {Workspace: measuring.measure_station, RealWorkspace: real_measuring.measure_station}
)
is_gridlocked = by_first_argument({Workspace: False, RealWorkspace: gridlock.is_gridlocked})
is_follower = by_first_argument({Workspace: False, RealWorkspace: real_workspace.is_follower})
half_band = by_first_argument({Workspace: banded.half_band, RealWorkspace: 0})
solve_banded = by_first_argument({Workspace: banded.solve_move, RealWorkspace: False})
