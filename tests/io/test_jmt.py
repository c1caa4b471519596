import re
from math import inf

import pytest
from scipy import stats

import qnfast as qn

from ..methods.test_simulation import assert_covers

pytestmark = pytest.mark.filterwarnings("ignore:.*can be blocked")
STRATEGIES = "jmt.engine.NetStrategies"


def value(name, text, tag="subParameter"):
    return f'<{tag} classPath="java.lang.Object" name="{name}"><value>{text}</value></{tag}>'


def per_class(name, content):
    return f'<parameter array="true" name="{name}"><refClass>Parts</refClass>{content}</parameter>'


def timing(distribution, **values):
    path = f"jmt.engine.random.{distribution}"
    given = "".join(value(*pair) for pair in values.items())
    inside = (
        f'<subParameter classPath="{path}"/><subParameter classPath="{path}Par" name="distrPar">{given}</subParameter>'
    )
    return per_class(
        "ServiceStrategy",
        f'<subParameter classPath="{STRATEGIES}.ServiceStrategies.ServiceTimeStrategy">{inside}</subParameter>',
    )


def router(strategy="RandomStrategy", **shares):
    entries = "".join(
        f"<subParameter>{value('stationName', name)}{value('probability', p)}</subParameter>"
        for name, p in shares.items()
    )
    path = f"{STRATEGIES}.RoutingStrategies.{strategy}"
    inside = f'<subParameter classPath="{path}"><subParameter>{entries}</subParameter></subParameter>'
    return f'<section className="Router">{per_class("RoutingStrategy", inside)}</section>'


def queue(size, rule):
    order = per_class("QueuePutStrategy", f'<subParameter classPath="{STRATEGIES}.QueuePutStrategies.TailStrategy"/>')
    rules = per_class("dropStrategies", value("dropStrategy", rule)) + per_class(
        "Impatience", value("Impatience", "null")
    )
    return f'<section className="Queue">{value("size", size, "parameter")}{rules}{order}</section>'


def station(name, size, rule, servers, service, routing):
    server = f'<section className="Server">{value("maxJobs", servers, "parameter")}{service}</section>'
    return f'<node name="{name}">{queue(size, rule)}{server}{routing}</node>'


