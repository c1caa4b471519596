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
from ..model.lowering import Lowered
from ..model.pieces import is_solved_exactly
from ..model.traits import ROUTES, TIMES, TRAITS
from .measures import share
from .symptoms import symptoms

RISKS = ("throughput", "mean numbers", "loss", "waiting times")
_SURVEYED = TIMES | ROUTES
# These are short, since the rows of a sweep's file have them.
UNCHECKED, IMPRECISE = "Unchecked estimate.", "Wider intervals than were asked for."
_WORTH_NAMING = 0.5  # of the gravest hazard
_NO_BLOCKING = 1e-4
_WARD_SERVERS, _WARD_SLOWNESS, _WARD_BLOCKING = 4, 2, 0.04


class DoubtCount(NamedTuple):
    """How many designs are doubtful."""

    designs: float
    is_exact: bool
    which: np.ndarray | None = None  # a mask, if all were judged

    def remark(self, option: str = 'method="calibrated"') -> str:
        """The end of a plain sweep's summary."""
        count = f"{self.designs:,.0f}" if self.is_exact else f"about {float(f'{self.designs:.2g}'):,.0f}"
        doubt = f"; {count} of a kind on which the method can mislead" * (self.designs > 0)
        return f"{doubt}; {option} measures and removes the error"


def doubtful_designs(model: Lowered, method: str, value_of: Callable[[str], Floats]) -> Any:
    return HAZARDS[method](model, value_of).sum(axis=1).max(axis=1) > 1


def cautions(model: Lowered, method: str, value_of: Callable[[str], Floats]) -> tuple[str, ...]:
    """One sentence, or none."""
    if method not in HAZARDS:
        return ()
    hazards = HAZARDS[method](model, lambda name: np.asarray(value_of(name))[None])[0]
    if not (gravest := hazards.sum(axis=0).max()) > 1:
        return ()
    *others, last = (
        risk for risk, hazard in zip(RISKS, hazards.sum(axis=0)) if hazard > min(1, _WORTH_NAMING * gravest)
    )
    risks, station = f"{', '.join(others)} and {last}" if others else last, hazards.max(axis=1).argmax()
    cause = f"mostly due to station {model.layout.labels[station]!r}"
    return (f'The estimate can mislead on {risks}, {cause}; check with method="auto".',)


def station_hazards(layers: list[Floats], inputs: Floats) -> Floats:
    """Each layer is a matrix with its bias as the last row."""
    for layer in layers[:-1]:
        inputs = np.tanh(inputs @ layer[:-1] + layer[-1])
    return np.exp(inputs @ layers[-1][:-1] + layers[-1][-1])


def _learnt_hazards(model: Lowered, value_of: Callable[[str], Floats], has_blocks: bool) -> Floats:
    """A design of a kind that the survey lacked earns a note on every risk, unless it is solved exactly."""
    is_answered = ~np.isnan(value_of("busy_fraction"))
    hazards, is_surveyed = np.zeros((*is_answered.shape, len(RISKS))), model.fit(_SURVEYED)
    if len(rows := np.flatnonzero(is_surveyed)):
        (layers, least), surveyed = _fitted(), model.take(rows)
        hazards[rows] = (
            station_hazards(layers, symptoms(surveyed, lambda name: value_of(name)[rows], has_blocks)) / least
        )
        hazards[rows[_is_exact(surveyed, value_of("full_probability")[rows])]] = 0.0
    if not is_surveyed.all():
        tests = [TRAITS[name].test for name in model.traits.keys() - _SURVEYED]
        is_cause = functools.reduce(np.logical_or, (test(model.given) if test else True for test in tests))
        is_open = ~is_surveyed & ~is_solved_exactly(model.layout, model.given)
        hazards[is_cause & is_open[:, None] & is_answered] = 2.0
        hazards[..., RISKS.index("loss")] *= (is_surveyed | (np.nan_to_num(value_of("loss_fraction")) > 0))[:, None]
    return hazards * is_answered[..., None]


@functools.cache
def _fitted() -> tuple[list[Floats], Floats]:
    fitted = json.loads(resources.files(__package__).joinpath("trust.json").read_text(encoding="utf-8"))
    return [np.array(layer) for layer in fitted["layers"]], np.array(fitted["least_hazard"])


def _is_exact(model: Lowered, full_probability: Floats) -> np.ndarray:
    """Where a theorem says so, however unlike the survey's a network is."""
    values = model.given
    is_exponential = (values.service_scv == 1) & (values.mttf == np.inf)
    is_poisson = (values.arrival_scv == 1).all(axis=1)
    if len(model.network) == 1:  # the birth-death chain, Erlang's loss formula, and that of Pollaczek and Khinchine
        is_known = (
            is_exponential | (values.capacity == values.servers) | ((values.servers == 1) & (values.capacity == np.inf))
        )
        return is_poisson & is_known[:, 0] & np.ones(len(full_probability), bool)
    is_jacksons = (is_exponential | (values.servers == np.inf)) & (full_probability < _NO_BLOCKING)
    return is_poisson & is_jacksons.all(axis=1)


def _behind_a_ward(model: Lowered, value_of: Callable[[str], Floats]) -> Floats:
    """The cluster method's one weakness: blocking in long spells, by a slow station with several servers."""
    values, source, target = model.given, model.layout.source, model.layout.target
    busy, blocked = value_of("busy_fraction"), value_of("blocked_fraction")
    is_ward = (
        (values.servers[:, target] >= _WARD_SERVERS) & (values.capacity[:, target] < np.inf) & (values.routing > 0)
    )
    is_ward = is_ward & (values.service_rate[:, source] > _WARD_SLOWNESS * values.service_rate[:, target])
    feeds_ward = np.zeros(busy.shape[::-1], bool)
    np.logical_or.at(feeds_ward, source, np.broadcast_to(is_ward, (len(busy), len(source))).T)
    hazard = np.nan_to_num(share(blocked, busy + blocked)) * feeds_ward.T / _WARD_BLOCKING
    return hazard[..., None] * np.array([0, 1, 1, 1]) * (len(model.network) > 2)


# Of each method that gives estimates: (designs, stations, risks), over the least that earns a note.
HAZARDS: dict[str, Callable[[Lowered, Callable[[str], Floats]], Floats]] = {
    "decomposition": functools.partial(_learnt_hazards, has_blocks=True),
    "cluster": _behind_a_ward,
    "quick": functools.partial(_learnt_hazards, has_blocks=False),
}
