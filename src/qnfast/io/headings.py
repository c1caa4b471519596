"""What a heading in a table of stations means: a field's own word, or the trade's."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from ..display.languages import folded
from ..display.units import RATE, TIME, Unit, power_of, read_scaled_unit
from ..model.fields import FIELD_OF
from ..model.keys import plain_key
from ..model.records import STATION_KEYS
from . import phrases

PERCENT = "%"
SHARES = ("scrap", "yield", "availability", "share", "performance")
MINUTES_AND_SECONDS = "mm:ss"
_CLOCKS = dict.fromkeys(("mm:ss", "m:ss", "min:s", "min:sec"), MINUTES_AND_SECONDS)
_CLOCKS |= dict.fromkeys(("hh:mm", "h:mm", "h:min"), "hh:mm") | dict.fromkeys(("hh:mm:ss", "h:mm:ss"), "h:mm:ss")
SPREADS = ("sd", "cv")
_KEYS = (*STATION_KEYS, "repairers")
MEANINGS = tuple(dict.fromkeys([*_KEYS, *phrases.TRADE, "performance"]))
# Passed over, such a column would leave the stations in a line.
_MEANING_TO = ("next", "next_station", "routing", "route", "goes_to", "to_station", "destination", "successor", "from")
_OWN = {key.replace("_", ""): key for key in _KEYS} | {"station": "name", "stationname": "name"}
_OF_TRADE = {text.replace(" ", ""): meaning for meaning, texts in phrases.TRADE.items() for text in texts.split(", ")}
_FURTHER = {
    text.replace(" ", ""): (meaning, language)
    for language, table in phrases.FURTHER.items()
    for meaning, texts in table.items()
    for text in texts.split(", ")
}
_TIMES = ("cycle_time", "service_time")
_TELLING = {"mttf", "mtbf", "mttr", "availability", "scrap", "yield", "cycle", "buffer", "servers", "beds", "scv"}
_TELLING |= {"sd", "cv", "arrivals", "admissions"}
_TELLING_OF_STOPS = ("repair", "repairs", "failure", "failures", "breakdown", "breakdowns", "downtime", "uptime")
_TELLING_FURTHER = [(meaning,) for meaning in ("cycle_time", "mttr", "availability", "scrap", "buffer")]
_OF_MONEY = {"cost", "costs", "price", "budget", "value"}
_COUNTS = re.compile(
    r"pcs?\.?|pieces?|parts?|units?|places?|slots?|beds?|patients?|pallets?|stk\.?|#|-|1|n|no\.?|count|"
    r"stuck|teile|platze|betten|anzahl|lits|unites|piezas|unidades|uds|plazas|camas|個|台"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:[ie]n\s+)?(.*?)\s*[)\]]\s*\**", re.S)
_TRAILING = re.compile(
    r"(.+?)(?:[\s_,]+[ie]n[\s_]+|[\s_,]+|(?=[/%]))((?:(?:per|pro|je|par|por|al)[\s_]+|/\s*)?[^\W\d_]+\.?|%)",
    re.S | re.I,
)


class Heading(NamedTuple):
    meaning: str | None  # one of MEANINGS
    unit: str | None = None  # of time, or PERCENT
    is_own: bool = False  # a field's own word
    fault: str = ""  # why a heading that names something cannot be read
    factor: float = 1.0  # for its numbers, as 0.01 under "min/100 pcs"
    counted: str = ""  # such as the "pcs" there
    clock: str = ""  # how a time such as 1:52 is meant
    is_further: bool = False  # of `phrases.FURTHER`, or the like
    language: str = ""
    meant: str = ""  # where there is a fault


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
    found, is_bracketed = Heading(meaning) if meaning else _meaning_of(words), bool(_BRACKETED.fullmatch(text))
    if meaning and not is_bracketed and unit != PERCENT:
        unit = next((part for part in (text, unit, *re.findall(r"[^\W\d_]+", text)) if read_scaled_unit(part)), "")
    if found.meaning is None:
        return _of_a_rate(text.strip("()[]"))
    read = read_scaled_unit(unit, found.language) if unit else None
    if found.meaning == "capacity" and read and read.power == RATE and not meaning:
        found = Heading("service_rate", is_further=True)
    return _with_unit(found, unit, read, is_bracketed, bool(meaning))


def _with_unit(found: Heading, unit: str, read: Unit | None, is_bracketed: bool, is_given: bool) -> Heading:
    power, plain = power_of_meaning(found.meaning or ""), unit.casefold().replace(" ", "")
    if plain in (PERCENT, "pct", "percent") and found.meaning in (*SHARES, "cv"):
        return found._replace(unit=PERCENT)
    if power == TIME and plain in _CLOCKS:
        return found._replace(unit="s", clock=_CLOCKS[plain])
    # In "MTBF / min" the stroke only sets off the unit.
    suits = read and (read.power == power or (power == TIME and unit.startswith("/") and read.factor == 1))
    # Only a time of work can be for so many parts.
    if read and suits and (read.factor == 1 or not read.counted or found.meaning not in ("mtbf", "mttf", "mttr")):
        return found._replace(unit=read.name, factor=read.factor, counted=read.counted)
    if not read and (not unit or plain == "-" or (not power and _COUNTS.fullmatch(folded(unit)))):
        return found
    if is_given and not power and not read and not re.search(r"\d", unit):
        return found
    if is_given or read or is_bracketed:
        kind = {TIME: "a time", RATE: "a rate", 0: "a plain number"}[power]
        fault = f"{found.meaning} is {kind}, and {unit!r} is no unit of that"
        return found._replace(meaning=None, fault=fault, meant=found.meaning or "")
    return Heading(None)


def _of_a_rate(text: str) -> Heading:
    """Such as "parts per hour", which is all unit."""
    if (
        not re.search(r"(?i)/|[\s_](per|pro|par|por)[\s_]", text)
        or not (read := read_scaled_unit(text))
        or read.power != RATE
    ):
        return Heading(None)
    is_patients = words_in([read.counted]).get("unit") == "patient"
    meaning = "arrival_rate" if is_patients else "service_rate" if _COUNTS.fullmatch(read.counted) else None
    return Heading(meaning, read.name, factor=read.factor, is_further=True) if meaning else Heading(None)


def power_of_meaning(meaning: str) -> int:
    return TIME if meaning in ("mtbf", "sd") else power_of(meaning)


def words_in(headings: Iterable[str]) -> dict[str, str]:
    """What they call a unit and a server."""
    said = {word.removesuffix("s") for heading in headings for word in re.findall(r"[^\W\d_]+", folded(heading))}
    if not said.isdisjoint(phrases.OF_A_HOSPITAL):
        return {"unit": "patient", "server": next((noun for noun in ("cubicle", "bay") if noun in said), "bed")}
    return {} if said.isdisjoint(phrases.OF_A_PLANT) else {"unit": "part", "server": "machine"}


def is_unit(text: str) -> bool:
    text = text.strip("()[] ").casefold()
    return text == PERCENT or text in _CLOCKS or bool(_COUNTS.fullmatch(folded(text)) or read_scaled_unit(text))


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
    telling = telling or next(
        (_FURTHER[word][0] for word in map(folded, words) if _FURTHER.get(word, "")[:1] in _TELLING_FURTHER), None
    )
    return telling or ("mttr" if set(words) & set(_TELLING_OF_STOPS) else None)


def _plainly(text: str) -> str:
    """With ordinary brackets and spaces, also between the words of camelCase."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", " ".join(unicodedata.normalize("NFKC", text).split()))


def _meaning_of(text: str) -> Heading:
    if own := _OWN.get(plain_key(text).replace("_", "")):
        return Heading(own, is_own=True)
    if PERCENT in text or re.search(r"[(\[]|/\s*\w\w", text):
        return Heading(None)
    words = [word for word in re.findall(r"[^\W_]+", folded(text)) if word not in phrases.FILLERS]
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
    further = "".join(word for word in words if word not in phrases.FURTHER_FILLERS)
    if meaning or not (known := _FURTHER.get(further) or (_OF_TRADE.get(further) and (_OF_TRADE[further], ""))):
        return Heading(meaning) if meaning or letters != "nombre" else Heading("name", is_further=True, language="es")
    return Heading(known[0], is_further=True, language=known[1])
