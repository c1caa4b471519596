"""The published models of tests/reference/classes_and_calendars.json, which credits their sources."""

import json
from math import inf
from pathlib import Path

import qnfast as qn

_FILE = Path(__file__).parents[1] / "tests" / "reference" / "classes_and_calendars.json"
_CASES = json.loads(_FILE.read_text(encoding="utf-8"))["cases"]


def published(words):
    return next(case for case in _CASES if words in case["name"])


def time_of(entry):
    match entry:
        case {"type": "lognormal", "mu": mu, "sigma": sigma}:
            return {"distribution": "lognormal", "meanlog": mu, "sdlog": sigma}
        case {"type": "exponential", "rate": rate}:
            return {"distribution": "exponential", "mean": 1 / rate}
        case {"type": "fixed", "value": value}:
            return {"distribution": "constant", "mean": value}
        case {"type": "uniform", "low": low, "high": high}:
            return {"distribution": "uniform", "min": low, "max": high}
    return {"distribution" if key == "type" else key: value for key, value in entry.items()}


def calendar_of(rows):
    if not isinstance(rows, list):
        return rows
    return {"every": rows[-1][1], "starts": [row[0] for row in rows], "values": [row[2] for row in rows]}


def urology():
    """No queue comes near its 9,999 places."""
    stations = published("urology")["parameters"]["stations"]
    rows = [
        {"name": name, "service_time": time_of(own["service"]), "waiting_places": inf}
        | {word: calendar_of(own[word]) for word in ("servers", "arrival_rate")}
        | {"to": {target: share for target, share in own["routing"].items() if target in stations}}
        for name, own in stations.items()
    ]
    return qn.Network.from_stations(rows, time_unit="h")