TUNNEL = '<section className="ServiceTunnel"/>'
SCRAPPING = router("EmpiricalStrategy", Pack=0.75, Scrap=0.25)
CONNECTIONS = "In>Gate Gate>Säge Säge>Drill Säge>Pack Drill>Pack Drill>Scrap Pack>Out"
MODEL = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<archive><sim><userClass name="Parts" type="open"/>
<node name="In"><section className="RandomSource">{timing("Exponential", **{"lambda": 0.8})}</section>
{TUNNEL}{router()}</node>
<node name="Gate">{queue(-1, "drop")}{TUNNEL}{router()}</node>
{station("Säge", 4, "drop", 2, timing("GammaDistr", alpha=0.5, beta=4), router())}
{station("Drill", 3, "BAS blocking", 1, timing("Erlang", alpha=8, r=4), SCRAPPING)}
{station("Pack", -1, "waiting queue", 1, timing("DeterministicDistr", t=0.2), router("RoundRobinStrategy"))}
<node name="Scrap"><section className="JobSink"/></node><node name="Out"><section className="JobSink"/></node>
{"".join('<connection source="{}" target="{}"/>'.format(*pair.split(">")) for pair in CONNECTIONS.split())}
</sim><jmodel><userClass name="Parts"/></jmodel>
<results><measure finalValue="1"><sample/></measure></results></archive>"""
MEANT = qn.Network(
    [0.8, 0, 0],
    [0.5, 2, 5],
    [4, 3, inf],
    {(0, 1): 0.5, (0, 2): 0.5, (1, 2): 0.75},
    names=["Säge", "Drill", "Pack"],
    servers=[2, 1, 1],
    service_scv=[2, 0.25, 0],
)


def load(tmp_path, content, saved_as="latin-1", **options):
    (tmp_path / "model.jsimg").write_bytes(content.encode(saved_as))
    return qn.load(tmp_path / "model.jsimg", **options)


@pytest.mark.parametrize("saved_as", ["latin-1", "utf-16", "utf-8-sig", "utf-8"])
def test_an_open_model(tmp_path, saved_as):
    assert load(tmp_path, MODEL, saved_as) == MEANT


@pytest.mark.filterwarnings("ignore:at 'Säge' JMT may pick")
def test_a_round_robin_and_the_shortest_queue(tmp_path):
    shortest = load(tmp_path, MODEL.replace("RandomStrategy", "ShortestQueueLengthRoutingStrategy"))
    assert shortest == MEANT.replace(dispatch={"Säge": "shortest_queue"})
    content = MODEL.replace("RandomStrategy", "RoundRobinStrategy")
    assert load(tmp_path, content) == MEANT.replace(dispatch={"Säge": "round_robin"})
    with pytest.warns(UserWarning, match="losses and waits may be far off"):
        assert load(tmp_path, content, round_robin_as_random=True) == MEANT


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BAS blocking", "waiting queue", "station 'Drill': the drop rule 'waiting queue'"),
        (queue(-1, "drop"), queue(2, "BAS blocking"), "station 'Gate': blocking a source"),
        (
            'type="open"/>',
            'type="open"/><userClass name="Tools"/>',
            "a closed class is supported only as the one class: 'Tools'",
        ),
        ('type="open"', 'type="closed"', "needs a whole number of customers"),
        ('className="Server"', 'className="PSServer"', "station 'Säge': processor sharing"),
        ("RandomStrategy", "LeastUtilizationRoutingStrategy", "station 'Säge': routing by 'least utilization'"),
        ("TailStrategy", "SJFStrategy", "discipline 'shortest job first'"),
        (">null<", ">3<", "'impatience' is not supported"),
        ("random.Erlang", "random.Replayer", "station 'Drill': the service distribution 'replayer'"),
        (">0.75<", ">0.5<", "add up to 0.75"),
        ("</sim>", '<blockingRegion name="Cell"/></sim>', "finite capacity regions are not supported: 'Cell'"),
        ("<archive>", '<!DOCTYPE archive [<!ENTITY a "b">]><archive>&a;', "entities"),
        ("</archive>", "", "not valid XML"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        load(tmp_path, MODEL.replace(old, new))


def with_options(*options):
    gathered = (
        f'<parameter classPath="java.util.HashMap" map="true" name="advancedFeatures">{"".join(options)}</parameter>'
    )
    return MODEL.replace('<section className="Server">', f'<section className="Server">{gathered}', 1)


def listed(name, entry):
    return f'<subParameter array="true" name="{name}">{value("entry", entry)}</subParameter>'


NO_VACATION = f'<subParameter classPath="{STRATEGIES}.VacationStrategies.NoVacationStrategy" name="vacationStrategy"/>'
OLD_NAME = MODEL.replace('name="QueuePutStrategy"', f'classPath="{STRATEGIES}.QueuePutStrategy" name="NetStrategy"')
LOGGER = f'<section className="LogTunnel">{value("logfileName", "global.csv", "parameter")}</section>'
NO_TIMING = per_class(
    "ServiceStrategy", f'<subParameter classPath="{STRATEGIES}.ServiceTimeStrategy"><value>null</value></subParameter>'
)
IDLE_SOURCE = f"""<node name="Idle"><section className="RandomSource">{NO_TIMING}</section>{TUNNEL}{router()}</node>
<connection source="Idle" target="Drill"/></sim>"""


@pytest.mark.parametrize(
    "content",
    [
        *(MODEL.replace("TailStrategy", order) for order in ("HeadStrategy", "RandStrategy", "HeadStrategyPriority")),
        OLD_NAME,
        with_options(listed("classParallelism", 1), listed("serversPerServerType", 2), NO_VACATION),
        MODEL.replace(f"{queue(-1, 'drop')}{TUNNEL}", f"{queue(-1, 'drop')}{LOGGER}"),
        MODEL.replace("</sim>", IDLE_SOURCE),
    ],
    ids=range(7),
)
def test_what_changes_no_mean_is_taken(tmp_path, content):
    assert content != MODEL
    assert load(tmp_path, content) == MEANT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (OLD_NAME.replace("TailStrategy", "LCFSPRStrategy"), "with pre-emption"),
        (with_options(listed("serversPerServerType", 1)), "2 servers (maxJobs), but 1"),
        (with_options(listed("serverCompatibilities", "false")), "not compatible"),
        (with_options(listed("classParallelism", 2)), "takes several servers"),
        (with_options(NO_VACATION.replace("NoVacation", "SingleVacation")), "the option 'vacation'"),
        (MODEL.replace("ISO-8859-1", "idna"), "unknown encoding 'idna'"),
    ],
    ids=range(6),
)
def test_options_that_matter_are_refused(tmp_path, content, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        load(tmp_path, content)


def test_drops_delays_and_loops(tmp_path):
    assert load(tmp_path, MODEL.replace("BAS blocking", "drop")) == MEANT.replace(when_full={"Drill": "drop"})
    delay = MODEL.replace(
        f'"Server">{value("maxJobs", 1, "parameter")}{timing("DeterministicDistr", t=0.2)}',
        f'"Delay">{timing("DeterministicDistr", t=0.2)}',
    )
    assert load(tmp_path, delay) == MEANT.replace(servers={"Pack": inf})
    looped = MODEL.replace('source="Drill" target="Scrap"', 'source="Drill" target="Drill"').replace(
        ">Scrap<", ">Drill<"
    )
    assert load(tmp_path, looped).routing["Drill", "Drill"] == 0.25


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        (timing("Uniform", min=1, max=3), stats.uniform(1, 2)),
        (timing("Normal", mean=1, standardDeviation=2), stats.truncnorm(-0.5, inf, 1, 2)),
        (timing("Lognormal", mu=0, sigma=0.5), stats.lognorm(0.5)),
        (timing("Weibull", alpha=2, r=1.5), stats.weibull_min(1.5, scale=2)),
        (timing("Pareto", alpha=3, k=2), stats.pareto(3, scale=2)),
        (timing("HyperExp", p=1, lambda1=2, lambda2=5), stats.expon(scale=0.5)),
        (timing("CoxianDistr", lambda0=2, lambda1=2, phi0=0), stats.gamma(2, scale=0.5)),
    ],
    ids=range(7),
)
def test_distributions_of_service_and_of_arrivals(tmp_path, given, truth):
    content = MODEL.replace(timing("Erlang", alpha=8, r=4), given)
    network = load(tmp_path, content.replace(timing("Exponential", **{"lambda": 0.8}), given))
    assert [network.service_time[1], network.interarrival_time[0]] == pytest.approx([truth.mean()] * 2)
    assert [network.service_scv[1], network.arrival_scv[0]] == pytest.approx([truth.var() / truth.mean() ** 2] * 2)
    assert "gamma" not in network.to_pandas().service_shape.iloc[1]


def built(*nodes, arrivals, connections):
    source = f'<node name="In"><section className="RandomSource">{arrivals}</section>{TUNNEL}{router()}</node>'
    links = "".join('<connection source="{}" target="{}"/>'.format(*pair.split(">")) for pair in connections.split())
    sink = '<node name="Out"><section className="JobSink"/></node>'
    return f'<sim><userClass name="Parts" type="open"/>{source}{"".join(nodes)}{sink}{links}</sim>'


def exponential(rate):
    return timing("Exponential", **{"lambda": rate})


def test_bursty_arrivals_keep_their_distribution(tmp_path):
    """GI/M/1/1 loses the gap's transform at the service rate."""
    arrivals = timing("HyperExp", p=0.1, lambda1=0.2, lambda2=1.8)
    content = built(station("A", 1, "drop", 1, exponential(2), router()), arrivals=arrivals, connections="In>A A>Out")
    assert_covers(qn.solve(load(tmp_path, content), method="auto"), "loss_fraction", 0.1 * 0.2 / 2.2 + 0.9 * 1.8 / 3.8)


