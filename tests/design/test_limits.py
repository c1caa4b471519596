"""The limits that a hospital sets, and what a search says when it meets them by turning patients away."""

import math
import warnings

import pytest

import qnfast as qn
from benches.known_answers import erlang_b

WARD = qn.Network.from_stations(
    [{"name": "ward", "arrival_rate": "2.5 per day", "service_time": "4 d", "servers": 12, "waiting_places": 0}],
    time_unit="d",
)


def beds(limits, network=WARD):
    return qn.optimize(network, servers={"ward": range(1, 26)}, at_most=limits)


def fewest(holds):
    return next(count for count in range(1, 26) if holds(count, erlang_b(count, 10)))


@pytest.mark.parametrize("measure", ["admission_wait", "waiting_time"])
def test_a_limit_that_is_met_by_turning_patients_away_says_so_first(measure):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = beds({(measure, "ward"): "4 h"})
    assert "turning away 91%" in found.notes[0] and "loss_fraction" in found.notes[0]
    assert found.notes[0] in [str(warning.message) for warning in caught]


def test_patients_who_wait_need_erlangs_fifteen_beds():
    found = beds({("admission_wait", "ward"): "4 h"}, WARD.replace(waiting_places=math.inf))
    assert found.network.servers[0] == 15
    assert "turning away" not in str(found.notes)


@pytest.mark.parametrize("measure", ["busy_fraction", "occupied_fraction"])
def test_a_share_may_be_a_percentage(measure):
    found = beds({(measure, "ward"): "70%", "loss_fraction": "50%"})
    assert found.network.servers[0] == fewest(lambda count, loss: 10 * (1 - loss) / count <= 0.7)


@pytest.mark.parametrize("quantile", [("sojourn_time", "ward", 0.95), ("lead_time", None, "95%")])
def test_a_quantile_of_the_whole_stay(quantile):
    """It is 4 ln 20 = 12.0 days, whatever the beds."""
    found = beds({quantile: "14 d", "loss_fraction": 0.05})
    assert found.network.servers[0] == fewest(lambda _, loss: loss <= 0.05)
    with pytest.raises(qn.ModelError, match="no design"):
        beds({quantile: "10 d", "loss_fraction": 0.05})


def test_occupied_beds_are_busy_or_blocked():
    found = qn.solve(qn.Network.line([1, 0.5], [2, 2], 1, servers=2), method="exact")
    assert found.occupied_fraction[0] == pytest.approx(found.occupancy(0) @ [0, 0.5, 1])
    assert found.occupied_fraction[0] > found.busy_fraction[0] + 0.1
