"""The model: an acyclic network of stations with finite buffers and blocking after service."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .errors import ModelError
from .graph import Floats, Graph, build_graph
from .parameters import Checker, Parameters, as_numbers
from .routing import Stations, nearest_hint, read_routing
from .tables import Table, Tabular

STATION_FIELDS = ("arrival_rate", "service_rate", "capacity", "servers", "service_scv")


class Network(Tabular):
    """An immutable queueing network, validated and flattened once.

    arrival_rate: Poisson arrivals from outside, lost when the station is full; inf saturates the station.
    service_rate: per server.
    capacity: the most units a station holds, those in service included; inf is unbounded.
    routing: a square matrix, dense or sparse, or a mapping (from, to) -> probability. The rest of a row leaves.
    service_scv: squared coefficient of variation of the service time; only `simulate` takes other values than 1.

    Each station field is one value per station, or one value for all.
    """

    _stations: Stations
    _graph: Graph
    _checker: Checker
    _parameters: Parameters
    _service_scv: Floats
    _exponential: bool

    def __init__(
        self,
        arrival_rate: ArrayLike,
        service_rate: ArrayLike,
        capacity: ArrayLike,
        routing: Any,
        *,
        names: Sequence[str] | None = None,
        servers: ArrayLike = 1,
        service_scv: ArrayLike = 1,
    ) -> None:
        given = (arrival_rate, service_rate, capacity, servers, service_scv)
        fields = {name: as_numbers(name, values) for name, values in zip(STATION_FIELDS, given)}
        self._stations = Stations(names, _count_stations(fields, names, routing))
        probabilities = read_routing(routing, self._stations)
        try:
            self._graph = build_graph(self.labels, list(probabilities))
        except ModelError:
            # An arc that is never taken closes no cycle.
            probabilities = {arc: value for arc, value in probabilities.items() if value != 0}
            self._graph = build_graph(self.labels, list(probabilities))
        self._checker = Checker(self.labels, self._graph)
        arc_row = np.array([list(probabilities.values())], dtype=np.float64)
        self._checker.values("routing", arc_row)
        rows = {name: self._station_row(name, values) for name, values in fields.items()}
        self._set_scv(rows.pop("service_scv"))
        self._parameters = Parameters(**rows, routing=self._checker.rescaled_routing(arc_row))
        self._checker.combination(self._parameters)

    @classmethod
    def line(
        cls, service_rate: ArrayLike, capacity: ArrayLike, arrival_rate: ArrayLike = math.inf, **keywords: Any
    ) -> Self:
        """Stations in series. One `arrival_rate` feeds the first station; by default it is saturated."""
        _check_field_names(keywords, ("names", "servers", "service_scv"))
        given = {"service_rate": service_rate, "capacity": capacity, "arrival_rate": arrival_rate} | keywords
        fields = {name: as_numbers(name, values) for name, values in given.items() if name != "names"}
        count = _count_stations(fields, keywords.get("names"), {})
        arrivals = fields["arrival_rate"]
        if arrivals.ndim == 0:
            arrivals = np.append(arrivals, np.zeros(count - 1))
        return cls(arrivals, service_rate, capacity, {(i, i + 1): 1.0 for i in range(count - 1)}, **keywords)

    def replace(self, **fields: Any) -> Self:
        """A copy with other values for some fields. A mapping {station: value} changes only those stations."""
        _check_field_names(fields, (*STATION_FIELDS, "routing", "names"))
        rows = {name: self._changed_row(name, fields.pop(name)) for name in STATION_FIELDS if name in fields}
        if fields:
            changed = {name: row[0] for name, row in rows.items()}
            return type(self)(**(self._fields() | changed | fields))
        scv = rows.pop("service_scv", None)
        changed_network = self._with(self._parameters._replace(**rows))
        if scv is not None:
            changed_network._set_scv(scv)
        self._checker.combination(changed_network._parameters)
        return changed_network

    def index(self, station: str | int) -> int:
        """The position of a station given by name or index."""
        return self._stations.index(station)

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._stations.names

    @property
    def labels(self) -> Sequence[str | int]:
        """The names, or the indices where there are none."""
        return self._stations.labels

    @property
    def arrival_rate(self) -> Floats:
        return _read_only(self._parameters.arrival_rate[0])

    @property
    def service_rate(self) -> Floats:
        return _read_only(self._parameters.service_rate[0])

    @property
    def capacity(self) -> Floats:
        return _read_only(self._parameters.capacity[0])

    @property
    def servers(self) -> np.ndarray:
        return _read_only(self._parameters.servers[0].astype(np.int64))

    @property
    def service_scv(self) -> Floats:
        return _read_only(self._service_scv[0])

    @property
    def arcs(self) -> tuple[tuple[str | int, str | int], ...]:
        """The (from, to) pairs, by label, sorted by the stations' indices."""
        labels = self.labels
        return tuple((labels[i], labels[j]) for i, j in zip(self._checker.source, self._checker.target))

    @property
    def routing(self) -> dict[tuple[str | int, str | int], float]:
        """The probability of each arc, in the order of `arcs`."""
        return dict(zip(self.arcs, self._parameters.routing[0].tolist()))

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
        return object.__new__, (type(self),), self._fields()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Network.__init__(self, **fields)

    def _table(self, shown: int | None = None) -> Table:
        targets: list[list[str]] = [[] for _ in self.labels]
        for source, ((_, target), probability) in zip(self._checker.source, self.routing.items()):
            targets[source].append(f"{target}: {probability:.4g}")
        columns = {name: getattr(self, name) for name in STATION_FIELDS}
        return Table("Network", {"station": self.labels, **columns, "to": [", ".join(each) for each in targets]})

    def _with(self, parameters: Parameters) -> Self:
        """This graph with one design's parameters, which the caller checks."""
        network = object.__new__(type(self))
        network.__dict__.update(self.__dict__, _parameters=parameters)
        return network

    def _fields(self) -> dict[str, Any]:
        pairs = zip(self._checker.source.tolist(), self._checker.target.tolist())
        routing = dict(zip(pairs, self._parameters.routing[0].tolist()))
        return {name: getattr(self, name).tolist() for name in STATION_FIELDS} | {
            "routing": routing,
            "names": self.names,
        }

    def _identity(self) -> tuple[Any, ...]:
        fields = self._fields()
        return (self.names, tuple(fields["routing"].items()), *(tuple(fields[name]) for name in STATION_FIELDS))

    def _set_scv(self, row: Floats) -> None:
        self._service_scv = row
        self._exponential = bool((row == 1).all())

    def _changed_row(self, name: str, values: Any) -> Floats:
        if isinstance(values, Mapping):
            changes, values = values, getattr(self, name).tolist()
            for station, value in changes.items():
                values[self.index(station)] = value
        return self._station_row(name, as_numbers(name, values))

    def _station_row(self, name: str, values: np.ndarray) -> Floats:
        count = len(self)
        if values.shape not in ((), (count,)):
            raise ModelError(f"{name} has shape {values.shape}; give one value, or one for each of {count} stations")
        row = np.empty((1, count))
        row[0] = values
        self._checker.values(name, row)
        return row


