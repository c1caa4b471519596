"""A station's effective waiting places, and its chain's weights with them.

Between a feeding side with time t1 per unit and a clearing side with t2, blocked time over starved time is
(t2 / t1)^E. In the paper E = M + 2, or M + 1 for arrivals that are lost. In general

    E = M / v + log(f+ / f-) / log(t2 / t1)            f± = (sqrt(δ² + 4g²) ± δ) / 2

with δ = t2 - t1, g = 2 G t1 t2 / (t1 + t2), v the mean of the two scv, and G = sqrt(v / (v + 3)). So f± are the times
blocked and starved without a buffer. Long stops d1 and d2 add to the f± that the buffer leaves, and the buffer then
works on them by their far larger variance.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.elementary import LogRatio, decay, log_ratio
from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, magnitude, square_root, where
from ....kernels.rows import Row, filled
from ....model.fields import LARGEST_CAPACITY
from ..paper.station import erlang_loss
from ..paper.workspace import PLACES_OFFSET, any_unbounded
from .sides import Clearance, Stream

LEAST_LOAD, MOST_LOAD = 1e-60, 1e60
# Fixed times would make the equations a step function. Equal machines lose 0.02% to this.
LEAST_SCV = 1e-7
_FEWEST_PLACES = -1 + 1e-6
_LEAST_ORDINARY_SHARE = 1e-40


class Weights(NamedTuple):
    """Of the chain before any source is blocked. With fewer than 0 places, no one of these follows from the others
    without losing its digits."""

    spare: Lanes  # a server is idle
    has_room: Lanes
    all_in_use: Lanes
    full: Lanes
    spare_utilisation: Lanes


class Buffer(NamedTuple):
    places: Lanes  # effective
    extra_places: Lanes  # of those, the ones that steady times give even without a buffer
    blocked_stop_share: Lanes
    starved_stop_share: Lanes
    # For `residual_share`: 1 unless both sides are steady, when a wait is no longer than their small differences.
    blocked_floor: Lanes
    starved_floor: Lanes


@inlined
def real_places(station: Row) -> Lanes:
    """0 where the station is unbounded, which has its own weights."""
    return where(station.places_code >= np.inf, 0.0, station.places_code - PLACES_OFFSET)


@inlined
def _exponent(above: LogRatio, below: LogRatio) -> Lanes:
    """The ratio of two logarithms whose arguments differ by the same amount."""
    return (below.mean_above * above.mean_below) / (below.mean_below * above.mean_above)


@inlined
def _sides_apart(smaller: Lanes, difference: Lanes) -> tuple[Lanes, Lanes]:
    """Blocked and starved time, which differ as the sides do."""
    return smaller + at_least(difference, 0.0), smaller + at_least(0.0 - difference, 0.0)


@inlined
def effective_buffer(
    station: Row,
    side: Row,
    stream: Stream,
    clearance: Clearance,
    load: Lanes,
    log_load: LogRatio,
    has_stops: bool,
    softness: Lanes,
    faint_wait: Lanes,
) -> Buffer:
    """Times are in the stream's mean gap."""
    places = at_most(station.places_code - PLACES_OFFSET, LARGEST_CAPACITY)  # an unbounded queue is as the longest
    feeding, clearing, log_ordinary = filled(side, 1.0), load, log_load
    if has_stops:
        feeding = at_least(1.0 - stream.stop_share, _LEAST_ORDINARY_SHARE)
        clearing = load * at_least(1.0 - clearance.stop_share, _LEAST_ORDINARY_SHARE)
        log_ordinary = log_ratio(clearing, feeding)
    difference, scv = clearing - feeding, at_least(0.5 * (stream.scv + clearance.scv), LEAST_SCV) + softness
    inverse = 1.0 / (scv * (scv + 3.0) * (feeding + clearing))
    pair_square = scv * scv * (feeding + clearing) * inverse  # G²
    harmonic = 2.0 * feeding * clearing * (scv * (scv + 3.0) * inverse)
    pair_loss, spread_square = square_root(pair_square), pair_square * (harmonic * harmonic)  # G, g²
    larger = 0.5 * (square_root(fma(difference, difference, 4.0 * spread_square)) + magnitude(difference))
    blocked, starved = _sides_apart(spread_square / larger, difference)
    when_blocking, when_losing = _exponent(log_ratio(blocked, starved), log_ordinary), filled(side, 1.0)
    if side.is_bursty or side.drops:
        # Steady arrivals lose less than Poisson ones, by about the square of what they gain without a buffer.
        with_poisson = 0.5 * (1.0 + clearance.scv)
        gain = (scv + 3.0) * with_poisson / (scv * (with_poisson + 3.0))
        when_losing = where((magnitude(side.arrival_scv - 1.0) + side.drops) > 0.0, gain, 1.0)
    share = stream.from_stations
    exponent = fma(
        places, (scv + 3.0) * (feeding + clearing) * inverse, fma(share, when_blocking - when_losing, when_losing)
    )
    blocked_share = starved_share = filled(side, 0.0)
    if has_stops:
        left, lost = decay(exponent * magnitude(log_ordinary.log))
        smaller = left * log_ordinary.mean_above / (log_ordinary.mean_below * exponent * lost)
        blocked, starved = _sides_apart(at_least(smaller, 1e-200), difference)
        blocked_stop, starved_stop = load * clearance.stop_share, stream.stop_share
        ordinary = fma(
            stream.scv, feeding * feeding, clearance.scv * (1.0 - clearance.stop_share) * (1.0 - clearance.stop_share)
        )
        variability = at_least(0.5 * (ordinary + stream.stop_scv + clearance.stop_scv), LEAST_SCV) + softness
        stops = blocked_stop + starved_stop
        due_to_stops = stops / fma(2.0, square_root(blocked * starved), stops)
        with_stops = _exponent(log_ratio(blocked + blocked_stop, starved + starved_stop), log_load)
        # Where the buffer leaves next to nothing, that quotient has run out of digits.
        exponent = where(smaller + stops > 1e-150, fma(due_to_stops, places / variability, with_stops), exponent)
        blocked_share = blocked_stop / (blocked_stop + blocked + faint_wait)
        starved_share = starved_stop / (starved_stop + starved + faint_wait)
    lead = 1.5 * difference / at_least(feeding, clearing)
    return Buffer(
        at_least(exponent - 1.0 - share, _FEWEST_PLACES),
        share * (when_blocking - 2.0),
        blocked_share,
        starved_share,
        at_most(fma(6.0, pair_loss, at_least(lead, 0.0)), 1.0),
        at_most(fma(6.0, pair_loss, at_least(0.0 - lead, 0.0)), 1.0),
    )


@inlined
def geometric_sum(log_load: LogRatio, terms: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """1, 1 + ... + ρ^(n - 1) and ρ^n for a real n of at least 0, all over ρ^n where that is above 1."""
    growth = terms * log_load.log
    left, lost = decay(magnitude(growth))
    total = terms * lost * log_load.mean_below / log_load.mean_above
    return where(growth > 0.0, left, 1.0), total, where(growth > 0.0, 1.0, left)


@inlined
def real_weights(station: Row, load: Lanes, log_load: LogRatio, places: Lanes) -> Weights:
    spare, has_room, full = geometric_sum(log_load, places + 1.0)
    if any_unbounded(station):
        unbounded = station.places_code >= np.inf
        spare = where(unbounded, at_least(1.0 - load, 0.0), spare)
        has_room, full = where(unbounded, 1.0, has_room), where(unbounded, 0.0, full)
    if station.most_servers == 1:
        return Weights(spare, has_room, load * has_room, full, filled(station, 0.0))
    only_one_idle, spare_utilisation = erlang_loss(load, station)
    has_room, several_idle = has_room * only_one_idle, spare * spare_utilisation / load
    return Weights(spare, has_room + several_idle, load * has_room, full * only_one_idle, spare_utilisation)
