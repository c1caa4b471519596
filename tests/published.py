"""The published models of reference/classes_and_calendars.json, which credits their sources."""

import json

from .conftest import ROOT

_CASES = json.loads((ROOT / "tests" / "reference" / "classes_and_calendars.json").read_text(encoding="utf-8"))["cases"]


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
    return {"distribution" if key == "type" else key: value for key, value in entry.items()}
