"""An evaluator's variables, and the designs that vectors of them stand for."""

import math
from collections.abc import KeysView, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from ..model.arguments import as_numbers, shown
from ..model.designs import ArrayDesigns, by_column, warn_if_overridden
from ..model.fields import ARC_WORDS, ROUNDING_EXCESS, RULES, SPELLINGS, STATION_WORDS, SWEEPABLE, check_words
from ..model.graph import Floats, Integers
from ..model.layout import by_station
from ..model.network import Network, core_of
from ..model.parameters import Setting
from ..model.piece_rules import can_work
from ..model.pieces import has_pieces
from ..model.places import named
from ..model.reading import check_no_overlap
from ..model.step_rules import steps_can_work
from ..model.units import in_time_unit

_TRIES = 20  # to draw enough designs that are valid
_AT_EDGES = 0.25  # of those drawn, the share that have values at their bounds


class Box:
    def __init__(self, network: Network, variables: list[tuple[str, int]], bounds: Floats) -> None:
        self.network, self.variables, self.bounds = network, variables, bounds
        self.is_whole = np.array([RULES[word].whole for word, _ in variables])
        words = np.array([word for word, _ in variables])
        self._positions = {word: np.flatnonzero(words == word) for word in RULES if word in words}
        self._columns = {word: [variables[at][1] for at in found] for word, found in self._positions.items()}

    def rounded(self, x: Floats) -> Floats:
        return np.where(self.is_whole, np.rint(x), x)

    def designs(self, x: Floats) -> ArrayDesigns:
        """Of rounded vectors, which may not be valid."""
        return self._designs({word: x[:, positions] for word, positions in self._positions.items()}, len(x))

    def neighbours(self, x: Floats, changed: Integers, values: Floats) -> ArrayDesigns:
        """Each is `x` with one variable changed. A field that none changes has one row for all."""
        arrays = {}
        for word, positions in self._positions.items():
            rows = np.flatnonzero(np.isin(changed, positions))
            arrays[word] = np.repeat(x[None, positions], len(changed) if len(rows) else 1, axis=0)
            arrays[word][rows, np.searchsorted(positions, changed[rows])] = values[rows]
        return self._designs(arrays, len(changed))

    def by_word(self, x: Floats, share: float) -> ArrayDesigns:
        """`x`, and for each word a pair in which all of its variables are higher and lower by this share."""
        vectors = np.tile(x, (1 + 2 * len(self._positions), 1))
        for number, positions in enumerate(self._positions.values()):
            vectors[2 * number + 1 : 2 * number + 3, positions] *= [[1 + share], [1 - share]]
        return self.designs(vectors)

    def gathered(self, values: Floats) -> Floats:
        """By variable, from (words, stations, ...)."""
        found = np.empty((len(self.variables), *values.shape[2:]))
        for own, (word, positions) in zip(values, self._positions.items()):
            found[positions] = own[self._columns[word]]
        return found

    @property
    def words(self) -> KeysView[str]:
        return self._positions.keys()

    def _designs(self, arrays: dict[str, Floats], count: int) -> ArrayDesigns:
        def setting(word: str) -> Setting:
            is_whole_row = word in STATION_WORDS and self._columns[word] == list(range(len(self.network)))
            return Setting(word, None if is_whole_row else self._columns[word], arrays[word])

        return ArrayDesigns(self.network, [*map(setting, arrays)], count, self.variables)

    def drawn(self, count: int, random: np.random.Generator) -> Floats:
        """Valid vectors from all over the box. Those inside it come first, and its middle first of all."""
        low, high, whole = *self.bounds.T, self.is_whole
        found: list[Floats] = []
        size = (count, len(low))
        for _ in range(_TRIES):
            x = np.clip(self.rounded(random.uniform(low - whole / 2, high + whole / 2, size)), low, high)
            at_edge = (np.arange(count)[:, None] >= count * (1 - _AT_EDGES)) & (random.random(size) < 0.5)
            x = np.where(at_edge, np.where(random.random(size) < 0.5, low, high), x)
            if not found:
                x[0] = middle = self.rounded((low + high) / 2)
            found.append(x[valid_rows(self.designs(x))])
            if sum(map(len, found)) >= count:
                break
        if len(x := np.concatenate(found)[:count]):
            return x
        for corner in (self._at_own_values(), low, high):  # such as where shares must add up to 1
            if len(valid_rows(self.designs(corner[None]))):
                return corner[None]
        try:
            self.designs(middle[None]).design(0)
        except ModelError as error:
            raise ModelError(f"no design within the bounds is valid; in their middle, {error}") from None
        return middle[None]

    def _at_own_values(self) -> Floats:
        return np.clip(own_values(self.network, self.variables), *self.bounds.T)


