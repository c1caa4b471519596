"""One measure of one design, from its findings. `results/totals.py` defines them, and a test holds the two together."""

import numpy as np

from ..kernels.jit import step
from ..kernels.rows import row_count
from ..methods.decomposition.design import (
    BLOCKED,
    BUSY,
    CLEARANCE,
    DROP_RATE,
    EXIT_RATE,
    FLOW,
    FOUND_ROWS,
    LOSS_RATE,
    NUMBER,
    OPEN_UNITS,
    READY,
    UNITS,
    WAITING,
    Design,
)
from ..methods.decomposition.paper.workspace import STATION_ROWS
from ..model.graph import Floats

_WORKED_OUT = (
    *("sojourn_time", "waiting_time", "admission_wait", "down_fraction", "occupied_fraction"),
    *("throughput", "loss_rate", "scrap_rate", "loss_fraction", "work_in_process", "lead_time"),
)
CODES = {name: code for code, name in enumerate((*STATION_ROWS[:FOUND_ROWS], *_WORKED_OUT))}
SOJOURN, WAIT, ADMISSION, DOWN, OCCUPIED, THROUGHPUT, LOSS, SCRAP, LOSS_FRACTION, WORK, LEAD_TIME = map(
    CODES.__getitem__, _WORKED_OUT
)


@step
def restore(design: Design, found: Floats) -> None:
    """As `stand_ins.restore`."""
    for index in range(row_count(design.stations)):
        station = design.stations[index]
        if station.service_rate == np.inf:
            time = 1.0 / station.rate
            held = time * found[FLOW, index] * (station.arrival_rate < np.inf)
            clearance, number = found[CLEARANCE, index] - time, found[NUMBER, index] - held
            found[CLEARANCE, index] = 0.0 if clearance < 1e-6 * time else clearance
            found[NUMBER, index], found[BUSY, index] = 0.0 if number < 1e-6 * held else number, 0.0


@step
def cell(design: Design, found: Floats, sums: Floats, measure: int, station: int) -> float:
    if measure < FOUND_ROWS:
        return found[measure, station]
    if measure == DOWN:
        return (
            found[BUSY, station]
            * design.stations[station].mttr
            / (design.stations[station].mttf + design.stations[station].mttr)
        )
    if measure == OCCUPIED:
        return found[BUSY, station] + found[BLOCKED, station]
    if measure < THROUGHPUT:
        units = found[NUMBER if measure == SOJOURN else WAITING if measure == WAIT else READY, station]
        return (
            units / found[FLOW, station] if found[FLOW, station] else found[CLEARANCE, station] * (measure == SOJOURN)
        )
    return _of_network(design, found, sums, measure)


@step
def _of_network(design: Design, found: Floats, sums: Floats, measure: int) -> float:
    if measure in (LOSS, WORK):
        return sums[LOSS_RATE if measure == LOSS else UNITS]
    good = scrap = scrapping = 0.0
    for index in range(row_count(design.stations)):
        station, flow = design.stations[index], found[FLOW, index]
        if measure == LEAD_TIME and station.population < np.inf and station.arrival_rate == 0.0:
            return station.population / flow if flow else np.nan
        kept = station.leaving - station.scrap
        good += flow * kept * (kept > 1e-12 * (station.scrap > 0.0))
        scrap, scrapping = scrap + flow * station.scrap, scrapping + station.scrap
    if measure == LEAD_TIME:
        admitted = sums[EXIT_RATE] + sums[DROP_RATE]
        return sums[OPEN_UNITS] / admitted if admitted else np.nan
    good = good if scrapping else sums[EXIT_RATE]
    if measure == LOSS_FRACTION:
        return sums[LOSS_RATE] / (sums[LOSS_RATE] + good + scrap) if sums[LOSS_RATE] else 0.0
    return good if measure == THROUGHPUT else scrap
