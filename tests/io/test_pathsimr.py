"""Files in PathSimR's layout, written from the figures of its published case."""

import numpy as np
import pytest

import qnfast as qn
from benches.known_answers import erlang_b
from benches.published import published

from ..methods.test_calendars import assert_reproduced
from ..methods.test_simulation import assert_covers


def written(folder, stations, exits):
    names, calendar = [*stations, *exits], ["metric,node,start,end,value"]
    rows = [["", *names, "serv_dist", "serv_dist_param", "ext_queue", "int_queue", *names, *names]]
    for name, own in stations.items():
        service, holds = own["service"], own.get("hold_before_leaving_to", {})
        time = ["lnorm", f"{service['mu']};{service['sigma']}"] if "mu" in service else ["exp", service["rate"]]
        rooms = [own["waiting_room_outside_arrivals"], own["waiting_room_transfers"]]
        delays = [*("unif" if end in holds else "NA" for end in names), *("0.5;0.5" * (end in holds) for end in names)]
        rows.append([name, *(own["routing"].get(end, 0) for end in names), *time, *rooms, *delays])
        for metric, steps in (("cap", own["servers"]), ("ext_arr", own["arrival_rate"])):
            calendar += [
                f"{metric},{name},{start},{end},{value}"
                for start, end, value in np.atleast_2d(steps if isinstance(steps, list) else [0, "NA", steps])
            ]
    rows += [[name, *["NA"] * (len(rows[0]) - 1)] for name in exits]
    (folder / "My_Calendar.csv").write_text("\n".join(calendar), encoding="utf-8")
    (path := folder / "My_Network.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return path


@pytest.mark.filterwarnings("ignore:.*share one room")
def test_the_published_emergency_department(tmp_path):
    case = published("A&E")
    network = qn.load(written(tmp_path, case["parameters"]["stations"], case["parameters"]["exits"]))
    run = qn.simulate(network, seed=1, warm_up=168, horizon=168, replications=3000)
    assert_reproduced(
        (run.mean_number - run.mean_waiting)[:6],
        run.half_width.mean_number[:6],
        case["reproduced"]["occupied"].values(),
    )
    held = [network.index(name) for name in case["reproduced"]["held"]]
    beds = network.servers[held]
    assert_reproduced(
        run.held_fraction[held] * beds, run.half_width.held_fraction[held] * beds, case["reproduced"]["held"].values()
    )


@pytest.mark.parametrize(("outside", "inside", "loss"), [(0, 50, erlang_b(2, 1.5)), (1, 0, 0.84375 / 4.46875)])
def test_outside_arrivals_have_a_room_of_their_own(tmp_path, outside, inside, loss):
    """Hardly any are transferred, so the ward is M/M/2/2 or M/M/2/3 to those from outside."""
    rooms = {"waiting_room_outside_arrivals": outside, "waiting_room_transfers": inside, "service": {"rate": 1}}
    stations = {
        "clinic": rooms | {"servers": 1, "arrival_rate": 1e-9, "routing": {"ward": 1}},
        "ward": rooms | {"servers": 2, "arrival_rate": 1.5, "routing": {"home": 1}},
    }
    assert_covers(qn.simulate(qn.load(written(tmp_path, stations, ["home"])), seed=1), "loss_fraction", loss)
    (tmp_path / "My_Calendar.csv").rename(tmp_path / "beds.csv")
    with pytest.raises(qn.ModelError, match="calendar="):
        qn.load(tmp_path / "My_Network.csv")
    assert qn.load(tmp_path / "My_Network.csv", calendar=tmp_path / "beds.csv").servers[1] == 2
