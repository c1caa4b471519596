"""PathSimR's network and calendar files. Their columns go by position."""

import csv
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..errors import ModelError, naming, warn
from ..model.keys import number_at, plain_key
from ..model.network import Network
from .text import FilePath, choose_encoding, decode, read_bytes
from .times import lognormal, weibull

_CALENDAR_HEADINGS = ["metric", "node", "start", "end", "value"]
_LARGEST = 2**24
# The names of its own pairs of files.
_PAIRED = (("network", "calendar"), ("input_template", "cal_input"))


def rows_of(path: FilePath, encoding: str | None) -> list[list[str]] | None:
    """None unless it is one of the two files."""
    with open(path, "rb") as file:
        if not re.search(rb"(?i)serv_dist_param|metric\W+node\W+start", file.read(2**20).replace(b"\0", b"")):
            return None
    data = read_bytes(path, _LARGEST)
    lines = decode(data, choose_encoding(data, encoding)).splitlines()
    first = next((at for at, line in enumerate(lines) if re.search("(?i)serv_dist_param|metric", line)), 0)
    delimiter = max(",;\t", key=lines[first].count)
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines[first:], delimiter=delimiter)]
    rows = [["" if cell == "NA" else cell for cell in row] for row in rows if any(row)]
    return [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]


def read_pathsimr(path: FilePath, rows: list[list[str]], calendar: FilePath | None, encoding: str | None) -> Network:
    """Its exits become stations of no time, so that a delay can go by exit."""
    headings, *rows = rows
    if "serv_dist" not in (keys := list(map(plain_key, headings))):
        raise ModelError("this is PathSimR's calendar; load its network file, and give this one as calendar=")
    names, first = [row[0] for row in rows], keys.index("serv_dist")
    if first != len(names) + 1 or len(keys) < 3 * len(names) + 5:
        raise ModelError(
            f"it has {len(names)} rows, and so needs that many columns of probabilities, delays and their parameters"
        )
    with naming(calendar := calendar or _paired_with(Path(path))):
        timed = _read_calendar(rows_of(calendar, encoding), names)
    stations = []
    for row in rows:
        with naming(f"station {row[0]!r}"):
            stations.append(_station(row, names, timed))
    fed = {target for station in stations for target in station.get("to", ())}
    gates, strict = [], []
    for station, row in zip(stations, rows):
        if "to" in station:
            with naming(f"station {row[0]!r}"):
                outside, inside = (
                    _number(name, cell) for name, cell in zip(keys[first + 2 :], row[first + 2 : first + 4])
                )
            has_both = row[0] in fed and station["arrival_rate"] != 0
            station["waiting_places"] = outside + inside if has_both else inside if row[0] in fed else outside
            if has_both and outside and not inside:
                gate = {"name": f"{row[0]} (outside)", "service_time": 0, "servers": outside, "waiting_places": 0}
                gates.append(gate | {"arrival_rate": station["arrival_rate"], "to": {row[0]: 1}})
                station |= {"arrival_rate": 0, "waiting_places": 0}
            elif has_both and inside and not outside:
                strict.append(row[0])
            elif has_both and 0 < min(outside, inside) < math.inf:
                warn(f"at {row[0]!r} outside arrivals and transfers share one room of {outside + inside:g} places")
    return Network.from_stations(
        [*stations, *gates], classes=_by_origin([*stations, *gates], strict) if strict else None
    )


def _by_origin(stations: list[dict[str, Any]], strict: list[str]) -> dict[str, Any]:
    """Where only transfers may wait, a patient from outside is a class that never queues."""
    arrivals = {station["name"]: station.pop("arrival_rate") for station in stations if station.get("arrival_rate")}
    becomes = dict.fromkeys(arrivals, "transferred")
    return {
        "from outside": {"arrival_rate": arrivals, "reserve": dict.fromkeys(strict, 0), "becomes": becomes},
        "transferred": {},
    }


