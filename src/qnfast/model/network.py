"""The model: a network of stations with finite buffers and blocking after service."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..display.tables import Table, Tabular
from ..display.units import power_of
from ..errors import ModelError, listed, warn
from .arguments import as_numbers
from .checker import Checker
from .core import Core, build_core
from .fields import ARC_WORDS, FIELD_OF, FIELDS, SPELLINGS, check_words
from .graph import Floats
from .hints import Array, PerStation, Routing
from .parameters import Parameters
from .pieces import PIECE_WORDS
from .reading import has_entries, is_one_value, read_settings
from .records import fields_of_records
from .routing import by_pair, read_routing, routing_by_name
from .stations import Stations, is_labelled
from .units import check_time_unit, in_one_unit, in_time_unit

_TIMED = frozenset(filter(power_of, FIELD_OF))
_REPLACEABLE = (*FIELD_OF, *ARC_WORDS, "arcs", "names", "time_unit")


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
    **fields : PerStation
        ``interarrival_time``, ``service_time`` and ``waiting_places`` can stand for the first three. A time may be a
        distribution, such as ``{"distribution": "lognormal", "mean": 4, "sd": 3}``. ``mttf`` or ``availability``,
        with ``mttr``, give breakdowns. The others are ``arrival_scv``, ``when_full``, ``scrap``, ``assembles``,
        ``input_places``, ``forks`` and ``population``.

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
        **fields: "PerStation",
    ) -> None:
        check_words(fields, [*FIELD_OF, "input_places"])
        by_arc = {"input_places": fields.pop("input_places", None)}
        if routing is None:
            raise ModelError("give the routing: a matrix, or a mapping {(from, to): probability}, which may be empty")
        leading = {"arrival_rate": arrival_rate, "service_rate": service_rate, "capacity": capacity}
        fields |= {word: values for word, values in leading.items() if values is not None}
        # The default scv must give way to a distribution's own.
        fields |= {"servers": servers} | (
            {} if type(service_scv) is int and service_scv == 1 else {"service_scv": service_scv}
        )
        fields, time_unit = in_one_unit(fields, time_unit, names)
        self._core = build_core(
            _stations_of(names, fields, routing), fields | by_arc, routing, time_unit, keeps_idle_loops=False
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
            One value feeds the first station. By default that station never runs out of work.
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
        check_words(keywords, [*FIELD_OF, "names", "time_unit"])
        fields: dict[str, Any] = {"service_rate": service_rate, "capacity": capacity, **keywords}
        if "interarrival_time" not in fields or arrival_rate is not math.inf:
            fields["arrival_rate"] = arrival_rate
        names = fields.pop("names", None)
        fields, time_unit = in_one_unit(fields, fields.pop("time_unit", None), names)
        count = _count_stations(names, fields, {})
        for word in FIELDS["arrival_rate"].words:
            if word in fields and (
                is_one_value(word, fields[word])
                or (not isinstance(fields[word], Mapping) and _length(word, fields[word]) is None)
            ):
                fields[word] = {0: fields[word]}
        routing = {(station, station + 1): 1.0 for station in range(count - 1)}
        return cls(routing=routing, names=names, time_unit=time_unit, **fields)

    @classmethod
    def from_stations(cls, rows: "Iterable[Mapping[str, object]] | Array", *, time_unit: str | None = None) -> Self:
        """Make a network from a row for each station.

        Parameters
        ----------
        rows : iterable of mappings, or DataFrame
            They have the keys of a model file. A DataFrame without a ``to`` column is a line, in the order of its rows.
        time_unit : {"s", "min", "h", "d"}, optional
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
        time_unit = time_unit or getattr(rows, "attrs", {}).get("time_unit")
        return network_from_records(rows, is_labelled(rows), time_unit, kind=cls)

    def replace(self, **fields: "PerStation | Routing") -> Self:
        """Make a copy with other values for some fields.

        Parameters
        ----------
        **fields : PerStation or Routing
            Any argument of `Network`. A mapping ``{station: value}`` changes only those stations.
            ``arcs={(from, to): probability}`` changes or adds those arcs, while ``routing`` replaces them all.
            ``time_unit`` converts the model, and the other values given are then in the new unit.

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
        if "routing" in fields or "arcs" in fields or "names" in fields:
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
        fields = {word: state[word] for word in (*FIELD_OF, "input_places") if word in state}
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
        for (word, station), shape in sorted(self._core.shapes.items(), key=lambda entry: entry[0][0] == "mttr"):
            usual = "exponential" if word == "mttr" else "gamma"
            columns.setdefault(word.replace("_time", "") + "_shape", [usual] * len(self))[station] = shape.family
        columns |= {name: getattr(self, name) for name in used if FIELDS[name].version == 3}
        for (source, target), places in self._core.given().get("input_places", {}).items():
            cells = columns.setdefault("input_places", [""] * len(self))
            cells[target] += f"{', ' * bool(cells[target])}{self.labels[source]}: {places:.0f}"
        for (word, station), shape in self._core.shapes.items() if shown is None else ():
            columns.setdefault(word.replace("_time", "") + "_distribution", [None] * len(self))[station] = dict(
                shape.table
            )
        return Table("Network", {"station": self.labels, **columns}, time_unit=self.time_unit)

    def _identity(self) -> tuple[Any, ...]:
        numbers = (tuple(values[0].tolist()) for values in vars(self._core.parameters).values())
        return (
            self.names,
            self.time_unit,
            tuple(self._core.layout.pairs),
            frozenset(self._core.shapes.items()),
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
    rows: Any, line_by_default: bool, time_unit: Any, keeps_idle_loops: bool = True, kind: Any = Network
) -> Any:
    stations, fields, routing = fields_of_records(rows, line_by_default)
    by_arc = {"input_places": fields.pop("input_places")}
    fields, time_unit = in_one_unit(fields, time_unit, stations.names)
    core = build_core(stations, fields | by_arc, routing, time_unit, keeps_idle_loops)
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
    values = getattr(parameters, word)
    if word in FIELDS and FIELDS[word].choices:
        return np.array(FIELDS[word].choices, dtype=bool if True in FIELDS[word].choices else object)[
            values.astype(np.int64)
        ]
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
    changed = unchecked._replace(traits={}).changed(*read_settings(core.stations, fields))
    changed = changed.with_parameters(changed.resolve(read_settings(core.stations, later)[0]))
    given, arcs = changed.given(), read_routing(routing, stations)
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
    if idle := np.flatnonzero((core.parameters.mttr > 0) & (core.parameters.mttf == math.inf)).tolist():
        labels = listed(core.stations.labels[station] for station in idle)
        warn(f"station {labels} has mttr but no mttf, so it never fails")


def _warn_of_unreached(core: Core, known: set[int], advice: str = "") -> None:
    if unreached := sorted(core.unreached() - known):
        labels = listed(core.stations.labels[station] for station in unreached)
        cause = "no arc leads there from an entry" if core.parameters.arrival_rate.any() else "no station has arrivals"
        warn(f"no unit ever reaches station{'s' * (len(unreached) > 1)} {labels}: {cause}{advice}")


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
    # Beside names, a labelled object may hold only some stations.
    lengths = [_length(word, values) for word, values in fields.items() if not (named and is_labelled(values))] + named
    if hasattr(routing, "shape"):
        lengths += routing.shape[:1] * (len(routing.shape) == 2)
    elif isinstance(routing, Mapping):
        ends = [end for pair in routing if isinstance(pair, tuple) for end in pair]
        keys = [key for values in fields.values() if isinstance(values, Mapping) for key in values]
        lengths.append(max((key for key in ends + keys if type(key) is int), default=0) + 1 if keys else None)
    else:
        lengths.append(_length("routing", routing))
    count = next((length for length in lengths if length is not None), 1)
    if not count:
        raise ModelError("a network needs at least one station")
    return count
