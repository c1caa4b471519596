"""The estimates of designs, and the features that their error is a function of."""

from typing import NamedTuple

import numpy as np

from ...model.designs import Designs
from ...model.fields import stored_as
from ...model.graph import Floats
from ...model.parameters import Parameters
from ...results.intervals import with_scales
from ...results.measures import Block, in_order
from ..pooling import guide
from ..protocol import Prepared, Request
from ..watch import Watch

_TELLING = ("throughput", "blocked_fraction", "idle_fraction", "full_probability", "mean_number")
_TOL = 5e-5  # short of single precision, whose kernel would take longer to compile than it saves
_LEAST_SPREAD = 1e-3  # of a squashed feature; less is the solver's own noise


def estimator_for(designs: Designs, request: Request, watch: Watch) -> Prepared:
    """The method's own error is a hundred times its tolerance."""
    has_times = any(name.endswith(("_time", "_wait")) and not name.endswith("lead_time") for name in request.measures)
    measures = in_order(
        (*with_scales(request.measures), *_TELLING, *("station_throughput", "sojourn_time") * has_times)
    )
    return guide.prepare(
        designs, Request("quick", measures, max(request.tol, _TOL), request.max_iter, span=request.span), watch
    )


class Features(NamedTuple):
    """A design's swept values and the telling ones of its estimates, each squashed into (0, 1) and standardised."""

    columns: list[tuple[str, int]]
    middle: Floats  # the value that is squashed to a half
    mean: Floats
    scale: Floats

    def of(self, parameters: Parameters, estimates: Block) -> np.ndarray:
        """As (columns, designs)."""
        found = _gathered(self.columns, parameters, estimates, np.float32)
        middle, mean, scale = (array.astype(np.float32)[:, None] for array in self[1:])
        found += middle
        np.divide(middle, found, out=found)
        found -= mean
        found *= scale
        return found


def features_for(designs: Designs, parameters: Parameters, estimates: Block) -> Features:
    """Those that vary among these designs, all of which have an estimate."""
    stations = range(len(designs.network))
    columns = [(stored_as(word), column) for word, column in designs.swept()] + [("throughput", 0)]
    columns += [(name, station) for name in _TELLING[1:] for station in stations]
    values = _gathered(columns, parameters, estimates, np.float64)
    finite = values < np.inf
    middle = np.maximum(np.where(finite, np.abs(values), 0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1), 1e-30)
    middle -= 2 * np.minimum(values.min(axis=1), 0)  # a priority can be negative
    # A share that is always tiny tells nothing.
    middle += [0.01 * name.endswith(("_fraction", "_probability")) for name, _ in columns]
    squashed = middle[:, None] / (middle[:, None] + values)
    spread = squashed.std(axis=1)
    kept = np.flatnonzero(spread > _LEAST_SPREAD / 10)
    scale = 1 / np.hypot(spread[kept], _LEAST_SPREAD) / np.sqrt(max(len(kept), 1))
    return Features([columns[index] for index in kept], middle[kept], squashed[kept].mean(axis=1), scale)


def _gathered(columns: list[tuple[str, int]], parameters: Parameters, estimates: Block, dtype: type) -> np.ndarray:
    found: np.ndarray = np.empty((len(columns), len(estimates.status)), dtype)
    for row, (name, column) in zip(found, columns):
        values = estimates.values[name] if name in estimates.values else getattr(parameters, name)
        row[:] = values if values.ndim == 1 else values[:, column]
    return found
