"""Orders a sweep's designs: by one criterion, or by dominance on several."""

import bisect
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..model.arguments import as_numbers, whole_number
from ..model.graph import Floats, Integers
from ..model.stations import in_order_of, is_labelled
from .measures import MORE_IS_BETTER, NETWORK_MEASURES, STATION_MEASURES, check_measures

Solutions = Any  # which is built on this module


def check_station(name: str, station: str | int | None) -> None:
    if (station is None) != (name in NETWORK_MEASURES):
        raise ModelError(f"{name} {'needs a station' if station is None else 'takes no station'}")


def measure_values(solutions: Solutions, name: str, station: str | int | None) -> Floats:
    """One value for each design."""
    if check_measures([name], solutions.network)[0] not in solutions.measures:
        raise ModelError(f"{name} was not among this sweep's measures")
    check_station(name, station)
    values = getattr(solutions, name)
    return values if station is None else values[:, solutions.network.index(station)]


def scores_of(solutions: Solutions, scores: Any) -> Floats:
    """From an array or a function; NaN for a design without an answer."""
    scores = scores(solutions) if callable(scores) else scores
    values = as_numbers("the scores", in_order_of(scores, solutions.index) if is_labelled(scores) else scores)
    if values.shape != (len(solutions),):
        raise ModelError(f"give one score for each of the {len(solutions):,} designs, not shape {values.shape}")
    return np.where(solutions.ok, values, np.nan)


class Scoring(NamedTuple):
    label: str
    sign: int  # which makes less better
    values: Floats
    measure: str | None = None
    station: str | int | None = None


def criteria(solutions: Solutions, natural: Sequence[Any], minimize: Any, maximize: Any) -> list[Scoring]:
    signed = [(0, criterion) for criterion in natural if criterion is not None]
    for sign, given in ((1, minimize), (-1, maximize)):
        is_pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str)
        is_pair = is_pair and given[0] in STATION_MEASURES
        signed += [
            (sign, criterion) for criterion in (given if isinstance(given, list | tuple) and not is_pair else [given])
        ]
    found = []
    for sign, criterion in signed:
        if isinstance(criterion, str | tuple):
            name, station = (criterion, None) if isinstance(criterion, str) else criterion
            label, values = name if station is None else f"{name}[{station}]", measure_values(solutions, name, station)
            found.append(Scoring(label, sign or (-1 if name in MORE_IS_BETTER else 1), values, name, station))
        else:
            found.append(
                Scoring(
                    getattr(criterion, "__name__", "score").strip("<>"), sign or -1, scores_of(solutions, criterion)
                )
            )
    if len(found) < 2:
        raise ModelError("give two or more criteria, such as 'throughput' and 'lead_time'")
    return found


def leading_rows(
    solutions: Solutions, measure: Any, k: int, station: str | int | None = None, largest: bool | None = None
) -> np.ndarray:
    is_named = isinstance(measure, str)
    values = measure_values(solutions, measure, station) if is_named else scores_of(solutions, measure)
    cost = -values if ((not is_named or measure in MORE_IS_BETTER) if largest is None else largest) else values
    count = whole_number("k", k, 1)
    # NaN sorts last, and then no design is above the threshold.
    threshold = np.partition(cost, count - 1)[count - 1] if count < len(cost) else np.inf
    rows = np.flatnonzero(~(cost > threshold) & ~np.isnan(cost))
    return rows[np.argsort(cost[rows], kind="stable")[:count]]


def undominated(costs: Floats) -> Integers:
    """Less is better in each column. Of equal rows the first is kept, and rows with a NaN are left out."""
    rows = np.lexsort(costs.T[::-1])
    rows = rows[~np.isnan(costs[rows]).any(axis=1)]
    if costs.shape[1] == 2:
        second = costs[rows, 1]
        return np.concatenate([rows[:1], rows[1:][second[1:] < np.minimum.accumulate(second)[:-1]]])
    if costs.shape[1] == 3:
        return _undominated_by_staircase(costs, rows)
    front = []
    while len(rows):
        front.append(rows[0])
        rows = rows[(costs[rows] < costs[rows[0]]).any(axis=1)]
    return np.array(front, dtype=np.int64)


def _undominated_by_staircase(costs: Floats, rows: Integers) -> Integers:
    """The rows come in order of the first criterion, so one is beaten if any before it is as good on the other two.

    The best of those so far form a staircase: the second criterion rises along it, and the third falls.
    """
    seconds: list[float] = []
    thirds: list[float] = []
    front, start = [], 0
    while start < len(rows):
        # Most of a block falls to the staircase as it stands, which takes no loop.
        block = rows[start : start + max(len(seconds), start // 8, 64)]
        start += len(block)
        steps = np.searchsorted(seconds, costs[block, 1], "right")
        block = block[~(np.array([np.nan, *thirds])[steps] <= costs[block, 2])]
        for row, (second, third) in zip(block.tolist(), costs[block, 1:].tolist()):
            step = bisect.bisect_right(seconds, second)
            if step and thirds[step - 1] <= third:
                continue
            first = bisect.bisect_left(seconds, second)
            last = bisect.bisect_right(thirds, -third, first, key=operator.neg)
            seconds[first:last], thirds[first:last] = [second], [third]
            front.append(row)
    return np.array(front, dtype=np.int64)
