"""How old the services in hand are at the start.

At a random time, the long ones are over-represented. Where a station has many servers, fresh services would take as
long as the longest to become like that. So its first services are instead what is left of one at a random time, and
there are as many of them as the station usually has at work.
"""

import math

import numpy as np

from ...model.distributions import PHASE_TYPES, Shape
from ...model.graph import Floats
from ...model.phases import Phases
from .cohort import Cohort
from .times import Law

_MOST_AGED = 100_000
_AGES = 4  # keeps these random numbers apart from the streams of the same seed


class Ages:
    """Designs with the same law at a station share their draws."""

    def __init__(self, cohort: Cohort, seed: np.random.SeedSequence, replications: int) -> None:
        self._cohort, self._seed, self._replications = cohort, seed, replications
        self._draws: dict[tuple[int, Law, int], tuple[Floats, Floats, Floats]] = {}
        values = cohort.values
        has_memory = (values.service_scv != 1) | (values.mttf < math.inf)
        has_memory[:, [station for word, station in cohort.shapes if word == "service_time"]] = True
        # Without chance, the servers of a saturated station are meant to keep in step.
        keeps_step = cohort.is_deterministic[:, None] & cohort.saturated
        self.may_differ = (values.servers > 1) & ~cohort.is_instant & ~keeps_step
        self.places = np.argwhere(has_memory & self.may_differ).tolist()

    def first_times(self, design: int, station: int, busy: np.ndarray | int = 0) -> Floats:
        """(replications, services), over the mean time of work, and 0 beyond each one's last.

        Further servers that are `busy` at the start get a part of a mean time, so that they do not keep in step.
        """
        cohort, law = self._cohort, self._cohort.service_law(design, station)
        return self.of_law(design, station, law, cohort.mean_at_work[design, station], busy, station)

    def of_law(self, design: int, station: int, law: Law, mean: float, busy: np.ndarray | int, stream: int) -> Floats:
        """Likewise for a part of a station's services, of which so many are in hand on average."""
        cohort, servers = self._cohort, self._cohort.values.servers[design, station]
        size = int(
            min(servers, mean + 6 * math.sqrt(mean) + 6 + np.max(busy) if servers == math.inf else servers, _MOST_AGED)
        )
        if (key := (stream, law, size)) not in self._draws:
            seed = np.random.SeedSequence(self._seed.entropy, spawn_key=(*self._seed.spawn_key, _AGES, stream))
            random, shape = np.random.default_rng(seed), (self._replications, size)
            self._draws[key] = (
                random.standard_normal((shape[0], 1)),
                _remainders(law, random, shape),
                random.random(shape),
            )
        luck, remainders, parts = self._draws[key]
        aged = (mean + math.sqrt(mean) * luck * ~cohort.saturated[design, station]) * ~cohort.is_deterministic[design]
        numbers = np.arange(size) + 0.5
        return np.where(numbers < aged, remainders, parts * (numbers < np.reshape(busy, (-1, 1))))


def _remainders(law: Law, random: np.random.Generator, size: tuple[int, ...]) -> Floats:
    """What is left of a service, with its repairs, at a random time."""
    repairs = law.failures * law.repair
    times = _remainders_of(law.shape, law.scv, random, size) * (1 + repairs)
    if repairs:
        stops = _remainders_of(law.repair_shape, law.repair_shape.scv if law.repair_shape else 1.0, random, size)
        times += law.repair * stops * (random.random(size) * (1 + repairs) < repairs)
    return times


def _remainders_of(shape: Shape | None, scv: float, random: np.random.Generator, size: tuple[int, ...]) -> Floats:
    """An even part of a time drawn in proportion to its length. Gamma stands in for the families with short tails."""
    family, values = (shape.family, np.array(shape.values)) if shape else ("gamma", np.zeros(0))
    if shape and family in PHASE_TYPES:
        initial, generator = Phases.unpacked(shape.values)
        stays = np.maximum(np.linalg.solve(-generator.T, initial), 0)
        means = np.linalg.solve(-generator, np.ones(len(initial)))
        return random.exponential(random.choice(means, size, p=stays / stays.sum()))
    if family == "lognormal":
        lengths = random.lognormal(values[0] + values[1] ** 2, values[1], size)
    elif family == "weibull":
        lengths = values[0] * random.gamma(1 + values[1], size=size) ** values[1]
    elif family == "pareto":
        lengths = values[0] * np.exp(random.exponential(values[1] / (1 - values[1]), size))
    elif family == "observed":
        lengths = random.choice(values, size, p=values / values.sum())
    else:
        lengths = random.gamma(1 + 1 / scv, scv, size) if scv > 1e-14 else np.ones(size)
    return lengths * random.random(size)
