import io
import itertools
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Circle
from numpy.testing import assert_allclose

import qnfast as qn
from qnfast import plots
from qnfast.results.ranking import undominated

AWKWARD = qn.Network.line([1, 2, 1], 2, 0.9, names=["<script>", r"$\nonsense$", "_hidden"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "make",
    [
        lambda network: network,
        qn.solve,
        qn.compare,
        qn.sensitivity,
        lambda network: qn.simulate(network, seed=0),
        lambda network: qn.solve_many(network, capacity=[[1], [2], [3]]),
        lambda network: qn.allocate_buffers(network, 2),
        lambda network: qn.buffer_frontier(network, 2),
    ],
)
def test_every_result_has_its_three_views(make):
    result = make(AWKWARD)
    assert "<script>" in str(result)
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()
    assert "<script>" in result.to_pandas().to_csv()


def test_a_sweeps_frame_has_its_parameters(shop):
    results = qn.solve_many(shop, qn.grid(shop, capacity={"drill": [2, 5]}), measures=["lead_time", "mean_number"])
    frame = results.to_pandas()
    assert list(frame["capacity[drill]"]) == [2, 5]
    assert list(frame["mean_number[pack]"]) == list(results.mean_number[:, 2])


@pytest.mark.parametrize("plot", [plots.network, plots.utilization, plots.occupancy])
@pytest.mark.parametrize("network", [AWKWARD, qn.Network.line([1] * 30, 3), qn.Network.line([1], 1)])
def test_plots_draw_on_the_axes_given(plot, network):
    figure, ax = plt.subplots()
    assert plot(qn.solve(network), ax=ax) is ax
    figure.canvas.draw()


def test_plots_show_the_numbers():
    solution = qn.solve(AWKWARD)
    widths = [bar.get_width() for bar in plots.utilization(solution).patches]
    assert_allclose(widths, np.concatenate([solution.busy_fraction, solution.blocked_fraction, solution.idle_fraction]))
    curves = plots.occupancy(solution)
    assert_allclose(curves.lines[1].get_ydata(), solution.occupancy(1))
    assert len(curves.get_legend().texts) == 3
    frontier = qn.buffer_frontier(AWKWARD, 4)
    assert_allclose(plots.frontier(frontier).lines[0].get_ydata(), frontier.throughput)
    results = qn.solve_many(AWKWARD, qn.grid(AWKWARD, capacity={0: [1, 2], 1: [1, 2, 3]}))
    assert_allclose(plots.heatmap(results).images[0].get_array(), results.throughput.reshape(2, 3))
    with pytest.raises(qn.ModelError, match="exactly two"):
        plots.heatmap(results[:3])


LONG_NAMES = qn.Network.line(
    [1] * 24, 2, names=[f"OP{number}0 Final visual inspection and rework" for number in range(24)]
)
FAN = qn.Network(
    [20] + [0] * 30,
    [30] + [1] * 30,
    3,
    {(0, bench): 1 / 30 for bench in range(1, 31)},
    names=["dispatch", *(f"Test bench number {bench}" for bench in range(30))],
)


@pytest.mark.parametrize("plot", [plots.network, plots.utilization, plots.occupancy])
@pytest.mark.parametrize("network", [LONG_NAMES, FAN, AWKWARD], ids=["long names", "fan", "awkward"])
def test_nothing_overprints(plot, network):
    ax = plot(qn.solve(network))
    ax.figure.canvas.draw()
    pies = [patch for patch in ax.patches if isinstance(patch, Circle)]
    labels = [*ax.texts, *(ax.get_yticklabels() if ax.axison and not ax.lines else [])]
    boxes = [each.get_window_extent() for each in (*labels, *pies, *filter(None, [ax.get_legend()]), ax.title)]
    boxes += [ax.bbox] * bool(ax.lines)
    assert not any(
        one.overlaps(other) for one, other in itertools.combinations(filter(lambda box: box.width, boxes), 2)
    )


@pytest.mark.parametrize("plot", [plots.network, plots.utilization, plots.occupancy])
def test_a_control_character_leaves_the_svg_valid(plot):
    picture = io.BytesIO()
    plot(qn.solve(qn.Network.line([1, 1], 1, names=["bell\a", "half\ud83d"]))).figure.savefig(picture, format="svg")
    assert ElementTree.fromstring(picture.getvalue()).tag.endswith("svg")


@pytest.mark.parametrize("levels", [3, 30, 10**6])
def test_three_criteria_against_every_pair(levels):
    costs = np.random.default_rng(levels).integers(0, levels, (1500, 3)).astype(float)
    costs[:, 2] -= costs[:, 0] + costs[:, 1]  # a trade-off, so that many are undominated
    costs[:9, 2], costs[9, 1] = np.inf, -np.inf
    no_worse, earlier = (costs[:, None] <= costs).all(axis=2), np.arange(1500)[:, None] < np.arange(1500)
    beaten = (no_worse & (~no_worse.T | earlier)).any(axis=0)
    assert sorted(undominated(costs)) == list(np.flatnonzero(~beaten))


def test_the_occupancy_of_a_pure_delay_is_poisson():
    axes = plots.occupancy(qn.solve(qn.Network.line([1], np.inf, 2, servers=np.inf)), 0)
    assert_allclose(axes.lines[0].get_ydata()[:4], np.exp(-2) * np.array([1, 2, 2, 4 / 3]))


@pytest.mark.parametrize("plot", [plots.utilization, plots.network])
def test_names_in_another_script_get_a_font_or_one_warning(plot, recwarn):
    plot(qn.solve(qn.Network.line([1, 1], 2, names=["冲压", "焊接"]))).figure.savefig(io.BytesIO())
    assert len(recwarn) <= 1 and all("no installed font" in str(warning.message) for warning in recwarn)
