"""What a heading in a table of stations means: a field's own word, or the trade's."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from ..display.units import RATE, TIME, power_of, read_unit
from ..model.fields import FIELD_OF
from ..model.keys import plain_key
from ..model.records import STATION_KEYS

PERCENT = "%"
SHARES = ("scrap", "yield", "availability", "share")
SPREADS = ("sd", "cv")
_TRADE = {
    "name": "machine, machine name, ward, ward name, unit, unit name, department, operation, process, process step, "
    "step, stage, workstation, work station, work centre, work center, equipment, resource, cell",
    "cycle_time": "cycle time, cycle, ct, machine cycle time, ideal cycle time",
    "service_time": "length stay, los, alos, stay, processing time, process time, operation time, "
    "treatment time, duration",
    "service_rate": "speed, processing rate, production rate",
    "arrival_rate": "arrivals, admissions, attendances, referrals, admission rate",
    "interarrival_time": "time between arrivals",
    "servers": "machines, parallel machines, beds, staffed beds, bays, cubicles",
    "waiting_places": "waiting room, waiting spaces, queue places, queue size",
    "buffer": "buffer, buffers, buffer size, buffer places, buffer capacity",
    "buffer_before": "buffer before, input buffer, infeed buffer, upstream buffer, buffer in, buffer upstream",
    "buffer_after": "buffer after, output buffer, outfeed buffer, downstream buffer, buffer out, buffer downstream",
    "mtbf": "mtbf, time between failures",
    "mttf": "time to failure",
    "mttr": "time to repair, repair time",
    "availability": "avail, technical availability",
    "scrap": "scrap rate, scrap share, rejects, reject rate",
    "yield": "first pass yield, yield",
    "sd": "sd, std, std dev, stdev, standard deviation",
    "cv": "cv, coefficient variation",
    "service_scv": "scv",
    "distribution": "distribution",
}
_KEYS = (*STATION_KEYS, "repairers")
MEANINGS = tuple(dict.fromkeys([*_KEYS, *_TRADE]))
_FILLERS = {"mean", "average", "avg", "number", "no", "nr", "num", "of", "the", "n"}
# Passed over, such a column would leave the stations in a line.
_MEANING_TO = ("next", "next_station", "routing", "route", "goes_to", "to_station", "destination", "successor", "from")
_OWN = {key.replace("_", ""): key for key in _KEYS} | {"station": "name", "stationname": "name"}
_OF_TRADE = {phrase.replace(" ", ""): meaning for meaning, phrases in _TRADE.items() for phrase in phrases.split(", ")}
_TIMES = ("cycle_time", "service_time")
_TELLING = {"mttf", "mtbf", "mttr", "availability", "scrap", "yield", "cycle", "buffer", "servers", "beds", "scv"}
_TELLING |= {"sd", "cv", "arrivals", "admissions"}
_TELLING_OF_STOPS = ("repair", "repairs", "failure", "failures", "breakdown", "breakdowns", "downtime", "uptime")
_OF_MONEY = {"cost", "costs", "price", "budget", "value"}
_COUNTS = re.compile(r"pcs\.?|pieces?|parts?|units?|places?|slots?|beds?|patients?|pallets?|stk\.?|#|-|1|n|no\.?|count")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]\s*\**", re.S)
_TRAILING = re.compile(r"(.+?)(?:[\s_,]+in[\s_]+|[\s_,]+|(?=[/%]))((?:per[\s_]+|/\s*)?[^\W\d_]+\.?|%)", re.S | re.I)


class Heading(NamedTuple):
    meaning: str | None  # one of MEANINGS
    unit: str | None = None  # of time, or PERCENT
    is_own: bool = False  # a field's own word
    fault: str = ""  # why a heading that names something cannot be read


def read_heading(text: str, meaning: str | None = None) -> Heading:
    """With a `meaning`, the heading is only searched for a unit."""
    text = _plainly(text)
    if meaning is None and (found := _meaning_of(text)).meaning:
        return found
    match = _BRACKETED.fullmatch(text) or _TRAILING.fullmatch(text) or re.fullmatch(r"()(%).*", text)
    if text.startswith(PERCENT):
        words, unit = text[1:], PERCENT
    else:
        words, unit = (match[1], match[2]) if match else ("", "")
    found = Heading(meaning) if meaning else _meaning_of(words)
    if found.meaning is None:
        return found
    power, read = power_of_meaning(found.meaning), read_unit(unit)
    if unit.casefold() in (PERCENT, "pct", "percent") and found.meaning in (*SHARES, "cv"):
        return found._replace(unit=PERCENT)
    # In "MTBF / min" the stroke only sets off the unit.
    if read and (read[1] == power or (power == TIME and unit.startswith("/"))):
        return found._replace(unit=read[0])
    if not power and not read and _COUNTS.fullmatch(unit.casefold()):
        return found
    if meaning and not read:
        return found
    if meaning or read or _BRACKETED.fullmatch(text):
        kind = {TIME: "a time", RATE: "a rate", 0: "a plain number"}[power]
        return Heading(None, fault=f"{found.meaning} is {kind}, and {unit!r} is no unit of that")
    return Heading(None)


def power_of_meaning(meaning: str) -> int:
    return TIME if meaning in ("mtbf", "sd") else power_of(meaning)


def words_in(headings: Iterable[str]) -> dict[str, str]:
    """What they call a unit and a server."""
    said = {word.removesuffix("s") for heading in headings for word in re.findall(r"[^\W\d_]+", heading.casefold())}
    if not said.isdisjoint({"bed", "patient", "admission", "ward", "attendance", "referral"}):
        return {"unit": "patient", "server": next((noun for noun in ("cubicle", "bay") if noun in said), "bed")}
    return {"unit": "part", "server": "machine"} if "machine" in said else {}


def is_unit(text: str) -> bool:
    text = text.strip("()[] ").casefold()
    return text == PERCENT or bool(read_unit(text) or _COUNTS.fullmatch(text))


def resembled(text: str) -> str | None:
    """The meaning that an unknown heading plainly points at, if any."""
    key = plain_key(re.sub(r"[(\[].*", "", _plainly(text)))
    if key in _MEANING_TO:
        return "to"
    known = [
        *(word for word, field in FIELD_OF.items() if field.version < 4),
        "mtbf",
        "cycle_time",
        "length_of_stay",
        "machines",
    ]
    if near := difflib.get_close_matches(key, known, 1, 0.7):
        return _meaning_of(near[0]).meaning
    words = re.findall(r"[^\W\d_]+", key)
    if not _OF_MONEY.isdisjoint(words):
        return None
    telling = next((_meaning_of(word).meaning for word in words if word in _TELLING), None)
    return telling or ("mttr" if set(words) & set(_TELLING_OF_STOPS) else None)


def _plainly(text: str) -> str:
    """With ordinary brackets and spaces, also between the words of camelCase."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", " ".join(unicodedata.normalize("NFKC", text).split()))


def _meaning_of(text: str) -> Heading:
    if own := _OWN.get(plain_key(text).replace("_", "")):
        return Heading(own, is_own=True)
    if PERCENT in text or re.search(r"[(\[]|/\s*\w\w", text):
        return Heading(None)
    words = [word for word in re.findall(r"[^\W_]+", text.casefold()) if word not in _FILLERS]
    letters = "".join(words)
    # "Machine no." numbers the machines, and does not name them.
    if (meaning := _OF_TRADE.get(letters) or _OWN.get(letters)) == "name" and re.search(
        r"#|\bn[or]\b|number", text, re.I
    ):
        return Heading(None)
    for spread in () if meaning else (word for word in _OF_TRADE if _OF_TRADE[word] in SPREADS):
        rests = {letters.removeprefix(spread), letters.removesuffix(spread)} - {letters}
        if any((_OF_TRADE.get(rest) or _OWN.get(rest)) in _TIMES for rest in rests):
            return Heading(_OF_TRADE[spread])
    return Heading(meaning)
