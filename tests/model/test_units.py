import datetime
import json
import pickle
from math import inf

import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import qnfast as qn
from qnfast import plots
from qnfast.cli import main

from ..methods.test_plant_words import COXIAN, ERLANG, TWO_SPEEDS
from ..methods.test_simulation import assert_covers

line = qn.Network.line
PLANT = line(service_time=["42 s", "1 min"], capacity=[1, 3], mttf="4 h", mttr=["8 min", "600 s"], names=["a", "b"])
NEW = [
    PLANT,
    line([1, 2], 2, scrap=[0.1, 0]),
    line(service_time=[1, 0], capacity=2),
    line([1, 2], 2, availability=[0.9, 1], mttr=[3, 0]),
    line([1, 2], 2, mttf=9, mttr=0),
    line([1, 2], 2, mttf=9, mttr=[ERLANG, TWO_SPEEDS]).replace(mttr=[0.7, 0.1]),
    line(service_time=[COXIAN, {"distribution": "pareto", "mean": 2, "sd": 1}], capacity=2).replace(service_rate=0.3),
]


def test_times_and_rates_as_text():
    assert (
        line(service_time=[42, 60], capacity=[1, 3], mttf=14400, mttr=[480, 600], names=["a", "b"], time_unit="s")
        == PLANT
    )
    stays = {"distribution": "lognormal", "mean": "2 days", "sd": datetime.timedelta(hours=12)}
    ward = line(service_time=stays, capacity=2, arrival_rate="0.5 per hour")
    assert (ward.time_unit, ward.arrival_rate[0], ward.service_time[0], ward.service_scv[0]) == ("d", 12, 2, 1 / 16)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: line(service_time=["42 s", 60], capacity=2), "these have none: 'service_time of 1'"),
        (lambda: line(service_time="42 m", capacity=2), "unknown unit"),
        (lambda: line(service_time="12/h", capacity=2), "is a rate; give a time"),
        (lambda: line([1], 2).replace(mttr="8 min"), "the model has none"),
        (lambda: line([1], 2, time_unit="fortnight"), "time_unit is 'fortnight'"),
        (lambda: line([1], 2, availability=0.9), "needs mttr"),
        (lambda: line([1], 2, availability=0.9, mttf=9, mttr=1), "not both"),
        (lambda: line(service_time=TWO_SPEEDS | {"means": [1]}, capacity=2), "for each"),
        (lambda: line(service_time=COXIAN | {"generator": [[-1, 1], [1, -1]]}, capacity=2), "never ends"),
    ],
)
def test_faults_name_their_cause(call, cause):
    with pytest.raises(qn.ModelError, match=cause):
        call()


@pytest.mark.parametrize("network", NEW)
def test_another_unit_changes_only_the_scale(network):
    seconds = network.replace(time_unit="s")
    one, other = qn.solve(seconds), qn.solve(seconds.replace(time_unit="h"))
    assert (other.throughput, other.lead_time) == pytest.approx((3600 * one.throughput, one.lead_time / 3600))


@pytest.mark.parametrize("network", NEW)
def test_new_models_are_version_3_and_come_back_equal(network, tmp_path):
    for name in ("model.toml", "model.json"):
        qn.save(network, tmp_path / name)
        assert qn.load(tmp_path / name) == network
    assert json.loads((tmp_path / "model.json").read_text())["version"] == 3
    assert pickle.loads(pickle.dumps(network)) == network
    assert qn.Network.from_stations(network.to_pandas()) == network


def test_a_station_keeps_the_availability_that_it_was_given():
    assert NEW[3].replace(mttr={0: 6}).mttf[0] == pytest.approx(54)
    assert PLANT.availability[0] == pytest.approx(240 / 248)


