"""What a result says where the model itself may not be what its reader has in mind, whichever method solved it."""

from typing import Any

import numpy as np

from ..display.units import figure_text
from ..errors import listed
from ..model.bounds import fillable_ring
from ..model.lowering import Lowered, lower
from ..model.network import Network


def ring_notes(model: Lowered, rate: float | None = None, half_width: float | None = None) -> tuple[str, ...]:
    if not (ring := fillable_ring(model)):
        return ()
    unit, how_often = model.network.time_unit, ""
    if half_width is not None:
        how_often = ", as often as ring_rate says"
    elif rate is not None:
        text = figure_text("ring_rate", rate, unit, ".2g") + " in a unit of time" * (unit is None)
        how_often = f", at a rate of about {text}"
    stations = listed(model.layout.labels[station] for station in ring)
    return (
        f"The loop of {stations} can fill and gridlock{how_often}. The model then moves all its units at once, where "
        "a real conveyor would jam for good.",
    )


def supply_remark(network: Network) -> dict[str, Any]:
    """An entry of a person's table."""
    places = np.sum(network.waiting_places, where=lower(network).saturated[0])
    text = f"work in process and lead time count the {places:,.0f} waiting at a saturated station"
    return {"supply": text} if places else {}
