"""What a result says where the model itself may not be what its reader has in mind, whichever method solved it."""

import math
from typing import Any

import numpy as np

from ..display.units import figure_text
from ..errors import listed
from ..model.bounds import fillable_ring
from ..model.lowering import Lowered
from ..model.network import Network


def ring_notes(model: Lowered, rate: float | None = None, half_width: float | None = None) -> tuple[str, ...]:
    if not (ring := fillable_ring(model)):
        return ()
    unit, how_often = model.network.time_unit, ""
    if rate is not None:
        text = figure_text("ring_rate", rate, unit, ".2g") + " in a unit of time" * (unit is None)
        how_often = f", at a rate of about {text}" if half_width is None else ", as often as ring_rate says"
    stations = listed(model.layout.labels[station] for station in ring)
    return (
        f"The loop of {stations} can fill and gridlock{how_often}. The model then moves all its units at once, where "
        "a real conveyor would jam for good.",
    )


def supply_remark(network: Network) -> dict[str, Any]:
    """An entry of a person's table."""
    is_supply = (network.arrival_rate == math.inf) & (network.population == math.inf)
    places = np.sum(network.waiting_places, where=is_supply)
    text = f"work in process and lead time count the {places:,.0f} waiting at a saturated station"
    return {"supply": text} if places else {}
