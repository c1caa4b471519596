"""Lays out what a replication needs for assembly, forks and a population."""

from collections.abc import Sequence

import numpy as np

from ....errors import ModelError, listed
from ....model.graph import Floats
from ....model.ordered import Ordered
from ....model.pieces import arc_places, population_of
from ..cohort import Cohort
from .pieces import JOINT, NO_LIMIT, QUEUE, PieceReplication
from .state import PALLETS, Replication, Run


def piece_replication(run: Replication, cohort: Cohort, model: Ordered, opens_at: Floats) -> PieceReplication:
    each, checker, order = cohort.parameters, cohort.core.checker, model.graph.user_station
    joints, queues, population = (
        np.zeros(len(order), JOINT),
        np.zeros(len(run.arcs), QUEUE),
        population_of(checker, each),
    )
    joints["assembles"], joints["forks"], joints["opens_at"] = each.assembles[0, order], each.forks[0, order], opens_at
    joints["is_limited"] = order == population.station
    joints["is_closed"] = joints["is_limited"] * population.is_closed
    queues["places"] = np.minimum(
        arc_places(checker, each)[0, model.graph.user_arc[model.graph.successor_arc]], NO_LIMIT
    )
    source, target = run.arcs["source"], run.arcs["target"]
    inputs = np.flatnonzero(joints["assembles"][target] & (source != target))
    inputs = inputs[np.argsort(target[inputs], kind="stable")]
    bounds = np.searchsorted(target[inputs], np.arange(len(order) + 1))
    joints["first_input"], joints["last_input"] = bounds[:-1], bounds[1:]
    limited = int(joints["is_limited"].argmax()) if population.station >= 0 else -1
    run.counters[PALLETS] = each.population[0, population.station] if limited >= 0 else 0
    return PieceReplication(*run, joints, queues, inputs, np.zeros(len(order), np.int64), limited)


def check_moving(cohort: Cohort, runs: Sequence[Run]) -> None:
    """For a deadlock that the model's own checks did not foresee."""
    for run in runs:
        if run.events[0]["time"] >= 0 and run.events[1]["time"] == np.inf and run.stations["stuck"].any():
            stuck = cohort.core.graph.user_station[run.stations["stuck"] > 0].tolist()
            names = listed(cohort.core.stations.labels[station] for station in stuck)
            raise ModelError(f"the network deadlocks: the pieces blocked at {names} wait for each other")
