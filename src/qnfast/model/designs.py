"""A checked set of designs, given as arrays."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, warn
from .arguments import as_numbers
from .calendars import holds_calendar
from .fields import ARC_WORDS, SLOTS, STEP_WORDS, SWEEPABLE, stored_as
from .lowering import Lowered, lower
from .network import Network, core_of, network_of
from .parameters import Parameters, Setting
from .places import by_stored_word, heading_of, is_optional
from .reading import check_no_overlap
from .routing import by_pair
from .stations import in_order_of, is_labelled
from .traits import STEPS, TRAITS, Taker
from .units import in_time_unit

_CHECKED_AT_ONCE = 2**16  # entries; few enough to stay in the cache


class RowName(NamedTuple):
    """How errors call the rows, such as "design 5" or "line 7"."""

    noun: str
    numbers: Sequence[int]

    def shifted(self, rows: slice) -> "RowName":
        return RowName(self.noun, self.numbers[rows])


class Designs(ABC):
    """Variants of one network, handed out as parameters a few at a time."""

    network: Network
    count: int

    def __len__(self) -> int:
        return self.count

    @abstractmethod
    def settings(self, rows: slice | np.ndarray) -> list[Setting]:
        """What the designs in these rows set."""

    @abstractmethod
    def swept(self) -> list[tuple[str, int]]:
        """The (word, column) pairs that the sweep sets, as its results show them."""

    @abstractmethod
    def extremes(self) -> Parameters:
        """A single row with each station's least capacity, and its most servers short of a pure delay."""

    @abstractmethod
    def samples(self) -> Iterator[np.ndarray]:
        """Batches of rows that between them hold every kind of value that any field takes."""

    @functools.cached_property
    def has_steps(self) -> bool:
        """As `Lowered.has_steps` would say of any of them."""
        core = core_of(self.network)
        words = set(self.words()) - {SLOTS}
        return core.has_steps(core.parameters) or "hold_time" in words or any(map(is_optional, words))

    @property
    def has_calendars(self) -> bool:
        return bool(core_of(self.network).layout.calendars) and self.lowered(slice(1)).has_calendars

    def words(self) -> Iterable[str]:
        return (word for word, _ in self.swept())

    def edge_rows(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Up to so many rows toward the corners of the sweep, if it knows where they are."""
        return np.zeros(0, np.int64)

    def parameters(self, rows: slice | np.ndarray) -> Parameters:
        """Kernel-ready parameters of the designs in these rows."""
        core, settings = core_of(self.network), self.settings(rows)
        # Read-only, strided or other-typed arrays would each compile the kernels anew.
        ready = [
            setting if setting.columns else Setting(setting.word, None, np.array(setting.values, np.float64, order="C"))
            for setting in settings
        ]
        parameters = core.resolve(ready)
        if parameters.routing is not core.parameters.routing:
            return parameters.changed(routing=core.checker.rescaled_routing(parameters))
        return parameters

    def design(self, row: int) -> Network:
        settings = [
            setting._replace(values=setting.values.astype(np.float64)) for setting in self.settings(np.array([row]))
        ]
        return network_of(core_of(self.network).changed(settings), type(self.network))

    def at_rows(self, rows: np.ndarray) -> "Designs":
        return ArrayDesigns(self.network, self.settings(rows), len(rows), self.swept())

    def portable(self, rows: slice) -> tuple["Designs", slice]:
        """The least that another process needs in order to produce these rows."""
        return self, rows

    def row_name(self, row: int) -> str:
        return f"design {row}"

    def heading(self, word: str, column: int) -> str:
        return heading_of(core_of(self.network).layout, word, column)

    def check(self, rows: slice | np.ndarray) -> None:
        core, settings = core_of(self.network), self.settings(rows)

        def name(row: int) -> str:
            return self.row_name(rows.start + row if isinstance(rows, slice) else rows[row])

        for setting in settings:
            core.checker.values(setting, name)
        parameters = core.resolve(settings)
        if parameters.routing is not core.parameters.routing:
            core.checker.rescaled_routing(parameters, name)
        core.check_together(parameters, settings, name)

    def lowered(self, rows: slice | np.ndarray = slice(None)) -> Lowered:
        return lower(
            self.network, self.parameters(slice(*rows.indices(self.count)) if isinstance(rows, slice) else rows)
        )

    def check_taken(self, taker: Taker) -> None:
        """A sweep may bring traits in, or take them out."""
        if not (refused := TRAITS.keys() - taker.takes):
            return
        swept = set(map(stored_as, self.words()))
        varying = {name for name in refused if not swept.isdisjoint(TRAITS[name].fields)}
        core_of(self.network).check_taken(taker._replace(takes=taker.takes | varying))
        varying -= set() if self.has_steps else STEPS  # repairs alone bring in no repairers
        varying -= set() if core_of(self.network).layout.rosters else {"shifts"}
        for rows in self.samples() if varying else ():
            taker.check(self.network.labels, self.lowered(rows).traits, lambda row, rows=rows: self.row_name(rows[row]))

    def are_taken(self, taker: Taker) -> bool:
        try:
            self.check_taken(taker)
        except ModelError:
            return False
        return True


class ArrayDesigns(Designs):
    """Settings with a row for each design, or one for all. They are converted a block at a time."""

    def __init__(
        self,
        network: Network,
        settings: list[Setting],
        count: int,
        swept: list[tuple[str, int]] | None = None,
        row_name: RowName | None = None,
    ) -> None:
        self.network, self.count = network, count
        self._settings, self._swept, self._row_name = settings, swept, row_name or RowName("design", range(count))

    def settings(self, rows: slice | np.ndarray) -> list[Setting]:
        return [setting.take(rows) for setting in self._settings]

    def swept(self) -> list[tuple[str, int]]:
        return self._swept or [(setting.word, column) for setting in self._settings for column in setting.indices]

    def words(self) -> Iterable[str]:
        return (setting.word for setting in self._settings)

    def extremes(self) -> Parameters:
        settings = []
        for word, columns, values in self._settings:
            if word in ("servers", SLOTS):
                settings.append(Setting(word, columns, np.where(values < np.inf, values, 1).max(axis=0, keepdims=True)))
            elif stored_as(word) == "capacity":
                # Only whether a station is ever bounded matters, and the first design mostly settles that.
                least = values[:1] if np.isfinite(values[0]).all() else values.min(axis=0, keepdims=True)
                settings.append(Setting(word, columns, least))
        return core_of(self.network).resolve(settings)

    def samples(self) -> Iterator[np.ndarray]:
        return (np.arange(rows.start, rows.stop) for rows in self._batches())

    def portable(self, rows: slice) -> tuple[Designs, slice]:
        count, name = rows.stop - rows.start, self._row_name.shifted(rows)
        return ArrayDesigns(self.network, self.settings(rows), count, row_name=name), slice(0, count)

    def row_name(self, row: int) -> str:
        return f"{self._row_name.noun} {self._row_name.numbers[row]}"

    def check_all(self) -> None:
        """Check every design before any is solved, so that a bad one cannot end a long run."""
        for rows in self._batches():
            self.check(rows)

    def _batches(self) -> Iterator[slice]:
        stride = max(1, _CHECKED_AT_ONCE // len(self.network))
        return (slice(start, min(start + stride, self.count)) for start in range(0, self.count, stride))


def joined_designs(parts: Sequence[Designs]) -> Designs:
    """Parts of one sweep as one, which holds its own values."""
    settings = []
    for alike in zip(*(part.settings(np.arange(part.count)) for part in parts)):
        rows = [
            np.broadcast_to(setting.values, (part.count, setting.values.shape[1]))
            for part, setting in zip(parts, alike)
        ]
        settings.append(alike[0]._replace(values=np.concatenate(rows)))
    return ArrayDesigns(parts[0].network, settings, sum(map(len, parts)), parts[0].swept())


def in_sweep_order(given: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The words that are not None, in the order of the table of fields."""
    return [(word, given[word]) for word in SWEEPABLE if given.get(word) is not None]


def by_column(network: Network, given: Iterable[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Under the words that they are stored as. A mapping or a labelled pandas object becomes a mapping by column."""
    core, given = core_of(network), list(given)
    for word in (word for word, values in given if holds_calendar(values)):
        raise ModelError(
            f"{word} is given a calendar, which belongs to the network; here set a station's mean arrival_rate, or the "
            "servers of one step by (station, step)"
        )
    return [
        (stored, values if is_optional(stored) else by_plain_column(network, stored, values))
        for word, entry in given
        for stored, values in by_stored_word(core.layout, core.stations, word, entry).items()
    ]


def by_plain_column(network: Network, word: str, values: Any) -> Any:
    stations = core_of(network).stations
    values = by_pair(values) if word in ARC_WORDS else stations.by_name(word, values)
    if not isinstance(values, Mapping):
        return values
    if word not in ARC_WORDS:
        return stations.indexed(word, values)
    columns = {arc_column(network, pair): numbers for pair, numbers in values.items()}
    if len(columns) < len(values):
        raise ModelError(f"{word} gives an arc twice")
    return columns


def warn_if_overridden(network: Network, swept: Iterable[tuple[str, int]]) -> None:
    """A station's value does nothing where every class has its own."""
    core = core_of(network)
    for word, column in swept if core.layout.classes.names else ():
        if word in STEP_WORDS and stored_as(word) not in ("arrival_rate", "arrival_scv"):
            steps = core.steps(core.parameters)
            comes = steps.reach.served[0] & (steps.station == column)
            if comes.any() and not np.isnan(steps.own_in_any_spelling(stored_as(word))[0, comes]).any():
                key = (steps.classes.names[steps.kind[comes.argmax()]], network.labels[column])
                warn(
                    f"every class has its own {word} at station {key[1]!r}, so varying the station's changes nothing; "
                    f"vary a class's, as by {{{key!r}: ...}}"
                )


def arc_column(network: Network, pair: Any) -> int:
    core = core_of(network)
    if core.stations.arc(pair) not in core.layout.pairs:
        raise ModelError(
            f"the network has no arc {pair!r}; to sweep it, add it with probability 0, as by replace(arcs=...)"
        )
    return core.layout.pairs.index(core.stations.arc(pair))


def shaped_designs(network: Network, given: Mapping[str, Any]) -> ArrayDesigns:
    """Designs whose shapes agree. Their values still need `check_all`."""
    settings = []
    timed = [(word, in_time_unit(word, values, network.time_unit)) for word, values in _aligned(in_sweep_order(given))]
    for word, values in by_column(network, timed):
        if isinstance(values, Mapping):
            settings += [_column_setting(word, column, numbers) for column, numbers in values.items()]
            continue
        array = as_numbers(word, values)
        width, kind = (
            (len(core_of(network).layout.graph.source), "arcs") if word in ARC_WORDS else (len(network), "stations")
        )
        if array.ndim > 2 or (array.ndim and array.shape[-1] not in (1, width)):
            raise ModelError(f"{word} has shape {array.shape}; it must be (designs, {width}) for {width} {kind}")
        shape = (len(array) if array.ndim == 2 else 1, width)
        settings.append(Setting(word, None, np.broadcast_to(_snapshot(array), shape)))
        if word == "input_places":  # the other arcs' columns mean nothing
            core = core_of(network)
            inputs = np.flatnonzero(core.layout.is_input).tolist() or list(range(width))
            settings[-1] = Setting(word, inputs, settings[-1].values[:, inputs])
    check_no_overlap(core_of(network).stations, settings)
    warn_if_overridden(
        network, [(setting.word, column) for setting in settings if setting.columns for column in setting.columns]
    )
    counts = {len(setting.values) for setting in settings} - {1}
    if len(counts) > 1:
        rows = ", ".join(dict.fromkeys(f"{setting.word} has {len(setting.values)}" for setting in settings))
        raise ModelError(f"the parameters disagree on the number of designs: {rows}")
    return ArrayDesigns(network, settings, counts.pop() if counts else 1)


def _aligned(given: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Series of designs, and DataFrames, that have the same labels in different orders follow the first of them."""
    if len(given) == 1 and isinstance(given[0][1], np.ndarray):
        return given
    first = None

    def in_order(values: Any, dimensions: int) -> Any:
        nonlocal first
        if not is_labelled(values) or values.ndim != dimensions:
            return values
        first = values.index if first is None else first
        return in_order_of(values, first)

    return [
        (
            word,
            {key: in_order(series, 1) for key, series in values.items()}
            if isinstance(values, Mapping)
            else in_order(values, 2),
        )
        for word, values in given
    ]


def _column_setting(word: str, column: int, values: Any) -> Setting:
    array = as_numbers(word, values)
    if array.ndim > 1:
        raise ModelError(f"in a mapping, {word} takes one value or one for each design, not shape {array.shape}")
    return Setting(word, [column], _snapshot(array).reshape(-1, 1))


def _snapshot(values: np.ndarray) -> np.ndarray:
    """A copy, because results show their parameters and callers reuse buffers; in bytes where that is enough."""
    values = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)] if values.ndim else values
    fits_a_byte = values.dtype.kind != "f" and 0 <= np.bitwise_or.reduce(values, axis=None) < 256
    return values.astype(np.uint8 if fits_a_byte else values.dtype)
