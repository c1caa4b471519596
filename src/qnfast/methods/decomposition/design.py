"""One design in tables, for kernels that start from the user's own numbers and end with the measures."""

from typing import NamedTuple

import numpy as np

from ...kernels.images import image_of, positions_in, records_of
from ...kernels.jit import inlined, int64, step
from ...kernels.rows import Row, Rows, row_count
from ...model.fields import ARC_WORDS, FIELDS, LARGEST_RATE
from ...model.graph import Floats, Integers
from ...model.lowering import Lowered
from ...model.passages import QUICKNESS
from ...model.places import is_optional
from .stand_ins import repair_stretches

# The rows of a design's findings, which are the first of STATION_ROWS; and its sums, which begin with TOTAL_ROWS.
FLOW, NUMBER, READY, CLEARANCE, FULL, BUSY, BLOCKED, IDLE, WAITING, FOUND_ROWS = range(10)
LOSS_RATE, UNITS, DROP_RATE, RING_RATE, EXIT_RATE, OPEN_UNITS, SUMS = range(7)
# What the equations read of each station: the arrays of `RealInputs`, but for the routing.
INPUTS = (
    *("arrival_rate", "service_rate", "capacity", "servers", "service_scv"),
    *("arrival_scv", "mttf", "mttr", "when_full", "repeating"),
)
INPUT_COUNT = len(INPUTS)

# After the fields as given come those that `lower_design` sets. `rate`, `scv`, `uptime` and `repair` have stand-ins.
_stations = records_of(" ".join(FIELDS) + " stretch rate scv uptime repair slowing places room sent leaving repeating")
_arcs = records_of(" ".join(ARC_WORDS) + " share places", "source target is_input")


class Design(NamedTuple):
    """In the user's order."""

    stations: Rows
    arcs: Rows


def design_image(model: Lowered) -> tuple[Floats, dict[str, Integers]]:
    """Of the first design; and where each field's values lie in it."""
    layout, given = (
        model.layout,
        {name: values[0] for name, values in vars(model.given).items() if not is_optional(name)},
    )
    ends = {"source": layout.source, "target": layout.target, "is_input": layout.is_input}
    tables = (
        _stations.filled(len(layout.labels), stretch=repair_stretches(model), **{name: given[name] for name in FIELDS}),
        _arcs.filled(len(layout.source), **ends, **{name: given[name] for name in ARC_WORDS}),
    )
    return image_of(*tables), {name: positions_in(tables, name in ARC_WORDS, name) for name in given}


@inlined
def design_in(image: Floats) -> Design:
    stations, address = _stations(int64(image.ctypes.data))
    return Design(stations, _arcs(address)[0])


@inlined
def share_of(part: float, whole: float) -> float:
    """As `results.measures.share`."""
    return part / (whole if whole != 0.0 else 1.0)


@inlined
def is_saturated(station: Row) -> bool:
    return station.arrival_rate == np.inf and station.population == np.inf


@step
def lower_design(design: Design) -> None:
    """What `lower`, `with_stand_ins` and `Layout` do for many designs at once."""
    stations, quickest = design.stations, 0.0
    for index in range(row_count(stations)):
        if quickest < stations[index].service_rate < np.inf:
            quickest = stations[index].service_rate
    for index in range(row_count(stations)):
        station = stations[index]
        station.rate, station.scv = station.service_rate, station.service_scv
        station.uptime, station.repair, station.slowing = np.inf, station.mttr * station.stretch, 1.0
        if station.service_rate == np.inf:
            station.rate, station.scv = min(QUICKNESS * quickest, LARGEST_RATE) if quickest else LARGEST_RATE, 0.0
        elif station.mttr > 0.0:
            station.uptime, station.slowing = station.mttf * station.stretch, 1.0 + station.mttr / station.mttf
        station.places = station.capacity - (station.servers if station.servers < np.inf else 0.0)
        station.room = station.servers if station.assembles else station.capacity
        station.sent, station.leaving, station.repeating = 0.0, 1.0, 0.0
    for index in range(row_count(design.arcs)):
        arc = design.arcs[index]
        source, target = stations[arc.source], stations[arc.target]
        arc.share, arc.places = arc.routing * (1.0 - source.scrap), target.places
        source.sent, source.leaving = source.sent + arc.routing, source.leaving - arc.share
        if arc.source == arc.target:
            source.repeating = arc.share
        if arc.is_input:
            arc.places = arc.input_places if arc.input_places >= 0.0 else arc.places
            target.room += arc.places
    for index in range(row_count(stations)):
        station = stations[index]
        station.leaving = station.scrap if station.forks else station.leaving * (station.leaving > 1e-12)
        station.leaving += station.population < np.inf and station.arrival_rate == 0.0  # a closed loop's rounds


@step
def store_inputs(inputs: Floats, design: int, column: int, values: tuple[float, ...]) -> None:
    """`inputs` is (INPUTS, designs, stations)."""
    for field in range(INPUT_COUNT):
        inputs[np.uint64(field), np.uint64(design), np.uint64(column)] = values[field]