def test_a_regular_source_that_is_split_stays_regular(tmp_path):
    pair = (station(name, 1, "drop", 1, timing("DeterministicDistr", t=0.9), router()) for name in "AB")
    content = built(*pair, arrivals=timing("DeterministicDistr", t=1), connections="In>A In>B A>Out B>Out")
    assert qn.solve(load(tmp_path, content), method="auto").loss_rate == 0


def test_routers_and_zero_times(tmp_path):
    nothing = per_class("ServiceStrategy", f'<subParameter classPath="{STRATEGIES}.ZeroServiceTimeStrategy"/>')
    for rule, names in (("drop", ("A", "B")), ("BAS blocking", ("A", "R", "B"))):
        nodes = (
            station("A", -1, "drop", 1, nothing, router()),
            f'<node name="R">{queue(-1, "drop")}{TUNNEL}{router()}</node>',
            station("B", 1, rule, 1, exponential(2), router()),
        )
        network = load(tmp_path, built(*nodes, arrivals=exponential(1), connections="In>A A>R R>B B>Out"))
        assert network.names == names
        # M/M/1/1 or M/M/1, at load 0.5.
        assert qn.solve(network, method="exact").work_in_process == pytest.approx(1 / 3 if rule == "drop" else 1)


def test_processor_sharing_of_exponential_times_has_the_same_numbers(tmp_path):
    node = station("A", 3, "drop", 1, exponential(1), router()).replace('"Server"', '"PSServer"')
    node = node.replace('"Queue">', f'"Queue">{value("maxRunning", -1, "parameter")}')
    network = load(tmp_path, built(node, arrivals=exponential(0.5), connections="In>A A>Out"))
    assert qn.solve(network).work_in_process == pytest.approx(11 / 15)


