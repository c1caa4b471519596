"""What a calibrated sweep learnt."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..display.tables import Table, Tabular


@dataclass(frozen=True, repr=False)
class Calibration(Tabular):
    """What a calibrated sweep learnt.

    Attributes
    ----------
    designs : int
        How many were simulated.
    error_before, error_after : dict of str to float
        Each measure's mean relative error, before and after the correction.

    Notes
    -----
    The errors are of designs held out of the fit, without the noise of their runs. A measure of a station is averaged
    over the stations, and a small one is taken relative to a hundredth of its natural scale.
    """

    designs: int
    error_before: dict[str, float]
    error_after: dict[str, float]

    def remark(self, measures: Sequence[str]) -> str:
        """For a sweep's summary."""
        changes = (
            f"of {name.replace('_', ' ')} from {self.error_before[name]:.2%} to {self.error_after[name]:.2%}"
            for name in measures
        )
        return f"{self.designs:,} were simulated, which took the mean error {', and '.join(changes)}"

    def _table(self, shown: int | None = None) -> Table:
        errors = {name: list(getattr(self, name).values()) for name in ("error_before", "error_after")}
        columns = errors if shown is None else {name: [f"{error:.2%}" for error in errors[name]] for name in errors}
        title = "Calibration: mean relative error on designs held out of the fit"
        return Table(title, {"measure": list(self.error_before), **columns}, {"designs": self.designs})
