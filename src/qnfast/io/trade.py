"""From the trade's columns to a station's fields. A column is a list with None for an empty cell."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from ..errors import ModelError, naming, warn
from ..model.distributions import read_timing
from .decimals import decimals_shown

Columns = dict[str, list[Any]]
Stops = tuple[int, float, float, float]  # a row, and its MTBF, MTTR and availability
_LEAST_STANDARD_TIME = 0.7  # of the time measured
_SAME_STOPS = 0.1  # share of the time down by which rounded figures may differ


class Translation:
    """Times are numbers in one unit by now, and shares are from 0 to 1."""

    def __init__(
        self, columns: Columns, headings: dict[str, str], places: Sequence[str], tell: Callable[[str], None]
    ) -> None:
        self.columns, self._headings, self._places, self._tell = columns, headings, places, tell
        self._empty: list[Any] = [None] * len(places)

    def fields(self) -> Columns:
        self._standard_times()
        self._performance()
        self._service()
        self._stops()
        self.buffers()
        if "yield" in self.columns:
            self._yields()
        return self.columns

    def _standard_times(self) -> None:
        """A heading such as "Std cycle time" is as often a standard time as a standard deviation."""
        heading, times = (
            self._headings.get("sd", ""),
            self.columns.get("cycle_time") or self.columns.get("service_time"),
        )
        if "sd" not in self.columns or not re.match(r"(?i)std\.?[\s_]+(?!dev)[^\W\d_]", heading):
            return
        if times is None and "service_rate" not in self.columns:
            self.columns["cycle_time"] = self.columns.pop("sd")
            return warn(f"{heading!r} is read as a standard time, and not as a standard deviation")
        ratios = [
            sd / time for sd, time in zip(self.columns["sd"], times or ()) if sd and isinstance(time, float) and time
        ]
        if ratios and min(ratios) > _LEAST_STANDARD_TIME and max(ratios) < 1 / _LEAST_STANDARD_TIME:
            advice = f"if it is the standard deviation, head it 'SD'; to pass over it, say --column '{heading}='"
            if "cycle_time" not in self.columns:
                raise ModelError(f"is {heading!r} a standard time or a standard deviation? {advice.capitalize()}")
            warn(
                f"{heading!r} is so near the cycle time that it is taken as a standard time, and passed over; {advice}"
            )
            del self.columns["sd"]

    def _performance(self) -> None:
        if (shares := self.columns.pop("performance", None)) is None:
            return
        heading = self._headings["performance"]
        if not re.search("(?i)ideal|standard|nominal", self._headings.get("cycle_time", "")):
            raise ModelError(
                f"is {heading!r} part of the times already? Then pass over it by --column '{heading}='; if not, head "
                "them 'Ideal cycle time'"
            )
        pairs = zip(self.columns["cycle_time"], shares)
        self.columns["cycle_time"] = [
            time / share if share and isinstance(time, float) else time for time, share in pairs
        ]

    def _service(self) -> None:
        columns, is_cycle = self.columns, "cycle_time" in self.columns
        times = columns.pop("cycle_time", []) or columns.get("service_time", self._empty)
        columns["service_time"], scv = list(times), columns.setdefault("service_scv", list(self._empty))
        spreads = zip(*(columns.pop(meaning, self._empty) for meaning in ("sd", "cv", "distribution")))
        for row, (time, (sd, cv, family)) in enumerate(zip(times, spreads)):
            given = [spread for spread in (sd, cv, scv[row]) if spread is not None]
            with naming(self._places[row]):
                if len(given) + isinstance(time, dict) > 1 or (isinstance(time, dict) and family):
                    raise ModelError("the variability of its time is given twice")
                if (sd is not None or family) and time is None:
                    raise ModelError("a standard deviation or a distribution needs a service time beside it")
                if cv is not None or (sd is not None and time):
                    scv[row] = cv**2 if cv is not None else (sd / time) ** 2
                if family and time:
                    columns["service_time"][row], scv[row] = _distribution(family, time, scv[row]), None
                elif is_cycle and not given and not isinstance(time, dict):
                    scv[row] = 0.0

    def _stops(self) -> None:
        columns, failures = self.columns, self._headings.get("mtbf") or self._headings.get("mttf")
        is_mtbf = "mtbf" in columns
        times = columns["mttf"] = columns.pop("mtbf", []) or columns.get("mttf", list(self._empty))
        repairs, shares = columns.setdefault("mttr", list(self._empty)), columns.get("availability", self._empty)
        complete: list[Stops] = []
        for row, (time, repair, share) in enumerate(zip(times, repairs, shares)):
            if share is None or time is None:
                continue
            if repair is None:
                repairs[row] = time * (1 - share) / share if share < 1 else 0.0
            else:
                complete.append((row, time, read_timing(repair).mean if isinstance(repair, dict) else repair, share))
            shares[row] = None
        if not complete or self._fits(complete, includes_repair=False, strictly=True):
            return
        strictly = is_mtbf and self._fits(complete, includes_repair=True, strictly=True)
        apart, within = (sum(_misfit(machine, includes) for machine in complete) for includes in (False, True))
        if is_mtbf and (strictly or (within < apart / 2 and self._fits(complete, True, strictly=False))):
            warn(f"the availability shows that {failures!r} includes the repair, so mttf is that less mttr")
            for row, _, repair, _ in complete:
                times[row] -= repair
        elif not self._fits(complete, includes_repair=False, strictly=False):
            row, time, repair, share = max(complete, key=lambda machine: _misfit(machine, False))
            fault = (
                f"{self._places[row]}: {failures!r} and {self._headings['mttr']!r} give an availability of "
                f"{time / (time + repair):.1%}, or {1 - repair / time:.1%} if the first includes the repair, "
                f"and not {share:.1%}"
            )
            if is_mtbf:
                raise ModelError(f"{fault}; correct it, or pass over one of the three, as by --column HEADING=")
            warn(f"{fault}; the availability is ignored")

    @staticmethod
    def _fits(rows: list[Stops], includes_repair: bool, strictly: bool) -> bool:
        """Strictly, to the rounding of the availability."""
        decimals = max(decimals_shown(share) for *_, share in rows)
        rounding = 0.51 * 10.0 ** -max(decimals, 2)
        return all(
            _misfit(row, includes_repair) <= rounding + (0 if strictly else _SAME_STOPS * (1 - row[3])) for row in rows
        )

    def buffers(self) -> None:
        columns = self.columns
        arrivals = [columns.get(word, self._empty)[0] for word in ("arrival_rate", "interarrival_time")]
        is_line = "to" not in columns
        is_saturated = is_line and (arrivals[0] == float("inf") or arrivals[1] == 0 or arrivals == [None, None])
        if (buffers := columns.pop("buffer", None)) is not None:
            heading = self._headings["buffer"]
            if not is_saturated or bool(buffers[0]) == bool(buffers[-1]):
                raise ModelError(
                    f"does {heading!r} lie before or after its machine? Head it 'Buffer before' or 'Buffer after', or "
                    f"say --column '{heading}=buffer_before' or buffer_after"
                )
            side, end = ("after", "last") if buffers[0] else ("before", "first")
            warn(f"{heading!r} is taken to lie {side} its machine, since the {end} one has none")
            columns[f"buffer_{side}"] = buffers
        places = columns.pop("buffer_before", []) or columns.get("waiting_places")
        if (after := columns.pop("buffer_after", None)) is not None:
            if not is_line:
                raise ModelError(
                    f"{self._headings['buffer_after']!r} needs a line; with 'to', give each buffer before its station"
                )
            places = list(places or self._empty)
            for row, size in enumerate(after[:-1], 1):
                if size is not None and places[row] not in (None, size):
                    raise ModelError(f"{self._places[row]}: its buffer before is not the last row's buffer after")
                places[row] = places[row] if size is None else size
            if after[-1]:
                self._tell("the buffer after the last machine is passed over: it is taken never to fill")
        if places is not None:
            if is_saturated and places[0] is None and columns.get("capacity", self._empty)[0] is None:
                places[0] = 0.0
            columns["waiting_places"] = places

    def _yields(self) -> None:
        scrap = self.columns.setdefault("scrap", list(self._empty))
        for row, good in enumerate(self.columns.pop("yield")):
            if good is not None and scrap[row] is not None and abs(1 - good - scrap[row]) > 1e-3:
                raise ModelError(
                    f"{self._places[row]}: a yield of {good:.1%} does not go with scrap of {scrap[row]:.1%}"
                )
            if good is not None and scrap[row] is None:
                scrap[row] = round(1 - good, 15)


def _misfit(stops: Stops, includes_repair: bool) -> float:
    _, time, repair, share = stops
    return abs((1 - repair / time if includes_repair else 1 / (1 + repair / time)) - share)


def _distribution(family: str, mean: float, scv: float | None) -> dict[str, Any]:
    family = {"fixed": "constant", "deterministic": "constant"}.get(family.casefold(), family)
    table = {"distribution": family, "mean": mean}
    own = {"constant": 0, "exponential": 1}.get(family.casefold())
    if own is not None and scv is not None and abs(scv - own) > 0.01:
        raise ModelError(f"its variability does not go with the distribution {family!r}")
    return table if own is not None or scv is None else table | {"sd": mean * scv**0.5}
