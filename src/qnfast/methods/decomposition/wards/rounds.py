"""One round over the wards: each station's chain in turn, forward and back.

An arc that blocks carries tables over k, the number of its source's units that are blocked for its target: the rate at
which the source offers one more, the chance that an offer at k = 0 is refused, and the rate of k to k - 1.
"""

import numpy as np

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, where
from ....kernels.rows import Row, filled, row_count
from .climbing import climb
from .elimination import eliminate
from .levels import set_levels, set_phase_rates
from .sharing import Counts, join, share_out
from .workspace import BLOCKS, NEGLIGIBLE, RARE, RETURNS, WardSpace, phases_at

_MOST_REPLACED = 1 - 1e-6  # beyond this the returns alone overload a station, and there is no answer


@step
def run_round(space: WardSpace) -> None:
    last = row_count(space.stations) - 1
    for turn in range(max(2 * last, 1)):
        _visit(space, last - abs(last - turn))


@step
def _visit(space: WardSpace, index: int) -> None:
    station, unknowns = space.stations[index], space.mixer.unknowns
    station.offered, returning, early = station.outside, filled(station, 0.0), filled(station, 0.0)
    for number in range(station.first_in, station.last_in):
        arc = space.arcs[number]
        if arc.kind == RETURNS:
            returning += unknowns[arc.release].value
        elif arc.kind == BLOCKS:
            early += arc.early_offers
        else:
            station.offered += unknowns[arc.release].value
    if station.is_delay:
        station.flow = station.offered + returning
    else:
        split, merged = _split(space, station), _merged(space, station)
        freshness = unknowns[2 * index + 1]
        _set_first_blocking(space, station, split, freshness.value)
        set_phase_rates(space, station, split)
        inflow, replaced = fma(RARE, station.rate, station.offered + returning + early), unknowns[2 * index]
        count = set_levels(space, station, merged, split.most, inflow)
        share, state = at_most(replaced.value, _MOST_REPLACED), space.climb[0]
        eliminate(space, station, count, phases_at(split.most, split.most), share)
        state.recorded = 0 if index == space.watched else -1
        climb(space, station, split, merged, count, share)
        _measure(space, station, split, merged)
        # A unit that returns to a full station changes places with one that is blocked there, so it never waits.
        replaced.value = at_most(returning * station.full / at_least(state.clearing, NEGLIGIBLE * station.rate), 1.0)
        replaced.weight, station.held = 1.0, where(replaced.value > _MOST_REPLACED, np.nan, station.held)
        if split.most:
            _keep_mean_blocking(space, station, split, freshness)
        _tell_sources(space, station, merged)
        _tell_targets(space, station, split)
    for position in range(station.first_out, station.last_out):
        arc = space.arcs[space.arcs[position].successor]
        if arc.kind != BLOCKS:
            sent = unknowns[arc.release]
            sent.value = arc.share * station.flow
            # Only the flows that lead back are read before they are set.
            sent.weight = where(sent.value > 0.0, int(arc.target < index) / sent.value, 0.0)


@inlined
def _split(space: WardSpace, station: Row) -> Counts:
    """The station's blocked servers, over all its arcs. A rate is in services."""
    rest, most, unknowns = Counts(0, 0), station.most_servers, space.mixer.unknowns
    for position in range(station.first_out, station.last_out):
        arc = space.arcs[space.arcs[position].successor]
        if arc.kind == BLOCKS:
            share = at_least(arc.share, RARE)
            for blocked in range(most + 1):
                entry, release = space.counts[arc.holds + blocked], unknowns[arc.release + min(blocked + 1, most)].value
                entry.chance = share if blocked else share * at_most(at_least(unknowns[arc.release].value, RARE), 1.0)
                entry.rate = entry.chance * (blocked + 1) * where(release > 0.0, station.rate / release, 1.0)
            join(space, rest, Counts(arc.holds, most), Counts(arc.split, most))
            rest = Counts(arc.split, most)
    return rest


@inlined
def _set_first_blocking(space: WardSpace, station: Row, split: Counts, freshness: Lanes) -> None:
    """The chances that a finished unit is blocked while no other is, and the rate at which lingering ends."""
    if split.most:
        none, again = space.counts[split.start], filled(station, 0.0)
        for position in range(station.first_out, station.last_out):
            arc = space.arcs[space.arcs[position].successor]
            if arc.kind == BLOCKS:
                chance = space.counts[arc.holds].chance
                again = fma(chance, at_least(arc.share - chance, 0.0), again)
        station.lingering_chance, station.easing = (
            none.chance + again / none.chance,
            station.rate * none.chance / none.rate,
        )
        station.fresh_chance = at_most(where(freshness > 0.0, freshness, 1.0) * none.chance, station.lingering_chance)


@inlined
def _keep_mean_blocking(space: WardSpace, station: Row, split: Counts, freshness: Row) -> None:
    """Scale the chance in the first phase, so that with the lingering one it averages to what the targets refuse."""
    none = space.counts[split.start]
    lingering = at_most(space.climb[0].lingering_work / (none.working + NEGLIGIBLE), 1.0)
    mean = fma(lingering, station.lingering_chance - station.fresh_chance, station.fresh_chance)
    freshness.value = station.fresh_chance / mean
    freshness.weight = none.law / freshness.value


