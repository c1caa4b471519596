"""Fit the weights behind the notes on trust: python -m benches.train_notes [EACH].

The networks are those of `kinds.py` with seed 1, which `trust.py` does not report on. Their simulated figures are kept
under build/, so a run that is stopped goes on from there.
"""

import itertools
import json
import sys
import warnings

import numpy as np

import qnfast as qn
from qnfast.model.likeness import likeness_of
from qnfast.model.lowering import lower
from qnfast.results.symptoms import symptoms
from qnfast.results.trust import station_hazards

from .kinds import SURVEYED
from .release import ROOT
from .trust import LIMITS, cases, errors_of

SEED, _BY_QUICK = 1, ", by quick"
HIDDEN, STEPS, DECAY = (40, 24), 80_000, 0.15
CAUGHT = 0.945  # of the networks that are kept back from the fit, and on which the default method misleads
WEIGHTS = np.array([1, 1, 1, 2])  # waiting alone must be likelier to be off, to earn a note


def examples(each):
    """Each estimate's symptoms, which of its errors are beyond their limits, its kind and its network's index."""
    for kind in SURVEYED:
        for index, network, truth in cases(kind, SEED, each, precision=0.015, max_services=5_000_000):
            for method in ("decomposition", "quick")[: 1 + bool(likeness_of(model := lower(network)))]:
                found = qn.solve(network, method=method)
                inputs = symptoms(model, lambda name, each=found: np.array([getattr(each, name)]), method != "quick")
                name = kind + _BY_QUICK * (method == "quick")
                yield inputs[0], errors_of(found, truth)[: len(LIMITS)] > LIMITS, name, index


def network_hazards(layers, inputs):
    starts = np.cumsum([0, *map(len, inputs[:-1])])
    return np.add.reduceat(station_hazards(layers, np.concatenate(inputs)), starts)


def gradients(layers, inputs, is_off):
    """Of the mean negative log likelihood."""
    counts, activations = [len(each) for each in inputs], [np.concatenate(inputs)]
    for layer in layers[:-1]:
        activations.append(np.tanh(activations[-1] @ layer[:-1] + layer[-1]))
    hazards = station_hazards(layers[-1:], activations[-1])
    totals = np.add.reduceat(hazards, np.cumsum([0, *counts[:-1]]))
    slope = np.repeat(np.where(is_off, -1 / np.expm1(totals), 1.0), counts, axis=0) * hazards / len(inputs)
    found = []
    for layer, below in zip(layers[::-1], activations[::-1]):
        found.insert(0, np.vstack([below.T @ slope, slope.sum(axis=0)]))
        slope = slope @ layer[:-1].T * (1 - below * below)
    return found


def train(inputs, is_off):
    """By Adam with decoupled weight decay, on standardised symptoms."""
    random, everything = np.random.default_rng(0), np.concatenate(inputs)
    mean, spread = everything.mean(axis=0), everything.std(axis=0) + 0.1
    inputs, sizes = [(each - mean) / spread for each in inputs], (len(mean), *HIDDEN, len(LIMITS))
    layers = [random.normal(0, rows**-0.5, (rows + 1, columns)) for rows, columns in itertools.pairwise(sizes)]
    layers[-1][-1] = -4.0
    first, second = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step in range(STEPS):
        batch, rate = random.integers(len(inputs), size=128), 0.004 * (1 - step / STEPS) * min(1, (step + 1) / 200)
        for layer, slope, drift, square in zip(
            layers, gradients(layers, [inputs[each] for each in batch], is_off[batch]), first, second
        ):
            drift += 0.1 * (slope - drift)
            square += 0.01 * (slope * slope - square)
            layer -= rate * drift / (np.sqrt(square) + 1e-8)
            layer[:-1] *= 1 - rate * DECAY
    layers[0] = np.vstack([layers[0][:-1] / spread[:, None], layers[0][-1] - mean / spread @ layers[0][:-1]])
    return [layer.round(3) for layer in layers]


def main(each):
    inputs, is_off, kinds, indices = zip(*examples(each))
    is_off, is_kept_back = np.array(is_off), np.array(indices) % 5 == 0
    layers = train([each for each, skip in zip(inputs, is_kept_back) if not skip], is_off[~is_kept_back])
    hazards, misleads = network_hazards(layers, inputs) / WEIGHTS, is_off[:, :3].any(axis=1)
    is_default = ~np.char.endswith(kinds, _BY_QUICK)
    least = float(np.quantile(hazards.max(axis=1)[is_kept_back & misleads & is_default], 1 - CAUGHT))
    has_note = hazards.max(axis=1) > least
    for kind in (*dict.fromkeys(kinds), None):
        rows = is_kept_back & ((np.array(kinds) == kind) | (kind is None))
        print(
            f"{kind or 'all'}, kept back: a note on {has_note[rows & misleads].sum()} of {(rows & misleads).sum()}; "
            f"silent on {(~has_note[rows & ~misleads]).sum()} of {(rows & ~misleads).sum()}"
        )
    rows = ",\n".join(
        "[" + ",\n ".join(json.dumps(row, separators=(",", ":")) for row in layer.tolist()) + "]" for layer in layers
    )
    text = f'{{"least_hazard": {(least * WEIGHTS).round(4).tolist()},\n"layers": [\n{rows}]}}\n'
    (ROOT / "src" / "qnfast" / "results" / "trust.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int((sys.argv[1:] or [700])[0]))
