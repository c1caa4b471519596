"""One class's part of a result."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..display.tables import Interval, Table, Tabular
from ..errors import ModelError
from ..model.network import core_of
from .measures import CLASS_MEASURES, NETWORK_MEASURES, STEP_MEASURES
from .times import TimeDistribution, row_of

OVERVIEW = ("throughput", "loss_fraction", "work_in_process", "lead_time")


class HalfWidths(SimpleNamespace):
    """A half-width for each measure, as an attribute or by name."""

    def __getitem__(self, measure: str) -> Any:
        return getattr(self, measure) if measure in STEP_MEASURES else vars(self)[measure]

    def __getattr__(self, measure: str) -> Any:
        if measure not in STEP_MEASURES or "station_throughput" not in vars(self):
            raise AttributeError(f"there is no half-width of {measure!r}")
        return 0.0 * self.station_throughput  # of a network that has neither


class ByClass(Tabular):
    """One class's figures, as ``by_class[name]`` of a `Solution` or `Solutions` gives them.

    Each of `measures` is an attribute, with the shape that it has there. A unit counts for a class while it is of that
    class, and a share of the servers is of all the station's. docs/classes.md has the details.

    Attributes
    ----------
    name : str
    measures : tuple of str
    half_width : HalfWidths or None
        Those of the 95% intervals.
    """

    def __init__(self, whole: Any, name: str, measures: Iterable[str]) -> None:
        self.name, self.network, self._whole = name, whole.network, whole
        self.measures = tuple(measure for measure in CLASS_MEASURES if f"{name}.{measure}" in measures)
        vars(self).update({measure: getattr(whole, f"{name}.{measure}") for measure in self.measures})
        widths = whole.half_width
        self.half_width = widths and HalfWidths(**{measure: widths[f"{name}.{measure}"] for measure in self.measures})

    def __getattr__(self, measure: str) -> Any:
        hint = ": it was not among this sweep's measures" if measure in CLASS_MEASURES else ""
        raise AttributeError(f"a class has no {measure!r}{hint}")

    def waiting_distribution(self, station: str | int) -> TimeDistribution:
        """Give the distribution of its time in a station's queue, as `Solution.waiting_distribution` does."""
        return recorded(self._whole, f"{self.name}.waiting_time", station)

    def admission_distribution(self, station: str | int) -> TimeDistribution:
        """Give the distribution of its wait for admission, as `Solution.admission_distribution` does."""
        return recorded(self._whole, f"{self.name}.admission_wait", station)

    def lead_time_distribution(self) -> TimeDistribution:
        """Give the distribution of a unit's time in this class, as `Solution.lead_time_distribution` does."""
        return recorded(self._whole, f"{self.name}.lead_time", None)

    def _table(self, shown: int | None = None) -> Table:
        title, unit, labels = f"Class {self.name!r} ({self._whole.method})", self.network.time_unit, self.network.labels
        found = {name: getattr(self, name) for name in self.measures if shown is None or np.any(getattr(self, name))}
        found |= {f"{name}_half_width": self.half_width[name] for name in found if self.half_width}
        totals = {name: found.pop(name) for name in list(found) if name.removesuffix("_half_width") in NETWORK_MEASURES}
        if hasattr(self._whole, "index"):
            columns = {f"{name}[{label}]": column for name in found for label, column in zip(labels, found[name].T)}
            return Table(
                title,
                {
                    getattr(self._whole, "axis", "design"): self._whole.index,
                    **totals,
                    **({} if shown and totals else columns),
                },
                time_unit=unit,
            )
        for name in [name for name in totals if shown is not None and f"{name}_half_width" in totals]:
            totals[name] = Interval(totals[name], totals.pop(f"{name}_half_width"))
        return Table(title, {"station": labels, **found}, totals, time_unit=unit)


class Classes(dict[str, ByClass]):
    def __missing__(self, name: str) -> ByClass:
        raise KeyError(f"unknown class {name!r}; the network has {', '.join(map(repr, self)) or 'none'}")


def by_class(whole: Any, measures: Iterable[str]) -> Classes:
    names = set(measures)
    return Classes({name: ByClass(whole, name, names) for name in core_of(whole.network).layout.classes.names})


def recorded(solution: Any, measure: str, station: str | int | None) -> TimeDistribution:
    times, row = getattr(solution, "times", None) or {}, row_of(solution.network, measure, station)
    if row not in times:
        raise ModelError("only simulate(network, distributions=True) records distributions of times")
    return times[row]


def overview(classes: Classes) -> Table:
    """For a person: a row for each class of one design."""
    parts = list(classes.values())
    columns = {
        name: Interval([getattr(part, name) for part in parts], [part.half_width[name] for part in parts])
        for name in OVERVIEW
    }
    return Table("", {"class": list(classes), **columns}, time_unit=parts[0].network.time_unit)
