"""The model: a network of stations with finite buffers and blocking after service."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..display.tables import Table, Tabular
from ..display.units import power_of
from ..errors import ModelError, listed, warn
from .arguments import as_numbers
from .calendars import TAKE_CALENDARS, calendar_text, holds_calendar, is_calendar
from .checker import Checker
from .class_reading import ADDED_WORDS, calendar_table, overflow_by_index, shapes_in_force, without_arcs, written_back
from .class_records import added_entries, classes_have_arrivals
from .classes import EVERY
from .core import Core, build_core
from .distributions import is_distribution
from .fields import FIELD_OF, FIELDS, SPELLINGS, STEP_WORDS, SWEEPABLE, USUAL_SCV, check_words
from .graph import Floats
from .hints import Array, ClassWords, PerStation, Routing
from .parameters import Parameters
from .pieces import PIECE_WORDS
from .places import by_stored_word, class_index
from .reading import has_entries, is_one_value, read_settings
from .records import fields_of_records
from .routing import by_pair, read_routing, routing_by_name
from .stations import Stations, is_labelled
from .step_rules import warn_of_idle_words
from .units import check_time_unit, in_one_unit, in_time_unit
from .words import Words

_TIMED = frozenset(filter(power_of, FIELD_OF)) | {"classes", "servers"}
_WHOLE = (*ADDED_WORDS, "words")  # these do not go by station as a field does
_REPLACEABLE = tuple(dict.fromkeys((*FIELD_OF, *SWEEPABLE, *_WHOLE, "arcs", "names", "time_unit")))
_RESTRUCTURING = frozenset({"routing", "arcs", "names", "classes", "overflow", "words"})


class Network(Tabular):
    """A network of stations, each with its servers and a limited room.

    A unit that is done and finds its next station full stays on its server, and blocks it. A network is immutable,
    hashable and picklable. Stations come in any order, and go by name or by index from 0.

    Each field of a station takes one value for all, one for each station, or a mapping or pandas Series by station.
    It is also an attribute, with a value for each station. docs/model.md lists every field with its range.

    Parameters
    ----------
    arrival_rate : PerStation
        Arrivals from outside, which are lost when the station is full. With ``inf`` it never runs out of work.
    service_rate : PerStation
        The units that one server finishes in a unit of time.
    capacity : PerStation
        The most units that a station holds, counting those in service. ``inf`` sets no limit.
    routing : Routing
        A square matrix, or a mapping ``{(from, to): probability}``. What a station's row lacks of 1 leaves.
    names : sequence of str, optional
        The stations' names.
    servers : PerStation, default 1
        The machines or beds. With ``inf`` no unit waits.
    service_scv : PerStation, default 1
        The variance of the service time over its squared mean. It is 0 for a fixed time, and 1 for an exponential one.
    time_unit : {"s", "min", "h", "d"}, optional
        The unit of bare numbers and of all results. A time may also be text such as ``"8 min"``, and a rate
        ``"12/d"``. If all are, the default is the unit of the first service time.
    classes : mapping, optional
        By name, the words in which a class of units differs, such as ``{"urgent": dict(priority=1, share=0.3)}``.
        docs/classes.md lists them.
    repairers : int, default inf
        The repairs that can go on at once.
    words : mapping, optional
        How reports speak, such as ``{"unit": "patient", "server": "bed"}``.
    **fields : PerStation
        ``interarrival_time``, ``service_time`` and ``waiting_places`` can stand for the first three. A time may be a
        distribution, such as ``{"distribution": "lognormal", "mean": 4, "sd": 3}``. ``mttf`` or ``availability``,
        with ``mttr``, give breakdowns. The others are ``arrival_scv``, ``when_full``, ``scrap``, ``assembles``,
        ``input_places``, ``forks``, ``population``, ``overflow``, ``hold_time``, ``dispatch`` and ``off_duty``.
        ``arrival_rate`` and ``servers`` may be a calendar, such as ``{"every": "24 h", "values": [2, 5, 3]}``.

    Examples
    --------
    >>> import qnfast as qn
    >>> shop = qn.Network(
    ...     names=["saw", "drill", "pack"],
    ...     arrival_rate={"saw": "40/h"},
    ...     service_time=["1 min", "2 min", "45 s"],
    ...     waiting_places=[10, 2, 1],
    ...     routing={("saw", "drill"): 0.4, ("saw", "pack"): 0.6, ("drill", "pack"): 1},
    ... )
    >>> shop.capacity, shop.time_unit
    (array([11.,  3.,  2.]), 'min')
    """

    _core: Core

    def __init__(
        self,
        arrival_rate: "PerStation" = None,
        service_rate: "PerStation" = None,
        capacity: "PerStation" = None,
        routing: "Routing | None" = None,
        *,
        names: Sequence[str] | None = None,
        servers: "PerStation" = 1,
        service_scv: "PerStation" = 1,
        time_unit: str | None = None,
        classes: "ClassWords | None" = None,
        repairers: float = math.inf,
        words: Mapping[str, str] | None = None,
        **fields: "PerStation",
    ) -> None:
        check_words(fields, [*FIELD_OF, "input_places", "overflow"])
        untimed = {word: fields.pop(word, None) for word in ("input_places", "overflow")}
        untimed |= {"repairers": repairers, "words": words}
        if routing is None:
            raise ModelError("give the routing: a matrix, or a mapping {(from, to): probability}, which may be empty")
        leading = {"arrival_rate": arrival_rate, "service_rate": service_rate, "capacity": capacity}
        fields |= {word: values for word, values in leading.items() if values is not None}
        # The default scv must give way to a distribution's own.
        fields |= {"servers": servers} | (
            {} if type(service_scv) is int and service_scv == 1 else {"service_scv": service_scv}
        )
        every, time_unit = in_one_unit(fields | {"classes": classes}, time_unit, names)
        self._core = build_core(
            _stations_of(names, every, routing), every | untimed, routing, time_unit, keeps_idle_loops=False
        )
        _warn_of_doubts(self._core)

    @classmethod
    def line(
        cls,
        service_rate: "PerStation" = None,
        capacity: "PerStation" = None,
        arrival_rate: "PerStation" = math.inf,
        **keywords: "PerStation",
    ) -> Self:
        """Make a network of stations in series.

        Parameters
        ----------
        service_rate, capacity : PerStation
            As in `Network`.
        arrival_rate : PerStation, default inf
            One value feeds the first station. By default that station never runs out of work, unless classes have
            arrivals of their own; one value of theirs feeds it too.
        **keywords : PerStation
            Any other argument of `Network` but the routing.

        Returns
        -------
        Network

        Examples
        --------
        >>> import qnfast as qn
        >>> qn.Network.line(service_time=["40 s", "45 s"], waiting_places=3, names=["turn", "mill"]).arcs
        (('turn', 'mill'),)
        """
        check_words(keywords, [*FIELD_OF, *_WHOLE, "names", "time_unit"])
        fields: dict[str, Any] = {"service_rate": service_rate, "capacity": capacity, **keywords}
        is_fed = "interarrival_time" in fields or classes_have_arrivals(fields.get("classes"))
        if not is_fed or arrival_rate is not math.inf:
            fields["arrival_rate"] = arrival_rate
        names = fields.pop("names", None)
        fields, time_unit = in_one_unit(fields, fields.pop("time_unit", None), names)
        count = _count_stations(names, fields, {})
        if _class_tables(fields):
            fields["classes"] = {name: _fed_first(words or {}) for name, words in fields["classes"].items()}
        routing = {(station, station + 1): 1.0 for station in range(count - 1)}
        return cls(routing=routing, names=names, time_unit=time_unit, **_fed_first(fields))

    @classmethod
    def from_stations(
        cls,
        rows: "Iterable[Mapping[str, object]] | Array",
        *,
        time_unit: str | None = None,
        classes: "ClassWords | None" = None,
        repairers: float = math.inf,
        words: Mapping[str, str] | None = None,
    ) -> Self:
        """Make a network from a row for each station.

        Parameters
        ----------
        rows : iterable of mappings, or DataFrame
            They have the keys of a model file. A DataFrame without a ``to`` column is a line, in the order of its rows.
            A row with a ``class`` gives what that class has of its own at the station.
        time_unit, classes, repairers, words : optional
            As in `Network`.

        Returns
        -------
        Network

        Examples
        --------
        >>> import qnfast as qn
        >>> triage = {"name": "triage", "arrival_rate": 2, "service_rate": 3, "capacity": 5, "to": {"ward": 0.3}}
        >>> ward = {"name": "ward", "service_time": 4, "servers": 4, "waiting_places": 0}
        >>> qn.Network.from_stations([triage, ward]).routing
        {('triage', 'ward'): 0.3}
        """
        kept, given = getattr(rows, "attrs", {}), {"classes": classes, "repairers": repairers, "words": words}
        whole = {word: kept.get(word) if value in (None, math.inf) else value for word, value in given.items()}
        return network_from_records(rows, is_labelled(rows), time_unit or kept.get("time_unit"), True, cls, whole)

    def replace(self, **fields: "PerStation | Routing") -> Self:
        """Make a copy with other values for some fields.

        Parameters
        ----------
        **fields : PerStation or Routing
            Any argument of `Network`. A mapping ``{station: value}`` changes only those stations.
            ``arcs={(from, to): probability}`` changes or adds those arcs, while ``routing`` replaces them all.
            ``time_unit`` converts the model, and the other values given are then in the new unit.
            ``classes`` replaces them all, and ``{(class, station): number}`` changes one value of a class.

        Returns
        -------
        Network

        Examples
        --------
        >>> import qnfast as qn
        >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
        >>> line.replace(capacity={2: 5}).capacity
        array([2., 2., 5., 2.])
        """
        check_words(fields, _REPLACEABLE)
        core, advice = self._core, ""
        if "time_unit" in fields:
            core = _converted(core, check_time_unit(fields.pop("time_unit")))
        if not _TIMED.isdisjoint(fields):
            fields = {word: in_time_unit(word, values, core.time_unit) for word, values in fields.items()}
        if core.layout.rosters or any(holds_calendar(fields[word]) for word in TAKE_CALENDARS if word in fields):
            core = _with_calendars(core, fields)
        is_plain = FIELD_OF.keys() >= fields.keys() and "hold_time" not in fields and not core.layout.classes.names
        if not is_plain or core.layout.rosters:
            fields = _by_stored_word(core, fields)
        if not _RESTRUCTURING.isdisjoint(fields):
            advice = "; routing= replaces every arc, and arcs= changes only those given" * ("routing" in fields)
            changed = _restructured(core, fields)
        else:
            changed = core.changed(*core.read(fields))
        if changed.layout.graph is not core.layout.graph or _closes_an_entry(core, changed):
            _warn_of_unreached(changed, core.unreached(), advice)
        return network_of(changed, type(self))

    def index(self, station: str | int) -> int:
        """Find a station's position in the arrays of a network and of its results.

        Parameters
        ----------
        station : str or int
            Its name or index.

        Returns
        -------
        int

        Examples
        --------
        >>> import qnfast as qn
        >>> qn.Network.line(service_rate=1, capacity=2, names=["turn", "mill"]).index("mill")
        1
        """
        return self._core.stations.index(station)

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._core.stations.names

    @property
    def time_unit(self) -> str | None:
        """Of every time and rate here, and in the results."""
        return self._core.time_unit

    @property
    def labels(self) -> Sequence[str | int]:
        """The names, or the indices where there are none."""
        return self._core.stations.labels

    @property
    def arcs(self) -> tuple[tuple[str | int, str | int], ...]:
        """The (from, to) pairs, by label, sorted by the stations' indices."""
        labels = self.labels
        return tuple((labels[source], labels[target]) for source, target in self._core.layout.pairs)

    @property
    def routing(self) -> dict[tuple[str | int, str | int], float]:
        """The probability of each arc, in the order of `arcs`."""
        return dict(zip(self.arcs, self._core.parameters.routing[0].tolist()))

    @property
    def input_places(self) -> dict[tuple[str | int, str | int], float]:
        """The places of each queue of the stations that assemble."""
        places = input_places_of(self._core, self._core.parameters)[0].tolist()
        return {arc: count for arc, count in zip(self.arcs, places) if count == count}

    @property
    def classes(self) -> dict[str, dict[str, Any]]:
        """What each class has of its own, as `replace` takes it."""
        return self._added().get("classes", {})

    @property
    def overflow(self) -> dict[str | int, Any]:
        """By station: a list of stations, or their probabilities."""
        return self._added().get("overflow", {})

    @property
    def calendars(self) -> dict[str, dict[str | int, dict[str, Any]]]:
        """By field and station, as `replace` takes them. `arrival_rate` has their means, and `servers` their most."""
        layout, found = self._core.layout, dict[str, Any]()
        for word, station in (place for place in layout.calendars if place[0] in TAKE_CALENDARS):
            table = calendar_table(layout, self._core.parameters, word, station)
            found.setdefault(word, {})[self.labels[station]] = table
        return found

    @property
    def repairers(self) -> float:
        return self._core.parameters.repairers.item()

    @property
    def words(self) -> dict[str, str]:
        return (self._core.words or Words())._asdict()

    def _added(self) -> dict[str, Any]:
        return written_back(self._core.layout, self._core.parameters, self.labels.__getitem__)

    if TYPE_CHECKING:

        def __getattr__(self, word: str) -> Floats: ...

    def __len__(self) -> int:
        return len(self.labels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a Network is immutable: use network.replace({name}=...)")
        self.__dict__[name] = value

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles hold the model and not its flattened form, so that they outlive changes to the internals.
        state = self._core.given() | {"routing": _routing_by_index(self._core), "names": self.names}
        return object.__new__, (type(self),), state | {"stations": len(self), "time_unit": self.time_unit}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stations = Stations(state["names"], state.get("stations") or len(state["capacity"]))
        fields = {word: state[word] for word in (*FIELD_OF, "input_places", *_WHOLE) if word in state}
        self._core = build_core(stations, fields, state["routing"], state.get("time_unit"))

    def _table(self, shown: int | None = None) -> Table:
        targets: list[list[str]] = [[] for _ in self.labels]
        for (source, target), probability in _routing_by_index(self._core).items():
            targets[source].append(f"{self.labels[target]}: {_share_text(probability, shown)}")
        columns = {name: getattr(self, name) for name, field in FIELDS.items() if field.version == 1}
        columns["to"] = [", ".join(texts) for texts in targets]
        used = [name for name, field in FIELDS.items() if (getattr(self._core.parameters, name) != field.default).any()]
        used = [name for name in FIELDS if name in used or (name == "mttr" and "mttf" in used)]
        columns |= {name: getattr(self, name) for name in used if FIELDS[name].version == 2}
        # Repairs are the latest to have a shape, and their column comes last.
        for (word, station), shape in sorted(self._core.shapes.items(), key=lambda entry: entry[0][0] in USUAL_SCV):
            usual = {"mttr": "exponential", "hold_time": "constant"}.get(word, "gamma")
            columns.setdefault(word.replace("_time", "") + "_shape", [usual] * len(self))[station] = shape.family
        columns |= {name: getattr(self, name) for name in used if FIELDS[name].version == 3}
        for (source, target), places in self._core.given().get("input_places", {}).items():
            cells = columns.setdefault("input_places", [""] * len(self))
            cells[target] += f"{', ' * bool(cells[target])}{self.labels[source]}: {places:.0f}"
        for (word, station), shape in self._core.shapes.items() if shown is None else ():
            columns.setdefault(word.replace("_time", "") + "_distribution", [None] * len(self))[station] = dict(
                shape.table
            )
        columns |= {name: getattr(self, name) for name in used if FIELDS[name].version > 3}
        for word, tables in self.calendars.items():
            cells = [tables.get(label) for label in self.labels]
            columns[f"{word}_calendar"] = cells if shown is None else [calendar_text(at) if at else "" for at in cells]
        more, summary = added_entries(self.labels, self._added(), shown)
        summary |= {"words": self.words} if self._core.words and shown is None else {}
        return Table("Network", {"station": self.labels, **columns, **more}, summary, time_unit=self.time_unit)

    def _identity(self) -> tuple[Any, ...]:
        parameters, classes = self._core.parameters, self._core.layout.classes
        arrays = vars(parameters)
        if classes.names:  # in one spelling
            steps, arrays = (
                self._core.steps(parameters),
                {name: arrays[name] for name in arrays if "class." not in name},
            )
            arrays |= {f"class.{word}": steps.own_in_any_spelling(word) for word in STEP_WORDS if word in FIELDS}
            arrays |= {"reserve": steps.own("reserve"), "routes": steps.given_way_shares}
        numbers = (  # no NaN would equal itself
            (name, *(value if value == value else None for value in values[0].tolist()))
            for name, values in sorted(arrays.items())
        )
        return (
            self.names,
            self.time_unit,
            tuple(self._core.layout.pairs),
            frozenset(self._core.shapes.items()),
            tuple(
                (place, own[: 2 if place[0] == "servers" else 3]) for place, own in self._core.layout.calendars.items()
            ),
            (classes.names, classes.rerouted, classes.routes, classes.holds, frozenset(classes.overflow.items())),
            frozenset((place, *changes.items()) for place, changes in classes.becomes.items()),
            frozenset(shapes_in_force(classes, parameters).items()),
            *numbers,
        )


def check_network(network: Any) -> None:
    if not isinstance(network, Network):
        raise ModelError(f"expected a qnfast.Network, not {type(network).__name__}")


def core_of(network: Network) -> Core:
    check_network(network)
    return network._core


def network_of(core: Core, kind: Any = Network) -> Any:
    network = object.__new__(kind)
    network.__dict__["_core"] = core
    return network


def network_from_records(
    rows: Any,
    line_by_default: bool,
    time_unit: Any,
    keeps_idle_loops: bool = True,
    kind: Any = Network,
    whole: Mapping[str, Any] | None = None,
) -> Any:
    """`whole` has the words that belong to no station."""
    stations, fields, routing = fields_of_records(rows, line_by_default, whole or {})
    fields, time_unit = in_one_unit(fields, time_unit, stations.names)
    core = build_core(stations, fields, routing, time_unit, keeps_idle_loops)
    _warn_of_doubts(core)
    return network_of(core, kind)


def input_places_of(core: Core, parameters: Parameters) -> Floats:
    """By arc; NaN where it has no queue of its own."""
    return np.where(core.layout.is_input, core.layout.arc_places(parameters), math.nan)


def values_of(parameters: Parameters, word: str) -> np.ndarray:
    """Any word of the vocabulary as users read it: a row per design, or one for all."""
    if word in SPELLINGS:
        return SPELLINGS[word].from_field(
            getattr(parameters, FIELD_OF[word].name), getattr(parameters, SPELLINGS[word].beside)
        )
    values = getattr(parameters, "class.reserve" if word == "reserve" else word)
    if word in FIELDS and FIELDS[word].choices:
        is_flag = True in FIELDS[word].choices and (values <= 1).all()
        return values > 0 if is_flag else np.array(FIELDS[word].choices, object)[values.astype(np.int64)]
    return values.astype(np.int64) if word == "servers" and (values < math.inf).all() else values


def _attribute(word: str) -> Callable[[Network], np.ndarray]:
    def read(network: Network) -> np.ndarray:
        core = network._core
        values = values_of(core.parameters, word)[0].copy()  # the flag on a view could be switched back on
        if word in core.spelt:
            values = np.where(np.isnan(core.spelt[word]), values, core.spelt[word])
        values.flags.writeable = False
        return values

    return read


for _word in FIELD_OF:
    setattr(Network, _word, property(_attribute(_word)))


def _routing_by_index(core: Core) -> dict[tuple[int, int], float]:
    return dict(zip(core.layout.pairs, core.parameters.routing[0].tolist()))


class _Unchecked(Checker):
    """Leaves the rules that involve arcs until the new ones are in place."""

    def arcs(self, parameters: Parameters, rows: Any = None) -> None:
        pass


def _with_calendars(core: Core, fields: dict[str, Any]) -> Core:
    """It takes from `fields` the calendars, and the numbers that replace a calendar of servers."""
    given, is_changed = core.given(), False
    for word in (word for word in TAKE_CALENDARS if word in fields):
        values = core.stations.by_name(word, fields[word])
        if is_calendar(values) or not isinstance(values, Mapping):
            if not holds_calendar(values) and word != "servers":
                continue
            is_one = is_calendar(values) or not isinstance(values, Sized) or not getattr(values, "ndim", 1)
            if not is_one and len(values) != len(core.stations.labels):
                raise ModelError(f"{word} has {len(values)} entries, for {len(core.stations.labels)} stations")
            values = dict(enumerate([values] * len(core.stations.labels) if is_one else values))
        fields[word] = dict(values)
        for key, value in values.items():
            owner, label = key if isinstance(key, tuple) and len(key) == 2 else (None, key)
            is_roster = word == "servers" and owner is None and core.stations.index(label) in core.layout.rosters
            if is_calendar(value) or is_roster:
                if owner is not None:
                    class_index(core.layout.classes.names * (word != "servers"), owner)
                own, station = given["classes"][owner] if owner else given, core.stations.index(label)
                for replaced in ("interarrival_time", "arrival_scv") * (word != "servers"):
                    own.get(replaced, {}).pop(station, None)
                own.setdefault(word, {})[station], is_changed = fields[word].pop(key), True
    for word in FIELDS["capacity"].words if is_changed else ():  # the new servers may need the new room
        for setting in core.read({word: fields.pop(word)})[0] if _is_by_station(fields.get(word)) else ():
            for station, value in zip(setting.indices, setting.values[0].tolist()):
                for spelling in FIELDS["capacity"].words:
                    given.setdefault(spelling, {}).pop(station, None)
                given[word][station] = value
    return build_core(core.stations, given, _routing_by_index(core), core.time_unit) if is_changed else core


def _is_by_station(values: Any) -> bool:
    return values is not None and not (isinstance(values, Mapping) and any(isinstance(key, tuple) for key in values))


def _by_stored_word(core: Core, fields: dict[str, Any]) -> dict[str, Any]:
    """A distribution on an arc changes the layout, so it is left for `_restructured`."""
    found: dict[str, Any] = {}
    for word, values in fields.items():
        if word == "hold_time" and isinstance(values := by_pair(values), Mapping) and not is_one_value(word, values):
            arcs = [key for key in without_arcs(values)[1] if len(key) == 2 and key[0] not in core.layout.classes.names]
            if shaped := {
                core.stations.arc(key): values[key] for key in arcs if _needs_a_column(core, key, values[key])
            }:
                found |= {"shaped holds": shaped} | ({} if "routing" in fields else {"arcs": fields.get("arcs", {})})
                values = {
                    key: time for key, time in values.items() if key not in arcs or core.stations.arc(key) not in shaped
                }
        is_kept = (
            word not in SWEEPABLE and word not in STEP_WORDS or is_one_value(word, values, core.stations.names or ())
        )
        found |= {word: values} if is_kept else by_stored_word(core.layout, core.stations, word, values)
    return found


def _needs_a_column(core: Core, arc: Any, time: Any) -> bool:
    pair = core.stations.arc(arc)
    return is_distribution(time) or not (pair in core.layout.columns or (EVERY, *pair) in core.layout.classes.holds)


def _restructured(core: Core, fields: dict[str, Any]) -> Core:
    """With other arcs or names. Values and `arcs` go by the present names, and a whole routing by the new ones."""
    if "routing" in fields and "arcs" in fields:
        raise ModelError("give routing, which replaces every arc, or arcs, which changes some; not both")
    stations = Stations(fields.pop("names"), len(core.stations.labels)) if "names" in fields else core.stations
    keeps_idle_loops = "routing" not in fields
    routing = fields.pop("routing") if "routing" in fields else _routing_by_index(core)
    if "arcs" in fields:
        arcs = routing_by_name(fields.pop("arcs"), core.stations)
        if not isinstance(arcs, Mapping):
            raise ModelError("arcs must be a mapping {(from, to): probability}")
        routing |= read_routing(arcs, core.stations)
    # The new values need not suit the old arcs.
    unchecked = core._replace(checker=_Unchecked(core.layout))
    # Nor need those that say how units split and join, so they are only put in place.
    later = {word: fields.pop(word) for word in PIECE_WORDS & fields.keys()}
    places = {core.stations.arc(pair): count for pair, count in by_pair(later.pop("input_places", {})).items()}
    whole = {word: fields.pop(word) for word in ("classes", "words") if word in fields}
    overflow, holds = fields.pop("overflow", None), fields.pop("shaped holds", {})
    changed = unchecked.changed(*core.read(fields), is_whole=False)
    changed = changed.with_parameters(changed.resolve(read_settings(core.stations, later)[0]))
    given, arcs = changed.given() | whole, read_routing(routing, stations)
    given["hold_time"] = {
        key: time for key, time in given["hold_time"].items() if key in arcs or key not in core.layout.columns
    } | holds
    if overflow is not None:
        given["overflow"] = given.get("overflow", {}) | overflow_by_index(core.stations, overflow)
    given["input_places"] = {arc: count for arc, count in given.get("input_places", {}).items() if arc in arcs} | places
    return build_core(stations, given, routing, core.time_unit, keeps_idle_loops)


def _converted(core: Core, unit: str | None) -> Core:
    """A model without a unit only gets one, and None only takes it away."""
    if unit is None or core.time_unit in (None, unit):
        return core._replace(time_unit=unit)
    fields = {word: in_time_unit(word, values, unit, core.time_unit) for word, values in core.given().items()}
    return build_core(core.stations, fields, _routing_by_index(core), unit)


def _share_text(probability: float, shown: int | None) -> str:
    """A program gets all the digits."""
    text = f"{probability:.4g}"
    return text if shown is not None or float(text) == probability else repr(probability)


def _closes_an_entry(core: Core, changed: Core) -> bool:
    before, after = core.parameters.arrival_rate, changed.parameters.arrival_rate
    return after is not before and bool(((before > 0) & (after == 0)).any())


def _warn_of_doubts(core: Core) -> None:
    _warn_of_unreached(core, set())
    values = core.parameters
    is_supply = (values.arrival_rate == math.inf) & (values.population == math.inf)
    places = np.subtract(values.capacity, values.servers, where=is_supply, out=np.zeros(is_supply.shape))
    if len(core.stations.labels) > 1 and places.sum() > 2 * (values.capacity - places).sum():
        warn(
            f"station {core.stations.labels[int(places.argmax())]!r} is saturated, so its {places.max():,.0f} waiting "
            "places are always full, and that endless supply is most of the work in process and the lead time; give "
            "it 0 waiting places to leave it out"
        )
    if core.has_steps(values):
        warn_of_idle_words(core.steps(values))
    if idle := np.flatnonzero((core.parameters.mttr > 0) & (core.parameters.mttf == math.inf)).tolist():
        labels = listed(core.stations.labels[station] for station in idle)
        warn(f"station {labels} has mttr but no mttf, so it never fails")


def _warn_of_unreached(core: Core, known: set[int], advice: str = "") -> None:
    if unreached := sorted(core.unreached() - known):
        labels = listed(core.stations.labels[station] for station in unreached)
        is_fed = (
            len(unreached) < len(core.stations.labels)
            if core.layout.classes.names
            else core.parameters.arrival_rate.any()
        )
        cause = "no arc leads there from an entry" if is_fed else "no station has arrivals"
        warn(f"no unit ever reaches station{'s' * (len(unreached) > 1)} {labels}: {cause}{advice}")


def _class_tables(fields: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """None unless all are of the right form, which is checked later."""
    tables = (
        [words or {} for words in classes.values()] if isinstance(classes := fields.get("classes"), Mapping) else []
    )
    return tables if all(isinstance(words, Mapping) for words in tables) else []


def _fed_first(fields: Mapping[str, Any]) -> dict[str, Any]:
    """In a line, one value of arrivals is the first station's."""
    found = dict(fields)
    for word in (word for word in FIELDS["arrival_rate"].words if word in fields):
        values = fields[word]
        if is_one_value(word, values) or (not isinstance(values, Mapping) and _length(word, values) is None):
            found[word] = {0: values}
    return found


def _stations_of(names: Any, fields: Mapping[str, Any], routing: Any) -> Stations:
    orders = {tuple(values.index) for values in fields.values() if is_labelled(values)}
    if names is None and len(orders) > 1 and len({frozenset(order) for order in orders}) == 1:
        warn("the fields are read by position, though their labels come in different orders; give names= to align them")
    return Stations(names, _count_stations(names, fields, routing))


def _length(word: str, values: Any) -> int | None:
    """None for one value, or for a mapping."""
    if values is None or isinstance(values, Mapping) or (word in FIELD_OF and is_one_value(word, values)):
        return None
    if word in FIELD_OF and has_entries(word, values):
        return len(values)
    array = as_numbers(word, values)
    return len(array) if array.ndim else None


def _count_stations(names: Any, fields: Mapping[str, Any], routing: Any) -> int:
    named = [len(names)] if isinstance(names, Sized) and not isinstance(names, str) else []
    given = [entry for table in (fields, *_class_tables(fields)) for entry in table.items() if entry[0] in FIELD_OF]
    # Beside names, a labelled object may hold only some stations.
    lengths = [_length(word, values) for word, values in given if not (named and is_labelled(values))] + named
    if hasattr(routing, "shape"):
        lengths += routing.shape[:1] * (len(routing.shape) == 2)
    elif isinstance(routing, Mapping):
        ends = [end for pair in routing if isinstance(pair, tuple) for end in pair]
        keys = [key for _, values in given if isinstance(values, Mapping) for key in values]
        lengths.append(max((key for key in ends + keys if type(key) is int), default=0) + 1 if keys else None)
    else:
        lengths.append(_length("routing", routing))
    count = next((length for length in lengths if length is not None), 1)
    if not count:
        raise ModelError("a network needs at least one station")
    return count