def test_where_jmt_blocks_otherwise_there_is_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'Säge' can be blocked. JMT takes a blocked job off its count"):
        load(tmp_path, MODEL)
    delay = f'<node name="D">{queue(-1, "drop")}<section className="Delay">{exponential(1)}</section>{router()}</node>'
    slow = station("B", 1, "BAS blocking", 1, exponential(1), router())
    with pytest.warns(UserWarning, match="the delay 'D' can be blocked"):
        load(tmp_path, built(delay, slow, arrivals=exponential(1), connections="In>D D>B D>Out B>Out"))


def closed_fork(servers=1):
    options = "".join(
        value(*pair, "parameter") for pair in (("jobsPerLink", 1), ("block", -1), ("isSimplifiedFork", "true"))
    )
    join = per_class("JoinStrategy", f'<subParameter classPath="{STRATEGIES}.JoinStrategies.NormalJoin"/>')
    disks = "".join(
        station(name, -1, "drop", servers, timing("Exponential", **{"lambda": 1}), router()) for name in "CAB"
    )
    links = "".join(
        '<connection source="{}" target="{}"/>'.format(*pair) for pair in ("CF", "FA", "FB", "AJ", "BJ", "JC")
    )
    return f"""<sim><userClass name="Parts" type="closed" customers="1" referenceSource="C"/>{disks}
    <node name="F">{queue(-1, "drop")}{TUNNEL}<section className="Fork">{options}</section></node>
    <node name="J"><section className="Join">{join}</section>{TUNNEL}{router()}</node>{links}</sim>"""