def check_network(network: Any) -> None:
    if not isinstance(network, Network):
        raise ModelError(f"expected a qnfast.Network, not {type(network).__name__}")


def require_exponential(network: Network, method: str) -> None:
    """Refuse a service time distribution that `method` would otherwise ignore."""
    if not network._exponential:
        station = int(np.argmax(network.service_scv != 1))
        raise ModelError(
            f"station {network.labels[station]!r} has service_scv {network.service_scv[station]:g}, but the "
            f"{method} method needs exponential service times (service_scv 1); simulate honours any value"
        )


def _count_stations(fields: dict[str, np.ndarray], names: Any, routing: Any) -> int:
    lengths = [len(values) for values in fields.values() if values.ndim]
    if isinstance(names, Sequence | np.ndarray) and not isinstance(names, str):
        lengths.append(len(names))
    if not isinstance(routing, Mapping):
        lengths.extend((routing if hasattr(routing, "shape") else as_numbers("routing", routing)).shape[:1])
    if 0 in lengths[:1]:
        raise ModelError("a network needs at least one station")
    return lengths[0] if lengths else 1


def _check_field_names(given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise ModelError(f"unknown field {name!r}; {nearest_hint(name, known)}")


def _read_only(values: np.ndarray) -> np.ndarray:
    # A copy, because the flag on a view can be switched back on.
    values = values.copy()
    values.flags.writeable = False
    return values
