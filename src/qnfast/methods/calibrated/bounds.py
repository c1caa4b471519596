"""What the truth cannot exceed, and the designs that may have no steady state."""

import numpy as np

from ...errors import Status
from ...model.graph import Floats
from ...model.parameters import Parameters
from ...results.measures import Block, Names

# These grow as one over the spare time of an unbounded station.
_QUEUES = Names(
    (
        "work_in_process",
        "lead_time",
        "mean_number",
        "sojourn_time",
        "mean_waiting",
        "waiting_time",
        "admission_wait",
    )
)
LEAST_SPARE = 2.0  # half-widths


def keep_within_bounds(values: dict[str, Floats], parameters: Parameters) -> None:
    """In place. Values are not negative already."""

    def service_time() -> Floats:
        return (1 + parameters.mttr / parameters.mttf) / parameters.service_rate

    for name, found in values.items():
        if name.endswith(("_fraction", "_probability")):
            np.minimum(found, 1.0, out=found)
        elif name in ("throughput", "loss_rate", "scrap_rate"):
            np.minimum(found, parameters.arrival_rate.sum(axis=1), out=found)
        elif name == "work_in_process":
            np.minimum(found, parameters.capacity.sum(axis=1), out=found)
        elif name == "mean_number":
            np.minimum(found, parameters.capacity, out=found)
        elif name == "mean_waiting":
            np.minimum(
                found, np.nan_to_num(parameters.capacity - np.minimum(parameters.servers, 1e300), nan=np.inf), out=found
            )
        elif name in ("sojourn_time", "clearance_time"):
            np.maximum(found, service_time(), out=found)
        elif name == "station_throughput":
            with np.errstate(divide="ignore"):
                np.minimum(found, parameters.servers / service_time(), out=found)


def unbounded_queues(values: Parameters) -> np.ndarray:
    return (values.capacity == np.inf) & (values.servers < np.inf)


def doubt_stability(block: Block, parameters: Parameters) -> None:
    """In place: where an unbounded station may have no time to spare, no answer; near that, wider intervals."""
    values, is_unbounded = block.values, unbounded_queues(parameters)
    if "idle_fraction" not in values or not is_unbounded.any():
        return
    doubt = np.where(is_unbounded, values["idle_fraction_half_width"] / np.maximum(values["idle_fraction"], 1e-30), 0)
    block.status[(block.status == Status.OK) & (doubt.max(axis=1) * LEAST_SPARE >= 1)] = Status.NOT_CONVERGED
    doubt = np.minimum(doubt, 1 / LEAST_SPARE)
    doubt /= 1 - doubt
    for name in [name for name in values if name in _QUEUES]:
        least = values[name] * (
            doubt if values[name].ndim == 2 else doubt.max(axis=1) * _share_queued(values, is_unbounded)
        )
        np.maximum(values[f"{name}_half_width"], least, out=values[f"{name}_half_width"])


def _share_queued(values: dict[str, Floats], is_unbounded: np.ndarray) -> Floats:
    return (values["mean_number"] * is_unbounded).sum(axis=1) / np.maximum(values["mean_number"].sum(axis=1), 1e-300)