@inlined
def _merged(space: WardSpace, station: Row) -> Counts:
    """The units that are blocked for the station, over all its arcs."""
    rest = Counts(1, 0)
    for number in range(station.first_in, station.last_in):
        arc = space.arcs[number]
        if arc.kind == BLOCKS:
            most = space.stations[arc.source].most_servers
            join(space, rest, Counts(arc.offers, most), Counts(arc.merged, rest.most + most))
            rest = Counts(arc.merged, rest.most + most)
    return rest


@inlined
def _measure(space: WardSpace, station: Row, split: Counts, merged: Counts) -> None:
    working = blocked = held = full = filled(station, 0.0)
    for count in range(split.most + 1):
        entry = space.counts[split.start + count]
        working, blocked = working + entry.working, fma(count, entry.law, blocked)
    for count in range(merged.most + 1):
        law = space.counts[merged.start + count].law
        full, held = full + law, fma(count, law, held)
    station.flow, station.waiting = station.rate * working, space.climb[0].waiting
    station.blocked, station.held, station.full = blocked, held, full


@inlined
def _tell_sources(space: WardSpace, station: Row, merged: Counts) -> None:
    """Set each arc's refusal and release rates, which give its source this chain's law of its blocked units."""
    counts, unknowns = space.counts, space.mixer.unknowns
    for number in range(station.last_in - 1, station.first_in - 1, -1):
        arc = space.arcs[number]
        if arc.kind == BLOCKS:
            source, before = space.stations[arc.source], number - 1
            while before >= station.first_in and space.arcs[before].kind != BLOCKS:
                before -= 1
            rest = Counts(
                space.arcs[before].merged if before >= station.first_in else 1, merged.most - source.most_servers
            )
            share_out(space, rest, Counts(arc.offers, source.most_servers), merged)
            refusal, full, merged = unknowns[arc.release], counts[arc.offers].law + NEGLIGIBLE, rest
            unblocked, blocked = full + space.climb[0].below, filled(station, NEGLIGIBLE)
            for count in range(1, source.most_servers + 1):
                blocked += counts[arc.offers + count].law
            refused, fullness = full * counts[arc.offers].rate, unknowns[arc.release - 1]
            refusal.value = at_least(refused / fma(space.climb[0].below, arc.early_offers, refused), RARE)
            fullness.value, fullness.weight = full / unblocked, unblocked
            refusal.weight, release, scale = unblocked / refusal.value, station.flow, 1.0 / blocked
            for count in range(1, source.most_servers + 1):
                below, law, unknown = (
                    counts[arc.offers + count - 1],
                    counts[arc.offers + count].law,
                    unknowns[arc.release + count],
                )
                # Where the law is too small to tell, the rate before goes on.
                release = fma(below.law, below.rate, NEGLIGIBLE * release) / (law + NEGLIGIBLE)
                unknown.value = where(source.servers >= count, release, 0.0)
                unknown.weight = where(source.servers >= count, law * scale / release, 0.0)


@inlined
def _tell_targets(space: WardSpace, station: Row, split: Counts) -> None:
    """Set each arc's offers."""
    counts, most, state, none = space.counts, station.most_servers, space.climb[0], space.counts[split.start]
    # The work in the lingering phase over that in the first.
    fresh = (at_least(none.working - state.lingering_work, 0.0) + 1e-9 * none.working + NEGLIGIBLE * RARE) / (
        at_least(none.law - state.lingering, 0.0) + 1e-9 * none.law + NEGLIGIBLE
    )
    burst, lingering = (
        fma(NEGLIGIBLE, fresh, state.lingering_work) / (state.lingering + NEGLIGIBLE) / fresh,
        state.lingering / none.chance,
    )
    for position in range(station.last_out - 1, station.first_out - 1, -1):
        arc = space.arcs[space.arcs[position].successor]
        if arc.kind == BLOCKS:
            rest = Counts(0, 0)
            for earlier in range(station.first_out, position):
                other = space.arcs[space.arcs[earlier].successor]
                rest = Counts(other.split, most) if other.kind == BLOCKS else rest
            share_out(space, rest, Counts(arc.holds, most), split)
            working, pace, split = station.servers, at_least(arc.share, RARE) * station.rate, rest
            for count in range(most + 1):
                entry, free = counts[arc.holds + count], at_least(station.servers - count, 0.0)
                working = fma(NEGLIGIBLE, at_most(working, free), entry.working) / (entry.law + NEGLIGIBLE)
                counts[arc.offers + count].rate = where(free > 0.0, pace * at_least(working, RARE), 0.0)
            # A full target is offered more, for as much of the time as it lingers; the mean stays.
            full, unblocked = at_most(space.mixer.unknowns[arc.release - 1].value, 1.0), counts[arc.holds]
            share = at_most(lingering * unblocked.chance / fma(full, unblocked.law, NEGLIGIBLE), 1.0)
            excess = at_least(share * (burst - 1.0), 1e-9 - 1.0)
            arc.early_offers = counts[arc.offers].rate / fma(excess, full, 1.0)
            counts[arc.offers].rate = arc.early_offers * (1.0 + excess)
