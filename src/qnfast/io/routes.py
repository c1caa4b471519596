"""Routes as a matrix, or as a list of from, to and share."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from ..errors import ModelError, listed, nearest_hint, warn
from ..model.fields import ROUNDING_EXCESS
from . import phrases
from .blocks import LIST, Block, Names, filled, words_of
from .decimals import NumberReader
from .questions import Questions
from .sheets import as_text
from .totals import is_just_total

Routes = dict[str, dict[str, float]]
_Entry = tuple[int, str, str, Any]  # a line, from, to and the share's cell


def read_routes(block: Block, names: Names, reader: NumberReader, questions: Questions) -> Routes:
    (_, head), *rows = block.rows
    for line, row in (entry for entry in rows if len(filled(entry[1])) == 1 and not names.of(filled(entry[1])[0])):
        warn(f"{block.place}: row {line} is passed over as a note: {as_text(filled(row)[0])[:40]!r}")
    rows = [(line, row + [""] * (len(head) - len(row))) for line, row in rows if len(filled(row)) > 1]
    entries = _listed(head, rows) if block.kind == LIST else _of_matrix(head, rows)
    is_percent = any("%" in as_text(cell) or "percent" in words_of(cell) for cell in (*head, *block.titles))
    return routes_of(entries, is_percent, names, reader, questions)


def _listed(head: list[Any], rows: list[tuple[int, list[Any]]]) -> list[_Entry]:
    source, target, *others = (position for position, cell in enumerate(head) if as_text(cell))
    numeric = [at for at in others if any(re.match(r"\s*[\d.,]", as_text(row[at])) for _, row in rows)]
    if len(numeric) > 1:
        raise ModelError(f"which of {listed(as_text(head[at]) for at in numeric)} is the share? Keep only that one")
    if numeric and not re.match(
        r"share|prob|frac|perc|prop|split|ante|wahr|quote|part|taux|porc|$", words_of(head[numeric[0]])
    ):
        raise ModelError(f"is {as_text(head[numeric[0]])!r} the share of the units? Then head it 'share'")
    for position in set(others) - set(numeric):
        if any(as_text(row[position]) for _, row in rows):
            if words_of(head[position]) == "class":
                raise ModelError("a class's routes go in its own rows of the stations, under 'to'")
            warn(f"column {as_text(head[position])!r} of the routes is ignored")
    found: list[_Entry] = []
    for line, row in rows:
        origin = as_text(row[source]) or (found[-1][1] if found else "")
        found.append(
            (line, origin, as_text(row[target]), row[numeric[0]] if numeric and as_text(row[numeric[0]]) else "100%")
        )
    return found


def _of_matrix(head: list[Any], rows: list[tuple[int, list[Any]]]) -> list[_Entry]:
    side = next(position for position, cell in enumerate(rows[0][1]) if as_text(cell))
    corner = words_of(head[side]).split()
    # A corner names the rows before the columns, as in "From \ To".
    is_turned = bool(corner) and corner[0] in phrases.TO
    found = []
    for line, row in rows:
        for position in range(side + 1, len(row)):
            ends = as_text(row[side]), as_text(head[position]) if position < len(head) else ""
            if as_text(row[position]) not in ("", "-", "–") and not any(map(is_just_total, ends)):
                found.append((line, *(ends[::-1] if is_turned else ends), row[position]))
    return found


def routes_of(
    entries: list[_Entry], is_percent: bool, names: Names, reader: NumberReader, questions: Questions
) -> Routes:
    """What goes to an exit is left out."""
    lines, cells = [entry[0] for entry in entries], {"share": [entry[3] for entry in entries]}
    numbers, units = reader.read_with_units(cells, lines, {"share": 0})
    is_bare, shares = np.array([unit is None for unit in units["share"]], bool), numbers["share"]
    totals: dict[str, float] = defaultdict(float)
    for (_, source, *_), share in zip(entries, shares):
        totals[source] += share
    if (shares[is_bare] > 1).any():
        if not (is_percent or all(math.isclose(total, 100, abs_tol=0.5) or not total for total in totals.values())):
            raise ModelError("are its numbers percentages or counts? Give shares, or write them as 25%")
        shares = np.where(is_bare, shares / 100, shares)
    found: Routes = defaultdict(dict)
    sent: dict[str, float] = defaultdict(float)
    for (_, source, target, _), share in zip(entries, shares.tolist()):
        for end in (end for end in (source, target) if share and not names.of(end)):
            if end == source or not (words_of(end) in phrases.EXITS or questions.is_passed_over(end)):
                advice = f"if units leave there, say --column '{end}='" if end == target else "give arrivals by station"
                raise ModelError(f"{end!r} is no station; {nearest_hint(end, names.values())}; {advice}")
        sent[source] += share
        if share and (start := names.of(source)) and (end_at := names.of(target)):
            if end_at in found[start]:
                raise ModelError(f"the route from {start!r} to {end_at!r} is given twice")
            found[start][end_at] = share
    for source in (source for source, total in sent.items() if total > 1 + ROUNDING_EXCESS):
        if any(not names.of(target) for _, start, target, _ in entries if start == source):
            raise ModelError(
                f"the shares from {source!r} add up to {sent[source]:g}; rows must say where units come from"
            )
    return found
