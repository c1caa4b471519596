"""The fields that the decomposition reads, in the form that its kernels take."""

from typing import NamedTuple

from ...model.graph import Floats
from ...model.parameters import Parameters


class Inputs(NamedTuple):
    """C-ordered float64 arrays in the user's order, each with one row per design or one row for all."""

    arrival_rate: Floats
    service_rate: Floats
    capacity: Floats
    servers: Floats
    routing: Floats


def inputs_of(parameters: Parameters) -> Inputs:
    return Inputs(
        parameters.arrival_rate, parameters.service_rate, parameters.capacity, parameters.servers, parameters.routing
    )
