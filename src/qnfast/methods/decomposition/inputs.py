"""The fields that the decomposition reads, in the form that its kernels take."""

import weakref
from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating
from ...model.graph import Floats, Graph, Integers, without_repeats
from ...model.layout import Layout
from ...model.lowering import Lowered
from ...model.parameters import Parameters
from .real.cycles import plan_cycles

_plans: weakref.WeakKeyDictionary[Layout, Integers] = weakref.WeakKeyDictionary()


class Inputs(NamedTuple):
    """C-ordered float64 arrays in the user's order, each with one row per design or one row for all."""

    arrival_rate: Floats
    service_rate: Floats
    capacity: Floats
    servers: Floats
    routing: Floats


class RealInputs(NamedTuple):
    """The same for a network beyond the paper's model. Its graph has no arc from a station to itself."""

    arrival_rate: Floats
    service_rate: Floats
    capacity: Floats
    servers: Floats
    routing: Floats
    service_scv: Floats
    arrival_scv: Floats
    mttf: Floats
    mttr: Floats
    when_full: Floats
    repeating: Floats  # the probability of being served again at once
    cycles: Integers  # their plan
    has_stops: bool


def inputs_of(parameters: Parameters) -> Inputs:
    return Inputs(
        parameters.arrival_rate, parameters.service_rate, parameters.capacity, parameters.servers, parameters.routing
    )


def real_inputs_of(model: Lowered) -> RealInputs:
    layout, parameters = model.layout, model.values
    source, to_itself = layout.source, layout.source == layout.target
    repeating = np.zeros((len(parameters.routing) if to_itself.any() else 1, parameters.servers.shape[1]))
    repeating[:, source[to_itself]] = parameters.routing[: len(repeating), to_itself]
    arrays = (getattr(parameters, name) for name in RealInputs._fields[:-3])
    if (cycles := _plans.get(layout)) is None:
        cycles = _plans[layout] = plan_cycles(without_repeats(layout.graph))
    return RealInputs(*arrays, repeating, cycles, bool((parameters.mttf < np.inf).any()))  # type: ignore[call-arg]


def is_real(model: Lowered) -> np.ndarray:
    """Which designs need more than the paper's equations; or one answer for all."""
    parameters = model.values
    beyond = (parameters.service_scv != 1) | (parameters.arrival_scv != 1) | (parameters.mttf < np.inf)
    return (beyond | (parameters.servers == np.inf)).any(axis=1) | (
        "drops" in model.core.traits or model.layout.has_loops
    )


def packed(graph: Graph) -> Integers:
    """In one array, because each array passed to a kernel costs a small solve a few percent of its time."""
    return np.concatenate([[len(graph.user_station), len(graph.source)], *graph])


@allocating
def unpacked(numbers: Integers) -> Graph:
    stations, arcs = numbers[0], numbers[1]
    by_arc, starts = 2 + stations, 2 + stations + 3 * arcs
    return Graph(
        numbers[2:by_arc],
        numbers[by_arc : by_arc + arcs],
        numbers[by_arc + arcs : by_arc + 2 * arcs],
        numbers[by_arc + 2 * arcs : starts],
        numbers[starts : starts + stations + 1],
        numbers[starts + stations + 1 : starts + 2 * stations + 2],
        numbers[starts + 2 * stations + 2 :],
    )