@pytest.mark.filterwarnings("error")
def test_a_closed_class_with_a_fork_and_a_join(tmp_path):
    # One job takes a service, and then the longer of two.
    assert qn.solve(load(tmp_path, closed_fork()), method="exact").throughput == pytest.approx(1 / 2.5)


def test_tasks_that_can_overtake_are_joined_by_job(tmp_path):
    assert "same" in list(load(tmp_path, closed_fork(servers=2)).assembles)


def of_classes(name, **contents):
    inside = "".join(f"<refClass>{owner}</refClass>{content}" for owner, content in contents.items())
    return f'<parameter array="true" name="{name}">{inside}</parameter>'


def test_two_open_classes_with_priorities_and_a_switch(tmp_path):
    """Half of the high class turns low on its way, which leaves Cobham's rates of 0.2 and 0.6."""

    def both(text):
        return re.sub("<refClass>Parts</refClass>(.*?)</parameter>", lambda found: twice(found[1]), text)

    def twice(content):
        return f"<refClass>High</refClass>{content}<refClass>Low</refClass>{content}</parameter>"

    def row(high, low):
        cells = f"<refClass>High</refClass>{value('cell', high)}<refClass>Low</refClass>{value('cell', low)}"
        return f'<subParameter array="true" name="row">{cells}</subParameter>'

    rate = {"lambda": 0.4}
    source = f'<section className="RandomSource">{timing("Exponential", **rate)}</section>{TUNNEL}{router()}'
    switch = f'<section className="ClassSwitch">{of_classes("matrix", High=row(0.5, 0.5), Low=row(0, 1))}</section>'
    desk = station("Desk", -1, "waiting queue", 1, timing("Exponential", **{"lambda": 1}), router())
    links = "".join(
        f'<connection source="{one}" target="{other}"/>' for one, other in ("IS", ("S", "Desk"), ("Desk", "O"))
    )
    text = f"""<sim><userClass name="High" type="open" priority="1"/><userClass name="Low" type="open" priority="0"/>
    <node name="I">{both(source)}</node><node name="S">{both(queue(-1, "drop"))}{switch}{both(router())}</node>
    {both(desk.replace("TailStrategy", "TailStrategyPriority"))}
    <node name="O"><section className="JobSink"/></node>{links}</sim>"""
    run = qn.solve(load(tmp_path, text), precision=0.02)
    assert_covers(run, "High.waiting_time", [0, 1])
    assert_covers(run, "Low.waiting_time", [0, 5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NormalJoin", "PartialJoin", "a join of the kind 'partial join'"),
        ('"jobsPerLink"><value>1', '"jobsPerLink"><value>2', "several tasks down each link"),
        ('"block"><value>-1', '"block"><value>4', "a fork of finite capacity"),
        (">true<", ">false<", "branch probabilities"),
        ('referenceSource="C"', 'referenceSource="X"', "a station as its reference"),
    ],
)
def test_other_forks_and_joins_are_refused(tmp_path, old, new, message):
    with pytest.raises(qn.ModelError, match=message):
        load(tmp_path, closed_fork().replace(old, new))


def test_tasks_that_overtake_by_the_order_of_service_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="reorders the tasks"):
        load(tmp_path, closed_fork().replace("TailStrategy", "HeadStrategy"))


def test_a_join_with_one_link_passes_one_job_for_its_two_tasks(tmp_path):
    text = closed_fork()
    fork, join = (re.search(f'<node name="{name}">.*?</node>', text)[0] for name in "FJ")
    service = timing("Exponential", **{"lambda": 2})
    nodes = [fork, join, *(station(name, -1, "waiting queue", 1, service, router()) for name in "ABC")]
    arrivals, links = timing("Exponential", **{"lambda": 0.3}), "In>F F>A F>B A>C B>C C>J J>Out"
    with pytest.warns(UserWarning, match="all 2 tasks of a job on one link"):
        network = load(tmp_path, built(*nodes, arrivals=arrivals, connections=links))
    assert qn.solve(network).throughput == pytest.approx(0.3)