def own_values(network: Network, variables: list[tuple[str, int]]) -> Floats:
    """0 where a class has none."""
    given = core_of(network).parameters
    arrays = {word: getattr(network, word) if word in SPELLINGS else getattr(given, word)[0] for word, _ in variables}
    found = np.array([arrays[word][column % len(arrays[word])] for word, column in variables], np.float64)
    return np.where(np.isnan(found), 0.0, found)


def read_box(network: Network, fields: Mapping[str, Any]) -> Box:
    check_words(fields, SWEEPABLE)
    core, found = core_of(network), {}
    for word, given in by_column(network, (entry for entry in fields.items() if entry[1] is not None)):
        places = network.arcs if word in ARC_WORDS else network.labels
        if not isinstance(given, Mapping):
            columns = np.flatnonzero(core.layout.is_input).tolist() if word == "input_places" else range(len(places))
            is_by_column = hasattr(given, "__len__") and len(given) and hasattr(given[0], "__len__")
            if is_by_column and not isinstance(given[0], str):
                if len(given) != len(places):
                    raise ModelError(f"{word} has {len(given)} pairs of bounds, and needs {len(places)}")
                given = {column: given[column] for column in columns}
            else:
                given = dict.fromkeys(columns, given)
        for column, pair in given.items():
            found[word, column] = _read_bounds(network, word, named(core.layout, word, column), pair)
    if not found:
        raise ModelError("give something to vary, such as waiting_places={1: (0, 40)}")
    check_no_overlap(core.stations, [Setting(word, [column], np.zeros((1, 1))) for word, column in found])
    warn_if_overridden(network, found)
    return Box(network, list(found), np.array([*found.values()], np.float64))


def _read_bounds(network: Network, word: str, name: str, given: Any) -> list[float]:
    if isinstance(given, range) and given.step == 1 and len(given):
        given = (given[0], given[-1])
    pair = () if isinstance(given, range) else as_numbers(name, in_time_unit(word, given, network.time_unit))
    if np.shape(pair) != (2,):
        raise ModelError(f"{name} takes its bounds as a pair (low, high), not {shown(given)}; to fix it, use replace")
    low, high = bounds = [float(bound) for bound in pair]
    if not RULES[word].allows(bounds) or math.inf in bounds:
        raise ModelError(
            f"the bounds of {name} are {low:g} and {high:g}; each must be finite, and {RULES[word].description}"
        )
    if low > high:
        raise ModelError(f"the lower bound of {name} is {low:g}, which is above the upper one, {high:g}")
    return bounds


def valid_rows(designs: ArrayDesigns) -> Integers:
    """Those that a sweep would take. The common faults are found for all at once, and any others by halving."""
    passes = np.ones(designs.count, bool)
    for word, _, numbers in designs.settings(slice(None)):
        passes &= RULES[word].mask(numbers).all(axis=1)
    if not len(rows := np.flatnonzero(passes)) or _is_valid(designs, slice(0, len(rows)) if passes.all() else rows):
        return rows
    core = core_of(designs.network)
    values = core.resolve(designs.settings(rows)).spread()
    sent = by_station(values.routing, core.layout.source, len(designs.network)) * (1 - values.forks)
    rows = rows[((values.capacity >= values.servers) & (sent <= 1 + ROUNDING_EXCESS)).all(axis=1)]
    if len(rows) and designs.has_steps:
        rows = rows[steps_can_work(core.steps(core.resolve(designs.settings(rows))))]
    elif len(rows) and has_pieces(values).any():
        rows = rows[can_work(core.layout, core.resolve(designs.settings(rows)))]
    return _by_halving(designs, rows)


def _is_valid(designs: ArrayDesigns, rows: Any) -> bool:
    try:
        designs.check(rows)
    except ModelError:
        return False
    return True


def _by_halving(designs: ArrayDesigns, rows: Integers) -> Integers:
    if not len(rows) or _is_valid(designs, rows):
        return rows
    return (
        np.concatenate([_by_halving(designs, half) for half in np.array_split(rows, 2)]) if len(rows) > 1 else rows[:0]
    )
