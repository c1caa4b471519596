"""A plan as the kernels read it. Its integers hold for all designs that are alike, and its floats are for one of them.

A list is a stretch of `items`, from a field `first_x` to one `last_x`.
"""

from typing import NamedTuple

from ....kernels.images import records_of
from ....kernels.jit import inlined, int64
from ....kernels.rows import Rows
from ....model.graph import Floats


class Constants(NamedTuple):
    """`python -m benches.fit_pieces` fits these. A norm has one power for ordinary times, and one for stops alone."""

    population_norm: float = 4.5
    population_stop_norm: float = 1.7
    branch_norm: float = 2.8
    branch_stop_norm: float = 1.2
    slack_worth: float = 1.6
    slack_from_stops: float = 4.0
    crowding_norm: float = 8.0
    units_in_step: float = 1.3
    server_as_place: float = 0.5


# `limited` is the station with the population, or -1. `splits` says that some station assembles or forks.
WHOLE = records_of(" ".join(Constants._fields), "limited is_closed splits forks first_turn last_turn")
# The shadow's stations, of which the first stand for the user's. `buffer` gives a node its places.
NODES = records_of(
    "arrival_rate service_rate capacity servers service_scv arrival_scv mttf mttr repeating places reach "
    "visits flow scale backlog tightness pooled "
    "offered working units duplicates causes counted",
    "origin buffer is_source is_twin is_turned holds drops mark ahead behind kind",
)
# Its arcs. One that is no arc of the user's has the `arc` -1, and the probability 1.
LINKS = records_of("", "arc source target")
# Stations that can hold only so many units between them. Each unit passes the anchor once. A population's comes last.
LOOPS = records_of("units", "anchor is_population first_station last_station first_node last_node")
# The ways to a join: first those that come from each fork, each with its loop; and then all inputs, by join.
GROUPS = records_of("", "station is_fork first_way last_way")
WAYS = records_of(
    "room pieces working",
    "arc first_arc last_arc first_station last_station first_buffer last_buffer first_back last_back",
)
# Nodes that go at one pace. The ends of a join and its copy come first, in pairs; and then each part that has loops.
PARTS = records_of("", "node is_pushed first_node last_node first_held last_held first_loop last_loop")
# Where units that are not at work can be: a buffer for each station and for each arc, and then each one's servers.
BUFFERS = records_of("places waiting free", "station source node has_holes is_pooled holds")
MEMBERS = records_of("demand servers variability waiting found")  # of the loop in hand
ITEMS = records_of("", "item")


class Needs(NamedTuple):
    """Where one is None, its parts are not compiled."""

    population: bool | None
    splits: bool | None
    queues: bool | None  # beside the flows


class Plan(NamedTuple):
    whole: Rows
    nodes: Rows
    links: Rows
    loops: Rows
    groups: Rows
    ways: Rows
    parts: Rows
    buffers: Rows
    members: Rows
    items: Rows


@inlined
def plan_in(image: Floats) -> Plan:
    whole, address = WHOLE(int64(image.ctypes.data))
    nodes, address = NODES(address)
    links, address = LINKS(address)
    loops, address = LOOPS(address)
    groups, address = GROUPS(address)
    ways, address = WAYS(address)
    parts, address = PARTS(address)
    buffers, address = BUFFERS(address)
    members, address = MEMBERS(address)
    return Plan(whole, nodes, links, loops, groups, ways, parts, buffers, members, ITEMS(address)[0])
