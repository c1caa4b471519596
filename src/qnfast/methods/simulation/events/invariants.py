"""What holds of a replication between any two events."""

from collections.abc import Sequence

import numpy as np

from ....errors import ModelError, listed
from ..cohort import Cohort
from .state import ASIDE, FREED, INSIDE, NOWHERE, PALLETS, PLACE_BITS, Run


def check_moving(cohort: Cohort, runs: Sequence[Run]) -> None:
    """For a deadlock that the model's own checks did not foresee."""
    for run in (run for run in runs if not (run.calendars and len(run.calendars.rosters))):
        if run.events[0]["time"] >= 0 and run.events[1]["time"] == np.inf and run.stations["stuck"].any():
            stuck = cohort.layout.graph.user_station[run.stations["stuck"] > 0].tolist()
            names = listed(cohort.layout.labels[station] for station in stuck)
            raise ModelError(f"the network deadlocks: the pieces blocked at {names} wait for each other")


def check_invariants(run: Run) -> None:
    stations, counters = run.stations[: run.steps.rows.shape[1] if run.steps else None], run.counters
    count, in_use, is_join = stations["count"], stations["serving"] + stations["stuck"], stations["assembles"] > 0
    away = stations["most_servers"] - stations["servers"] if run.calendars else 0
    held = np.maximum(count, stations["supply"] - away) + stations["extra"]
    if run.events[0]["time"] < 0:  # a replication is yet to begin
        return
    assert held.sum() == counters[INSIDE], "units are conserved"
    assert counters[PALLETS] >= 0 > counters[FREED], "pallets are conserved, and no freed server is left over"
    # A ring's move may bring a unit to a server that goes off duty.
    assert (count <= stations["capacity"] + away)[~is_join | (away == 0)].all(), (
        "no station holds more than it has room for"
    )
    assert (in_use == np.minimum(count, stations["servers"]))[~is_join].all(), "no queue is beside a free server"
    has_a_set = stations["missing"] == 0
    if run.steps:  # the pieces of a join by unit may all be of different units
        has_a_set = np.where(stations["joins_same"], stations["queue_first"] > 0, has_a_set)
    assert ((in_use == stations["servers"]) | ~has_a_set)[is_join].all(), "no full set is beside one"
    for station in np.flatnonzero(stations["line_first"]).tolist():
        row = run.steps.rows[run.units["kind"][stations["line_first"][station]], station] if run.steps else station
        assert count[station] >= run.stations["capacity"][row], "only a full station blocks"
    if run.steps:
        is_there = ~np.isin(run.units["state"], (NOWHERE, ASIDE))
        by_steps = np.bincount(run.stations["home"][run.units["step"][is_there]], minlength=len(count))
        assert (by_steps == held).all(), "each unit is at a step"
    leaves = run.events[len(run.events) // 2 :]
    codes, paused = leaves["code"][leaves["time"] < np.inf], stations["paused"].sum() if run.calendars else 0
    assert ((codes >= 0) | (~codes > PLACE_BITS)).sum() + paused == stations["serving"].sum(), "each service will end"
    assert not run.calendars or (stations["servers"] == np.maximum(stations["on_duty"], in_use)).all(), (
        "none stays idle"
    )
