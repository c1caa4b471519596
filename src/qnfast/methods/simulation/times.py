"""A station's random times.

Each station has a stream for each purpose. That gives two designs the same service times and routes, unit by unit,
so that their difference is sharp.
"""

import numpy as np

from ...kernels.jit import inlined
from ...kernels.streams import exponential, gamma

ARRIVALS, SERVICES, ROUTES = range(3)


@inlined
def service_multiple(streams: np.ndarray, station: int, scv: float) -> float:
    """A service time over its mean."""
    if scv == 1.0:
        return exponential(streams, station, SERVICES)
    return 1.0 if scv < 1e-14 else scv * gamma(streams, station, SERVICES, 1.0 / scv)
