"""The arrays of one replication."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import hook
from ....model.graph import Floats, Integers

# The areas are integrals over time, or counts, since the last tally.
AREAS = (
    "units",
    "busy",
    "blocked",
    "full",
    "spare",
    "services",
    "exits",
    "lost",
    "dropped",
    "rings",
    "held",
    "leads",
    "pieces",
)

# The draws less their means, which are the controls; the gaps drawn for arrivals, and those drawn for lost ones.
DRAWS = ("work_luck", "repair_luck", "gap_luck", "gaps", "lost_gaps")
# A step's. A unit's `spells` in a class end when it leaves or changes class, and its `visits` likewise at a step.
# `unattended` servers wait for a repairer.
STEP_AREAS = ("queued", "holding", "good", "scrapped", "overflowed", "unattended", "spells", "visits", "waits")
# With calendars or a horizon: the servers on duty, and those under repair among them; the parts of busy, blocked and
# holding that are off duty; and the units that came in.
TIMED_AREAS = ("duty", "down", "busy_off", "blocked_off", "holding_off", "admitted")
# The first `aged` services take their times from the end of the laws, up to `last_aged`.
# The `next_` fields are drawn one use ahead, so that no event waits for a random number.
_TIMES = "changed_at service_time arrival_gap arrival_due next_work next_gap opens_at"
_STATE = "count serving stuck awaits_room next_arc aged last_aged line_first line_last queue_first queue_last"
_RING_SEARCH = "awaited awaiting_unit frontier"
# A law of -1 is the plain exponential. `supply` is what a saturated station starts with.
_LAYOUT = "capacity servers is_delay service_law arrival_law drops in_loop supply first_bin last_bin"
_ROUTES = "first_arc last_arc first_reach second_reach"
# Of its inputs, so many are `missing` a piece, and so many are unbounded and `growing`. `freed` servers are on the
# stack. `extra` pieces are blocked at a fork, beyond one for each server.
_PIECES = "assembles forks is_limited is_closed takes_pallet first_input missing growing freed next_freed extra"
# Each pair spans some arcs. A step's `change` leads to steps, or to -1 for scrap, and its `spill` to stations. A
# station's lead to the classes that it starts with, and to the stations in whose lines it looks.
# Its `share` leads to the classes of its own arrivals.
_CHOICES = "first_share last_share first_change last_change first_spill last_spill draws_spill never_leaves dispatch"
_STEP = "home kind next_limited retried joins_same families"


def _rows(floats: str, integers: str) -> np.dtype:
    return np.dtype([(name, np.float64) for name in floats.split()] + [(name, np.int64) for name in integers.split()])


_COUNTS = f"{_STATE} {_RING_SEARCH} {_LAYOUT} {_ROUTES} {_PIECES}"
# See peaks.py. The two clocks run as fast as a server at work, or a blocked one, counts as off duty.
_TIMED_TIMES = "next_due phase period_phase period_start shift_ends on_duty_since stood_still"
_TIMED_TIMES += " guides_a_phase working_clock stuck_clock"
# A row's capacity is its station's servers and its `places`, up to `most_room`.
_ROSTER = "on_duty most_servers places most_room pauses paused paused_first paused_last failed"
_SLOTS = "slot first_slot last_slot first_shift last_shift next_shift periods first_placed"


def tallied_fields(has_steps: bool, is_timed: bool) -> tuple[str, ...]:
    return (*AREAS, *DRAWS, *STEP_AREAS * has_steps, *TIMED_AREAS * is_timed)


def row_type(has_steps: bool, is_timed: bool) -> np.dtype:
    """Of a station or a step."""
    floats = (*tallied_fields(has_steps, is_timed), _TIMES, _TIMED_TIMES * is_timed)
    return _rows(" ".join(floats), " ".join((_COUNTS, *(_CHOICES, _STEP) * has_steps, *(_ROSTER, _SLOTS) * is_timed)))


# Its `value` is the mean gap between arrivals, or the servers.
SLOT = _rows("start phase value", "")
GUIDES_A_SLOT = 4
# `reach` sums a station's routing up to this arc, as a whole number of so many bits. The station holds its first two.
SHARE_BITS = 62
NO_LIMIT = 2**62
# An input has a list of pieces, whose `length` counts the blocked ones. A fork holds so many `blocked` pieces.
_BUFFER = "places length first last first_blocked next_input blocked"
# The steps' choices follow the stations' arcs. A way goes `via` one of those, and `credit` is for taking turns.
# The fields are a power of two, so that no multiplication stands between an event and its target.
ARC = _rows("taken hold_time", f"reach source target {_BUFFER} via hold_law credit unused")
ANY = -2  # in place of the station of its overflow that a blocked unit awaits
# Of a unit at a step. A fork's blocked PIECE holds no server of its own; an entry set ASIDE for its unit does.
STATES = NOWHERE, WAITING, SERVED, HELD, BLOCKED, PIECE, ASIDE = range(7)

# An arrival at station j has the code ~j. A completion has j, and its unit in the upper half. A unit that is about to
# be dropped has the number of stations plus its arc. A stop has ~j too, with an entry of the units in its upper half.
UNIT_SHIFT = 32
PLACE_BITS = (1 << UNIT_SHIFT) - 1
# The units that have come in and not left, and the batch under way. Then what is left of the population, its station,
# and the top of the stack or -1; the units that have been given a tag; and the step and period of `over_time`.
INSIDE, BATCH, PALLETS, LIMITED, FREED, TAGS, STEP, STEP_PERIODS = range(FRESH_COUNTERS := 8)
# These outlast a replication: the most units that the arrays can hold, and the draws for lost arrivals in this call.
# With a horizon, the batch that counts, or else -1; the replications done and wanted; and those that did not drain.
ROOM, LOST_GAPS, WINDOW, REPLICATION, WANTED, CUT_SHORT = range(FRESH_COUNTERS, COUNTERS := FRESH_COUNTERS + 6)
MARKS = CHANGE, STEP_ENDS, PERIOD = range(3)  # when servers next change, and so on
ROUNDING = 2.0**-43  # of the clock: what sums of fixed times can differ by, and still be one instant
WIDEST_TIE = 1e-6  # of the shortest mean time


class StepTables(NamedTuple):
    rows: Integers  # (classes, stations)
    ranks: Integers  # by class
    tails: Integers  # (stations, ranks): the last of that rank in the queue
    stays: Floats  # (rows, states): the time since the last tally
    repairers: Floats  # when each is next free; empty if there is no want of them


class TimeTables(NamedTuple):
    slots: np.ndarray
    guides: Integers  # the slot in which each equal part of the phase begins, which spares most searches
    rosters: Integers  # the stations whose servers change
    marks: Floats
    placed: Integers  # the class of each unit that a replication begins with, or -1 to draw it
    # The edges of the steps, and what was seen in each. Spans have a first part for the whole horizon.
    edges: Floats
    by_step: Floats  # (steps, rows, fields)
    spans: Floats  # (1 + steps, rows of spans, 3)
    limits: Floats  # by row of spans
    # With a horizon: each replication's areas and spans, and what it begins from.
    areas: Floats
    sums: Floats
    state: Integers  # the stations, the arcs and the marks are views of it
    fresh: Integers
    fresh_counters: Integers
    streams: np.ndarray


class Run(NamedTuple):
    """One replication."""

    stations: np.ndarray
    arcs: np.ndarray
    events: np.ndarray
    units: np.ndarray
    histogram: Floats
    streams: np.ndarray
    laws: Floats
    counters: Integers
    widest_tie: float  # 0 where no times can tie
    # True for each trait in use, and otherwise None. The kernel compiles the hooks of those that are in use.
    assembly: bool | None
    forks: bool | None
    population: bool | None
    steps: StepTables = None  # type: ignore[assignment]
    calendars: TimeTables = None  # type: ignore[assignment]


HOOKED = ("assembly", "forks", "population")
has_assembly, has_forks, has_population, has_steps = (hook(trait)(True) for trait in (*HOOKED, "steps"))
has_calendars = hook("calendars")(True)
has_pieces = hook("assembly", "forks", "population")(True)