def test_sweeps_and_limits_take_units():
    assert list(qn.solve_many(PLANT, qn.grid(PLANT, mttr={"a": ["4 min", 60]})).mttr[:, 0]) == [240, 60]
    assert list(qn.solve_many(PLANT, service_rate={"b": ["1/min", "120/h"]}).service_time[:, 1]) == [60, 30]
    assert qn.minimize_buffers(PLANT, "50/h").cost == qn.minimize_buffers(PLANT, 50 / 3600).cost
    best = qn.optimize(
        PLANT, capacity={"b": range(1, 9)}, maximize="throughput", at_most={"lead_time": "5 min"}, refine=None
    )
    assert (
        best.solution.lead_time
        <= 300
        < qn.solve(best.network.replace(capacity={"b": best.network.capacity[1] + 1})).lead_time
    )


def test_the_command_takes_and_shows_units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qn.save(PLANT, "plant.toml")

    def run(words):
        result = CliRunner().invoke(main, words)
        assert result.exit_code == 0, result.output
        return result.stdout

    solved = json.loads(run("solve plant.toml --time-unit h --format json"))
    assert (solved["throughput"], solved["time_unit"]) == (pytest.approx(3600 * qn.solve(PLANT).throughput), "h")
    assert [row["mttr"][0] for row in json.loads(run("sweep plant.toml --mttr a=1:3min --format json"))] == [
        60,
        120,
        180,
    ]
    assert "an hour" in run("optimize plant.toml --throughput 50/h --refine none")
    table = run("sweep plant.toml --waiting-places b=0:2 --method exact")
    assert table.count("throughput") == table.count("(per hour)") == table.count("waiting_places") == 1
    run("sweep plant.toml --mttr a=1,2min --bom -o swept.csv")
    assert (tmp_path / "swept.csv").read_bytes().startswith(b"\xef\xbb\xbfdesign")
    assert len(json.loads(run("sweep plant.toml --designs swept.csv --format json"))) == 2


def test_plots_show_units():
    assert "an hour" in plots.network(qn.solve(PLANT)).get_title()
    ax = plots.frontier(qn.buffer_frontier(PLANT, 2))
    assert ax.get_ylabel() == "best throughput (per hour)"
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(3600 * qn.solve(PLANT).throughput)


@pytest.mark.parametrize(
    ("times", "square"),
    [
        (TWO_SPEEDS, 2 * (0.9 * 0.25 + 0.1 * 64)),
        ({"distribution": "phase_type", "initial": [1, 0], "generator": [[-2, 2], [0, -1]]}, 0.25 + 1 + 1.5**2),
        (stats.pareto(6), stats.pareto(6).moment(2)),
        (stats.truncnorm(-1, 2, 1, 0.5), stats.truncnorm(-1, 2, 1, 0.5).moment(2)),
        (stats.truncnorm(-1, inf, 1, 1), stats.truncnorm(-1, inf, 1, 1).moment(2)),
        (stats.Uniform(a=0, b=3), 3),
        (stats.Normal(mu=1.5, sigma=0.25), 1.5**2 + 0.25**2),
    ],
)
def test_new_distributions_by_pollaczek_and_khinchine(times, square):
    network = line(service_time=times, capacity=inf, arrival_rate=0.4)
    wait = 0.4 * square / (2 * (1 - 0.4 * network.service_time[0]))
    assert qn.solve(network).waiting_time[0] == pytest.approx(wait, rel=1e-4)
    assert_covers(qn.simulate(network, seed=1), "waiting_time", wait)


def test_a_normal_that_is_often_negative_gets_a_warning():
    with pytest.warns(UserWarning, match="36.9% of the normal distribution is below 0"):
        line(service_time=stats.norm(1, 3), capacity=1)


def test_pandas_masks_and_columns_go_by_their_index():
    results = qn.solve_many(PLANT, capacity={"b": [3, 1, 2]})
    frame = results.to_pandas().sort_values("throughput")
    assert list(results[frame.throughput == frame.throughput.max()].index) == [0]
    capacity, repairs = pd.Series([1, 2, 3], list("xyz")), pd.Series([30, 20, 10], list("zyx"))
    assert list(qn.solve_many(PLANT, capacity={"b": capacity}, mttr={"a": repairs}).mttr[:, 0]) == [10, 20, 30]
