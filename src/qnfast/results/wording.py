"""Figures and names as a manager reads them."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..display.rounding import printable, supported
from ..display.units import RATE, SECONDS, TIME_UNITS, in_unit, is_share, power_of, readable_rate_unit, unit_words
from ..model.network import Network, core_of
from ..model.words import plural

UNBROKEN = "\N{NO-BREAK SPACE}"
_WORDS = {
    "loss_fraction": "share lost",
    "loss_rate": "rate of loss",
    "mean_number": "units present",
    "mean_waiting": "units waiting",
    "admission_wait": "wait for admission",
    "sojourn_time": "time spent",
    "full_probability": "time full",
    "servers": "servers or beds",
    "mttf": "working time between failures",
    "mttr": "repair time",
    "input_places": "waiting places",
    "service_scv": "variability (scv) of service",
    "arrival_scv": "variability (scv) of arrivals",
    "routing": "share routed",
    "reserve": "servers or beds kept in reserve",
    "overflow_rate": "sent elsewhere",
}
INTERVALS = "A figure after ± is the half-width of a 95% interval."


def words_for(name: str, network: Network) -> str:
    """Of a field or a measure, which may be a class's."""
    owner, _, name = name.rpartition(".")
    words = spoken(_WORDS.get(name) or name.replace("_fraction", " share").replace("_", " "), network)
    return f"{words} ({owner})" if owner else words


def spoken(text: str, network: Network) -> str:
    """A text that names no station, in the model's words for its units and servers."""
    if not (words := core_of(network).words):
        return text
    nouns = {"servers or beds": plural(words.server), "units": plural(words.unit), "server": words.server}
    nouns["a unit"] = f"a{'n' * (words.unit[0] in 'aeio')} {words.unit}"
    return re.sub(rf"\b({'|'.join(nouns)})\b", lambda match: nouns[match[0]], text)


def safe_text(value: object) -> str:
    """A figure's spaces, which must not break, are the only unprintable characters let through."""
    return UNBROKEN.join(map(printable, str(value).split(UNBROKEN)))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_a_list(texts: Sequence[str]) -> str:
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else "".join(texts)


def station_name(label: str | int) -> str:
    return label if isinstance(label, str) else f"station {label}"


class Scale(NamedTuple):
    """The unit in which some figures of one kind are shown."""

    factor: float
    suffix: str

    @property
    def unit(self) -> str:
        return re.sub(r"^an?\s", f"per{UNBROKEN}", self.suffix.strip())

    def number(self, value: float, width: float | None = None, signed: bool = False) -> str:
        if not math.isfinite(value):
            return "none" if math.isnan(value) else "unlimited"
        value, width = value * self.factor, (width or 0.0) * self.factor
        if 1e-9 * abs(value) < width:
            text, doubt = supported("", value, width)
            text += f" ±{UNBROKEN}{doubt}"
        else:
            digits = 4 if abs(value) >= 1 else 3
            text = f"{value:,.0f}" if abs(value) >= 999.95 else f"{value:.{digits}g}"
            if abs(value) < 999.95 and not math.isclose(float(text), value):  # its last zeros are significant
                text = f"{value:#.{digits}g}"
        return f"+{text}" if signed and value > 0 else text.replace("-", "−", text.startswith("-"))

    def text(self, value: float, width: float | None = None, signed: bool = False) -> str:
        return self.number(value, width, signed) + self.suffix * math.isfinite(value)

    def heading(self, name: str) -> str:
        return capitalised(name) + (f" ({self.unit})" if self.suffix else "")


def scale_for(name: str, values: Any, unit: str | None) -> Scale:
    if is_share(name):
        return Scale(100.0, "%")
    if unit is None or not (power := power_of(name)):
        return Scale(1.0, "")
    sizes = np.abs(np.asarray(values, np.float64))
    if not (largest := sizes[np.isfinite(sizes)].max(initial=0.0)):
        wanted = unit
    elif power == RATE:
        wanted = readable_rate_unit(largest, unit)
    else:
        wanted = next(
            (candidate for candidate in TIME_UNITS[::-1] if largest * SECONDS[unit] >= 2 * SECONDS[candidate]), "s"
        )
    return Scale(in_unit(1.0, unit, wanted, power), f" {unit_words(wanted, power).replace(' ', UNBROKEN)}")


def server_share(share: float) -> str:
    """Of a server's time. A station that has nobody on duty has none."""
    return "" if math.isnan(share) else f"{abs(share):.0%}"


def figure(name: str, value: float, width: float | None, unit: str | None) -> str:
    return scale_for(name, value, unit).text(value, width)
