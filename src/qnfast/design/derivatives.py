"""How a measure answers to each station's rates and room."""

import math
from dataclasses import dataclass

import numpy as np

from ..display.tables import Table, Tabular, source_of
from ..embedding.box import Box, own_values
from ..embedding.picks import Pick, read_picks
from ..embedding.slopes import TOLERANCE, jacobian
from ..embedding.solver import Solver
from ..errors import ModelError
from ..methods.protocol import Request
from ..methods.registry import DEFAULT, prepare
from ..methods.watch import Watch
from ..model.bounds import conserves_units
from ..model.fields import LARGEST_CAPACITY, LARGEST_RATE
from ..model.graph import Floats
from ..model.hints import Measure
from ..model.network import Network, check_network, core_of
from ..results.measures import MORE_IS_BETTER
from ..results.solution import Solution
from ..solving.single import solve

_BY_SIMULATION = "; the jacobian of a calibrated evaluator gives such slopes by simulation"


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Tabular):
    """What each station could add to a measure, as `sensitivity` returns it.

    Attributes
    ----------
    throughput : float
        That of the network as it is.
    service_rate, arrival_rate : ndarray
        The derivatives of the measure by each station's rates.
    capacity : ndarray
        Its change from one more place at each station.
    bottleneck : str or int
        The station where 1% more speed improves it most, or the busiest if none gains anything.
    notes : tuple of str
        Those of the estimate that the derivatives come from.
    measure, value : str and float
        The measure's label, and its value as the network is.
    """

    network: Network
    throughput: float
    service_rate: Floats
    arrival_rate: Floats
    capacity: Floats
    bottleneck: str | int
    notes: tuple[str, ...] = ()
    measure: str = "throughput"
    value: float = math.nan

    def _table(self, shown: int | None = None) -> Table:
        columns = {name: getattr(self, name) for name in ("service_rate", "arrival_rate", "capacity")}
        summary = {"throughput": self.throughput, "bottleneck": self.bottleneck}
        title = "Throughput gained per unit of each rate, and from one more place"
        unit = self.network.time_unit
        if self.measure != "throughput":
            title = f"Change in {self.measure} per unit of each rate, and from one more place"
            summary[self.measure] = self.value
            if shown is not None:  # under the fields' own names they would be shown as rates
                columns = dict(zip(("per service rate", "per arrival rate", "per place"), columns.values()))
        elif unit and shown is not None:
            # The first two are ratios of rates, and the third is a rate.
            columns = {"per service rate": self.service_rate, "per arrival rate": self.arrival_rate}
            columns["added_throughput"] = self.capacity
        source = source_of("decomposition", self.notes)
        summary |= {} if shown is None else source
        return Table(title, {"station": self.network.labels, **columns}, summary, time_unit=unit, source=source)


def sensitivity(network: Network, measure: "Measure" = "throughput", *, threads: int | None = None) -> Sensitivity:
    """Find the bottleneck, and what more speed or one more place at each station would add to a measure.

    The derivatives are those of the decomposition, as `Evaluator.jacobian` finds them.

    Parameters
    ----------
    network : Network
        The model.
    measure : str or tuple, default "throughput"
        A measure of the network, or ``(name, station)``.
    threads : int, optional
        By default there is one for each core.

    Returns
    -------
    Sensitivity

    Notes
    -----
    An arrival rate of 0 has the derivative for a rise. It is 0 for the arrivals of a saturated station. It is NaN
    where a station cannot take any without becoming unstable, or has none in a network with assembly, forks or a
    population.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> gains = qn.sensitivity(line)
    >>> gains.bottleneck, gains.capacity.round(3)
    (2, array([0.   , 0.018, 0.033, 0.017]))
    """
    check_network(network)
    core_of(network).check_taken(DEFAULT.taker._replace(advice=lambda traits: _BY_SIMULATION))
    (pick, *others), solution = read_picks(network, measure), solve(network, tol=TOLERANCE)
    if others:
        raise ModelError(f"sensitivity takes one measure; give {pick.name} as ({pick.name!r}, station)")
    # Where little is lost, the loss rate holds digits that the throughput rounds away.
    is_lost_or_served = (network.arrival_rate < math.inf).all() and not solution.scrap_rate and conserves_units(network)
    by_loss = pick.name == "throughput" and is_lost_or_served and solution.loss_rate < solution.throughput
    found = _slopes(solution, Pick("loss_rate") if by_loss else pick, threads)
    if by_loss:
        found = {word: (word == "arrival_rate") - slopes for word, slopes in found.items()}
    value = getattr(solution, pick.name) if pick.station is None else float(getattr(solution, pick.name)[pick.station])
    gain = np.nan_to_num(found["service_rate"] * np.where(network.service_rate < math.inf, network.service_rate, 0))
    gain *= 1 if pick.name in MORE_IS_BETTER else -1
    bottleneck = (gain if gain.max() > 1e-9 * value else solution.busy_fraction).argmax()
    label = network.labels[int(bottleneck)]
    return Sensitivity(
        network,
        solution.throughput,
        found["service_rate"],
        found["arrival_rate"],
        found["capacity"],
        label,
        solution.notes,
        pick.label(network),
        value,
    )


def _slopes(solution: Solution, pick: Pick, threads: int | None) -> dict[str, Floats]:
    network = solution.network
    is_varied = {
        "service_rate": network.service_rate < math.inf,
        "arrival_rate": (network.arrival_rate < math.inf) & ((network.arrival_rate > 0) | conserves_units(network)),
        "capacity": network.capacity < LARGEST_CAPACITY,
    }
    found = {word: np.zeros(len(network)) for word in is_varied}
    found["arrival_rate"][network.arrival_rate == 0] = math.nan
    if not (
        variables := [(word, station) for word, mask in is_varied.items() for station in np.flatnonzero(mask).tolist()]
    ):
        return found
    x, stations = own_values(network, variables), [station for _, station in variables]
    # The bounds' width is the scale of a rate that is 0.
    scale = np.minimum(network.service_rate, solution.throughput or math.inf).clip(max=LARGEST_RATE)[stations]
    box, request = Box(network, variables, np.column_stack([x, x + scale])), Request(DEFAULT.name, (pick.name,))
    solver = Solver(box, [pick], prepare(box.designs(x[None]), request, Watch()), threads)
    for (word, station), slope in zip(variables, jacobian(solver, x)[0].tolist()):
        found[word][station] = slope
    return found
