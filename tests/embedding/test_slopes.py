import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import qnfast as qn
from qnfast.embedding import slopes
from qnfast.results.measures import NETWORK_MEASURES, STATION_MEASURES

from ..conftest import ROOT

RATES = np.random.default_rng(0).uniform(0.9, 1.1, 60)
MEASURES = ["throughput", "work_in_process", "lead_time", ("blocked_fraction", 1), ("admission_wait", 2)]
STOPS = {"service_scv": 0, "mttf": 100, "mttr": 10}


def differences(f, x, variables, step=1e-5, measures=MEASURES):
    """By `solve`, which knows nothing of neighbours."""

    def at(vector):
        solution = qn.solve(f.network(vector), method=f.method, tol=1e-13)
        return np.array(
            [
                getattr(solution, name) if isinstance(name, str) else getattr(solution, name[0])[name[1]]
                for name in measures
            ]
        )

    moves = np.eye(len(x))[variables]
    return np.column_stack(
        [
            at(x + move) - at(x) if move @ f.integrality else (at(x + step * move) - at(x - step * move)) / (2 * step)
            for move in moves
        ]
    )


@pytest.mark.parametrize("load", [0.3, 1.0, 2.5])
@pytest.mark.parametrize("room", [3, 1000])
def test_a_single_queue_by_its_formula(load, room):
    def mean(load, room):
        weights = np.exp(np.log(load + 0j) * (np.arange(room + 1) - room * (load.real > 1)))
        return weights @ np.arange(room + 1) / weights.sum()

    f = qn.evaluator(qn.Network.line([1], 2, 1), "work_in_process", arrival_rate=(0.1, 3), capacity=(1, 1000))
    expected = [mean(load + 1e-20j, room).imag / 1e-20, (mean(load, room + 1) - mean(load, room)).real]
    assert f.jacobian([load, room])[0] == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    "network",
    [
        qn.Network.line(RATES[:5], 3),
        qn.Network.line(RATES, 3),
        qn.Network.line(RATES, 6, 0.6),
        qn.Network.line(RATES, 4, service_scv=0.5, scrap={3: 0.1}),
        qn.Network.line(RATES, 10, **STOPS),
        qn.Network.line([1] * 60, 10, **STOPS),
        qn.Network.line([1] * 30, 4, service_scv=0.1, population={0: 60}),
        qn.load(ROOT / "examples" / "hospital.toml"),
    ],
    ids=["short", "long", "light", "real", "stops", "equal cycles", "pallets", "wards"],
)
def test_the_jacobian_agrees_with_central_differences(network):
    count = len(network)
    f = qn.evaluator(network, MEASURES, service_rate=(0.05, 9), waiting_places=(0, 20))
    x, chosen = np.append(network.service_rate, network.waiting_places), [0, 1, 2, count // 2, count - 1]
    for variables in (chosen, np.add(chosen, count)):
        found, expected = f.jacobian(x)[:, variables], differences(f, x, variables, 1e-6)
        assert np.all(np.abs(found - expected) <= 2e-3 * np.abs(expected).max(axis=1, keepdims=True) + 1e-6)


def backward(line):
    """The same line, with its stations listed from the last."""
    last, fields = len(line) - 1, ("arrival_rate", "service_rate", "capacity", "service_scv")
    routing = {(last - source, last - target): 1 for source, target in line.arcs}
    return qn.Network(routing=routing, **{name: getattr(line, name)[::-1] for name in fields})


@pytest.mark.parametrize(
    "network, words",
    [
        (qn.Network.line(RATES, 3), ["service_time"]),
        (qn.Network.line(RATES, 6, 0.6), ["service_rate", "arrival_rate"]),
        (qn.Network.line(RATES, [np.inf, 3, 200] * 20, 0.5, scrap={3: 0.1}), ["service_rate", "interarrival_time"]),
        (qn.Network.line(RATES, 5, 1.5, servers=[2, 3] * 15 + [2] * 30), ["service_rate"]),
        (backward(qn.Network.line(RATES, 4, 0.7, service_scv=0.5)), ["service_scv", "service_rate"]),
        (qn.Network.line(RATES, 4, 0.7, service_scv=1.7, when_full={9: "drop"}), ["service_scv", "service_rate"]),
        (qn.Network.line(RATES, 8, 0.6, service_scv=0.3, mttf=90 * RATES, mttr=5 / RATES), ["mttf", "mttr"]),
    ],
    ids=["saturated", "fed", "unbounded, with scrap", "servers", "listed backward", "drops", "stops"],
)
def test_a_line_s_own_values_need_no_design_for_each(network, words, monkeypatch):
    monkeypatch.delattr(slopes, "_Slopes")
    measures = [*NETWORK_MEASURES, *((name, at) for name in STATION_MEASURES for at in (0, 30, 59))]
    stations = {word: [0] if "arrival" in word else range(60) for word in words}
    bounds = {word: dict.fromkeys(chosen, (0.01, 200)) for word, chosen in stations.items()}
    f = qn.evaluator(network, measures, method="quick", **bounds)
    x = np.concatenate([getattr(network, word)[chosen] for word, chosen in stations.items()])
    variables = [0, 1, 29, 30, 31, 59, len(x) - 30, len(x) - 1, int(RATES.argmin())]
    found, expected = f.jacobian(x)[:, variables], differences(f, x, variables, 1e-5, measures)
    allowed = 1e-5 * np.abs(expected).max(axis=1, keepdims=True) + 1e-7 * (1 + f(x)[:, None])
    assert np.all(np.abs(found - expected) <= allowed)


def test_a_line_that_bends_within_a_probe_takes_shorter_steps():
    """The first station is M/M/1/K at a load of 1, whose mean grows by K (K + 2) / 12 with the load."""
    room = 20_000
    line = qn.Network.line([1] + [9] * 29, [room] + [np.inf] * 29, 1)
    f = qn.evaluator(line, ("mean_number", 0), service_rate=(0.5, 10))
    assert f.jacobian(line.service_rate)[0, 0] == pytest.approx(-room * (room + 2) / 12, rel=1e-4)


def test_a_derivative_at_a_limit_is_one_sided():
    f = qn.evaluator(
        qn.Network.line([1, 2], [2, np.inf]), scrap={0: (0, 1)}, routing={(0, 1): (0, 1)}, capacity={0: (1, 2)}
    )
    assert f.jacobian([[0, 1, 2], [1, 0.5, 2]]) == pytest.approx(np.array([[[-1, 0, 0]]] * 2), abs=1e-8)
    assert f.jacobian([1e-17, 1, 2])[0, 0] == pytest.approx(-1)
    assert np.isnan(f.jacobian([0, 1, 0])).all()


@pytest.mark.parametrize("mttf", [100, np.linspace(50, 300, 6)], ids=["alike", "unlike"])
def test_slsqp_settles_on_a_line_with_equal_cycles(mttf):
    f = qn.evaluator(qn.Network.line([1] * 6, 10, **STOPS | {"mttf": mttf}), service_rate=(0.5, 2))
    settings = {"bounds": f.bounds, "constraints": LinearConstraint(np.ones(6), 6, 6), "tol": 1e-9}
    found = minimize(lambda x: -f(x)[0], np.ones(6), jac=lambda x: -f.jacobian(x)[0], method="SLSQP", **settings)
    moves = np.random.default_rng(0).normal(0, 1, (2000, 6)) * np.geomspace(1e-4, 0.1, 2000)[:, None]
    assert found.success and found.nit < 40
    assert f(found.x + moves - moves.mean(axis=1, keepdims=True)).max() < -found.fun * (1 + 1e-5)


def test_sensitivity_takes_any_measure():
    """Of an M/M/1 queue the mean number is λ / (μ - λ)."""
    network = qn.Network.line([1, 0.8], np.inf, 0.5, names=["press", "oven"])
    found = qn.sensitivity(network, ("mean_number", "oven"))
    assert (found.measure, found.value, found.bottleneck) == ("mean_number[oven]", pytest.approx(5 / 3), "oven")
    assert found.service_rate == pytest.approx([0, -0.5 / 0.09], abs=1e-7)
    assert found.arrival_rate == pytest.approx([0.8 / 0.09] * 2)
    assert "mean_number[oven]" in str(found)
    with pytest.raises(qn.ModelError, match="one measure"):
        qn.sensitivity(network, "mean_number")
