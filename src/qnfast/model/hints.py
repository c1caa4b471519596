"""Names for what the public functions take. Signatures quote them, so that `help` shows the name and not its parts."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol, SupportsFloat, TypeAlias


class Array(Protocol):
    """A NumPy array, a SciPy sparse matrix, or a pandas Series or DataFrame."""

    @property
    def shape(self) -> Any: ...


class SciPyDistribution(Protocol):
    """Such as scipy.stats.lognorm(0.5, scale=4)."""

    def cdf(self, time: Any, /) -> Any: ...


# A station is its name or its index. Keys are left open, since no type of mapping covers both kinds.
Station: TypeAlias = str | int
Amount: TypeAlias = SupportsFloat | str  # a number, or text such as "8 min" or "12/d"
Distribution: TypeAlias = Mapping[str, object] | SciPyDistribution
Value: TypeAlias = Amount | Distribution | None

# One value for all, one for each station, or a mapping by station.
PerStation: TypeAlias = Value | Iterable[Value] | Mapping[Any, Value] | Array
# The same with a leading axis of designs.
PerDesign: TypeAlias = PerStation | Iterable[PerStation] | Mapping[Any, PerStation]
# The values to try, by station or by (from, to).
Choices: TypeAlias = Mapping[Any, Iterable[Amount] | Amount] | Array
# A square matrix, or probabilities by (from, to).
Routing: TypeAlias = Iterable[Iterable[SupportsFloat]] | Mapping[Any, SupportsFloat] | Array
# By the name of each class, its words.
ClassWords: TypeAlias = Mapping[str, Mapping[str, Any] | None]

# "throughput", or ("mean_number", "ward").
Measure: TypeAlias = str | tuple[str, Station]
Measures: TypeAlias = Measure | Iterable[Measure]
# (low, high) for all stations, a pair for each, or a mapping by station or by (from, to).
Bounds: TypeAlias = Iterable[Amount] | Iterable[Iterable[Amount]] | Mapping[Any, Iterable[Amount]] | Array | None
# One for each design.
Scores: TypeAlias = Iterable[SupportsFloat] | Array
# Bounds by measure, by "cost", or by a quantile such as ("admission_wait", "ward", 0.95).
Limits: TypeAlias = Mapping[Any, Amount]