def _paired_with(path: Path) -> Path:
    wanted = {path.name.casefold().replace(one, other) for one, other in _PAIRED} - {path.name.casefold()}
    for sibling in (sibling for sibling in path.parent.iterdir() if sibling.name.casefold() in wanted):
        return sibling
    raise ModelError("PathSimR keeps arrivals and beds in a second file; give it as calendar= (--calendar)")


def _number(name: str, cell: str) -> float:
    return number_at(name, cell.replace(",", "."))


def _station(row: list[str], names: list[str], timed: dict[tuple[str, str], Any]) -> dict[str, Any]:
    count = len(names)
    shares = {name: share for name, cell in zip(names, row[1:]) if cell and (share := _number(f"to {name}", cell))}
    if not row[count + 1] and not shares:
        return {"name": row[0], "service_time": 0, "servers": math.inf}
    if abs(sum(shares.values()) - 1) > 1e-3:
        raise ModelError(f"its probabilities add up to {sum(shares.values()):g}, and must be 1 with its exits")
    if ("cap", row[0]) not in timed:
        raise ModelError("the calendar gives it no 'cap'")
    delays = zip(names, row[count + 5 :], row[2 * count + 5 :])
    return {
        "name": row[0],
        "arrival_rate": timed.get(("ext_arr", row[0]), 0),
        "servers": timed["cap", row[0]],
        "service_time": _time(*row[count + 1 : count + 3]),
        "to": shares,
        "hold_time_to": {name: _time(family, given) for name, family, given in delays if family and name in shares},
    }


def _time(family: str, given: str) -> Any:
    """By R's names, and its order of parameters."""
    match family.casefold(), [_number(family, part) for part in given.split(";") if part.strip()]:
        case "exp", [rate] if rate > 0:
            return {"distribution": "exponential", "mean": 1 / rate}
        case "unif", [low, high] if low == high:
            return {"distribution": "constant", "mean": low} if low else 0
        case "unif", [low, high]:
            return {"distribution": "uniform", "min": low, "max": high}
        case "lnorm", [mean, sd] if abs(mean) + sd**2 < 100:
            return lognormal(mean, sd)
        case "weibull", [shape, scale] if shape > 0.05:
            return weibull(scale, shape)
        case "gamma", [shape, rate] if min(shape, rate) > 0:
            return {"distribution": "gamma", "mean": shape / rate, "sd": math.sqrt(shape) / rate}
        case "norm", [mean, sd]:
            return {"distribution": "normal", "mean": mean, "sd": sd}
    raise ModelError(
        f"{family}({given}) is not supported; exp, unif, lnorm, weibull, gamma and norm are, as R has them"
    )


def _read_calendar(rows: list[list[str]] | None, names: list[str]) -> dict[tuple[str, str], Any]:
    """By metric and station, a number or a calendar."""
    if not rows or list(map(plain_key, rows[0][:5])) != _CALENDAR_HEADINGS:
        raise ModelError(f"PathSimR's calendar begins with the headings {', '.join(_CALENDAR_HEADINGS)}")
    spans = defaultdict(list)
    for metric, name, start, end, value, *_ in rows[1:]:
        if plain_key(metric) not in ("cap", "ext_arr") or name not in names:
            raise ModelError(f"it has {metric!r} for {name!r}; it must be 'cap' or 'ext_arr', for a row of the network")
        spans[plain_key(metric), name].append(
            (_number("start", start), _number("end", end or "inf"), _number("value", value))
        )
    found = {}
    for (metric, name), own in spans.items():
        starts, ends, values = map(list, zip(*sorted(own)))
        if starts != [0, *ends[:-1]]:
            raise ModelError(f"the rows of {metric!r} for {name!r} must follow each other from 0, without a gap")
        every = {"every": ends[-1]} if ends[-1] < math.inf else {}
        found[metric, name] = values[0] if len(set(values)) == 1 else every | {"starts": starts, "values": values}
    return found
