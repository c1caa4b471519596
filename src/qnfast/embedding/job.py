"""What the evaluator's kernel gets: a `Flat`, and in that a `Job`."""

from typing import NamedTuple

import numpy as np

from ..kernels.images import records_of
from ..kernels.jit import inlined, int64
from ..kernels.rows import Rows
from ..model.graph import Floats, Integers

# `varying` has a bit for each of INPUTS that differs between designs, and one more for the routing. A network
# `is_delicate` if it matters to its shape or to its validity whether a share is 0 or 1, and `can_deadlock` if it has
# a loop. The last `guards` of the targets are no outputs.
SETTINGS = records_of(
    "tol shared_noise linear per_width per_local_width",
    "variables outputs guards nodes links varying has_stops has_pieces needs_report needs_queues max_rounds "
    "fast_rounds is_delicate can_deadlock",
)
AS_GIVEN, RECIPROCAL, PLACES, AVAILABILITY = range(4)
# Each sets one entry of the design's image: from a `column` of the vector, or else from `constant`. The kernel takes
# a value from `least` to `most`, and one outside `low` to `high` has no answer. Any other is left to Python.
ASSIGNMENTS = records_of("least most low high constant", "column is_whole spelling position beside")
STATIONS = records_of("", "passes_all")
# A cell is a measure at a station, or with a `measure` of -1 the entry of the image at the position `station`.
TARGETS = records_of("offset intercept", "measure station keeps_zero")
FEATURES = records_of("middle mean scale", "measure station")
# For each station with an unbounded queue: whether it keeps up rests on the interval of its idle time.
GUARDS = records_of("least_idle intercept constant by_noise by_density by_size mean spread least_misfit")


class Job(NamedTuple):
    settings: Rows
    assignments: Rows
    stations: Rows
    targets: Rows
    features: Rows
    guards: Rows


Sums = tuple[np.ndarray, np.ndarray, np.ndarray]  # the centres, their norms, and the weights


class Paper(NamedTuple):
    """The equations that a network takes, with its packed graph."""

    graph: Integers


class Real(NamedTuple):
    graph: Integers
    cycles: Integers


class Flat(NamedTuple):
    """What `Evaluator.flat` is. Treat it as opaque: its fields may change."""

    source: np.ndarray  # the pickled `Solver` after a digest of it, for the designs that the kernel leaves
    design: Floats
    job: Floats
    equations: Paper | Real
    plan: Floats | None  # with pieces
    regression: tuple[Sums, Sums] | None  # a calibration's, and its refinement's, which may have no centres


class Deferred(NamedTuple):
    """In place of a `Flat`, where the kernel would leave every design."""

    source: np.ndarray
    job: Floats


@inlined
def job_in(image: Floats) -> Job:
    settings, address = SETTINGS(int64(image.ctypes.data))
    assignments, address = ASSIGNMENTS(address)
    stations, address = STATIONS(address)
    targets, address = TARGETS(address)
    features, address = FEATURES(address)
    return Job(settings, assignments, stations, targets, features, GUARDS(address)[0])
