"""Whether an approximation is likely to mislead, and on which measures.

Each station adds a hazard for each risk, as a small neural network of its `symptoms`; the chance that the estimate
is far off is 1 - exp(-their sum). benches/train_notes.py fits the weights, and the hazard at which a note is given, to
simulations of seeded networks.
"""

import functools
import json
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ..model.graph import Floats
from ..model.network import Network, core_of
from ..model.parameters import Parameters
from ..model.pieces import has_pieces, is_solved_exactly
from .measures import share
from .symptoms import symptoms

RISKS = ("throughput", "mean numbers", "loss", "waiting times")
DOUBTED_METHODS = ("decomposition", "cluster")
# These are short, since the rows of a sweep's file have them.
UNCHECKED, IMPRECISE = "Unchecked estimate.", "Wider intervals than were asked for."
_WORTH_NAMING = 0.5  # of the gravest hazard
_NO_BLOCKING = 1e-4
_WARD_SERVERS, _WARD_SLOWNESS, _WARD_BLOCKING = 4, 2, 0.04


class DoubtCount(NamedTuple):
    """How many designs are doubtful."""

    designs: float
    is_exact: bool

    def remark(self, option: str = 'method="calibrated"') -> str:
        """The end of a plain sweep's summary."""
        count = f"{self.designs:,.0f}" if self.is_exact else f"about {float(f'{self.designs:.2g}'):,.0f}"
        doubt = f"; {count} of a kind on which the method can mislead" * (self.designs > 0)
        return f"{doubt}; {option} measures and removes the error"


def doubtful_designs(network: Network, method: str, parameters: Parameters, value_of: Callable[[str], Floats]) -> Any:
    return _hazards(network, method, parameters, value_of).sum(axis=1).max(axis=1) > 1


def cautions(network: Network, method: str, value_of: Callable[[str], Floats]) -> tuple[str, ...]:
    """One sentence, or none."""
    hazards = _hazards(network, method, core_of(network).parameters, lambda name: np.asarray(value_of(name))[None])[0]
    if not (gravest := hazards.sum(axis=0).max()) > 1:
        return ()
    *others, last = (risk for risk, each in zip(RISKS, hazards.sum(axis=0)) if each > min(1, _WORTH_NAMING * gravest))
    risks, station = f"{', '.join(others)} and {last}" if others else last, hazards.max(axis=1).argmax()
    cause = f"mostly due to station {network.labels[station]!r}"
    return (f'The estimate can mislead on {risks}, {cause}; check with method="auto".',)


def station_hazards(layers: list[Floats], inputs: Floats) -> Floats:
    """Each layer is a matrix with its bias as the last row."""
    for layer in layers[:-1]:
        inputs = np.tanh(inputs @ layer[:-1] + layer[-1])
    return np.exp(inputs @ layers[-1][:-1] + layers[-1][-1])


def _hazards(network: Network, method: str, each: Parameters, value_of: Callable[[str], Floats]) -> Floats:
    """(designs, stations, risks), over the least that earns a note."""
    is_answered = ~np.isnan(value_of("busy_fraction"))
    if method == "cluster":
        return _behind_a_ward(network, each, value_of)[..., None] * np.array([0, 1, 1, 1]) * (len(network) > 2)
    if (with_pieces := has_pieces(each)).any():
        return (
            _with_pieces(network, each, value_of, np.broadcast_to(with_pieces, len(is_answered)))
            * is_answered[..., None]
        )
    layers, least = _fitted()
    is_open = is_answered & ~_is_exact(network, each, value_of)[:, None]
    return station_hazards(layers, symptoms(network, each, value_of)) / least * is_open[..., None]


def _with_pieces(network: Network, each: Parameters, value_of: Callable[[str], Floats], has_any: np.ndarray) -> Floats:
    """Their queues are so rough that all but the exact ones earn a note."""
    hazards = np.zeros((len(has_any), len(network), len(RISKS)))
    is_joint = (each.assembles > 0) | (each.forks > 0) | (each.population < np.inf)
    can_lose = np.nan_to_num(value_of("loss_fraction")) > 0
    risks = np.column_stack([np.ones((len(has_any), 2)), can_lose, np.ones(len(has_any))])
    hazards += (
        2 * is_joint[..., None] * risks[:, None] * ~is_solved_exactly(core_of(network).checker, each)[:, None, None]
    )
    if len(rest := np.flatnonzero(~has_any)):
        hazards[rest] = _hazards(network, "decomposition", each.take(rest), lambda name: value_of(name)[rest])
    return hazards


@functools.cache
def _fitted() -> tuple[list[Floats], Floats]:
    fitted = json.loads(resources.files(__package__).joinpath("trust.json").read_text(encoding="utf-8"))
    return [np.array(layer) for layer in fitted["layers"]], np.array(fitted["least_hazard"])


def _is_exact(network: Network, each: Parameters, value_of: Callable[[str], Floats]) -> np.ndarray:
    """Where a theorem says so, however unlike the survey's a network is."""
    is_exponential = (each.service_scv == 1) & (each.mttf == np.inf)
    is_poisson = (each.arrival_scv == 1).all(axis=1)
    if len(network) == 1:  # the birth-death chain, Erlang's loss formula, and that of Pollaczek and Khinchine
        is_known = is_exponential | (each.capacity == each.servers) | ((each.servers == 1) & (each.capacity == np.inf))
        return is_poisson & is_known[:, 0] & np.ones(len(value_of("busy_fraction")), bool)
    is_jacksons = (is_exponential | (each.servers == np.inf)) & (value_of("full_probability") < _NO_BLOCKING)
    return is_poisson & is_jacksons.all(axis=1)


def _behind_a_ward(network: Network, each: Parameters, value_of: Callable[[str], Floats]) -> Floats:
    """The cluster method's one weakness: blocking in long spells, by a slow station with several servers."""
    source, target = core_of(network).checker.source, core_of(network).checker.target
    busy, blocked = value_of("busy_fraction"), value_of("blocked_fraction")
    is_ward = (each.servers[:, target] >= _WARD_SERVERS) & (each.capacity[:, target] < np.inf) & (each.routing > 0)
    is_ward = is_ward & (each.service_rate[:, source] > _WARD_SLOWNESS * each.service_rate[:, target])
    feeds_ward = np.zeros(busy.shape[::-1], bool)
    np.logical_or.at(feeds_ward, source, np.broadcast_to(is_ward, (len(busy), len(source))).T)
    return np.nan_to_num(share(blocked, busy + blocked)) * feeds_ward.T / _WARD_BLOCKING
