"""The pages for a search: the answer first, and then what it rests on."""

import math
from typing import NamedTuple

import numpy as np

from ..design.allocation import Allocation
from ..design.brief import Brief
from ..design.optimum import Optimum
from ..design.problem import Quantity
from ..methods.registry import METHODS
from ..model.fields import ARC_WORDS, RULES
from ..model.graph import Floats
from ..model.lowering import lower
from ..model.network import Network
from ..model.places import is_optional, public_word
from ..results.solution import Solution
from ..results.wording import INTERVALS, Scale, capitalised, in_a_list, scale_for, words_for
from . import parts
from .checking import MOST_STEPPED, checked, steps_from
from .page import Grid, Page, Section
from .solutions import solution_page
from .wards import wards
from .wording import choice_name, limit_text, quantity_name, span_text, values_text

_MOST_NAMED = 3  # changes in the answer
_PLAIN = Scale(1.0, "")


class _Designs(NamedTuple):
    """The value of each choice."""

    today: Floats
    proposed: Floats
    costs: tuple[float, float]  # today's is NaN if it has no price


def search_page(result: Allocation | Optimum) -> Page:
    if (brief := result.brief) is None:  # pickled by an earlier release
        return solution_page(result.solution)
    network, seed = brief.space.network, 0 if result.seed is None else result.seed
    proposed, cautions = _proposal(result, brief, seed)
    with_times = any(constraint.quantity.quantile for constraint in brief.constraints)
    found = proposed if network == result.network else checked(network, seed, brief.precision, with_times, brief.span)
    today = None if isinstance(found, str) else found
    cautions += [f"Today's design has no figures: {found}."] if today is None else []
    cautions += [f"Today's design: {note}" for note in today.notes] if today and today is not proposed else []
    missed = [
        constraint
        for constraint in brief.constraints
        if constraint.sign * (constraint.quantity.read(proposed)[0] - constraint.bound) < -1e-9 * constraint.bound
    ]
    cautions = [
        f"The proposal misses its limit on {quantity_name(constraint.quantity, network)}." for constraint in missed
    ] + cautions
    aims = [
        aim
        for aim in (brief.objective, *(constraint.quantity for constraint in brief.constraints))
        if isinstance(aim, Quantity)
    ]
    aims, designs = list(dict.fromkeys(aims)) or [Quantity("throughput")], _designs(brief, result.cost)
    sections = [
        _figures(brief, aims, today, proposed),
        _choices(brief, designs),
        *_steps(brief, aims, proposed, seed),
        *parts.over_time(proposed),
        *parts.classes(proposed),
        parts.bottleneck(proposed, " of the proposed design"),
        *wards(proposed),
        *parts.diagram(proposed),
    ]
    answer = (
        f"{_changes(brief, designs)}, {_cost(designs)}; {_gains(aims, today, proposed)}, as "
        f"{METHODS[proposed.method].wording}."
    )
    title = (
        "The proposed design"
        if result.meets_limits and not missed
        else "The closest design, which is not shown to meet the limits"
    )
    decider = f'refine="{brief.refine}"' if brief.refine else "the decomposition"
    method = f"The search decided by {decider}. The figures are {METHODS[proposed.method].wording}."
    return Page(title, answer, cautions, sections, network, method, seed, _settings(brief))


def _proposal(result: Allocation | Optimum, brief: Brief, seed: int) -> tuple[Solution, list[str]]:
    """Its true figures, if it has any, and the cautions that go with them."""
    remarks = list(result.remarks)
    if not METHODS[result.solution.method].is_estimate:
        return result.solution, [*remarks, *result.solution.notes]
    truth = getattr(result, "check", None) or checked(result.network, seed, brief.precision, span=brief.span)
    if isinstance(truth, str):
        return result.solution, [f"Do not trust these figures. A check of them found that {truth}.", *remarks]
    chosen = "An estimate chose this design, so another may be a little better. The figures themselves are checked."
    return truth, [*remarks, *truth.notes, chosen]


def _value(network: Network, word: str, column: int) -> float:
    if is_optional(word):
        return lower(network).steps.in_force(word).item(0, column)
    values = getattr(network, word)
    return float(values[network.arcs[column]] if word in ARC_WORDS else values[column])


def _designs(brief: Brief, cost: float) -> _Designs:
    space = brief.space
    today = np.array([_value(space.network, axis.word, axis.column) for axis in space.axes])
    paid = float(space.prices[space.prices != 0] @ today[space.prices != 0])
    for position, prices in space.price_lists.items():
        matches = np.flatnonzero(np.isclose(np.array(space.axes[position].values), today[position], rtol=1e-9, atol=0))
        paid += prices[matches[0]] if len(matches) else math.nan
    return _Designs(today, space.values(brief.design[None])[0], (paid if math.isfinite(paid) else math.nan, cost))


def _changed(designs: _Designs) -> list[int]:
    return np.flatnonzero(~np.isclose(designs.today, designs.proposed, rtol=1e-9, atol=0)).tolist()


def _changes(brief: Brief, designs: _Designs) -> str:
    network, axes, changed = brief.space.network, brief.space.axes, _changed(designs)
    texts = []
    if len(changed) <= _MOST_NAMED:
        for position in changed:
            (word, column, _), pair = axes[position], (designs.today[position], designs.proposed[position])
            scale = scale_for(word, pair, network.time_unit)
            texts.append(
                f"the {choice_name(network, word, column)} from {scale.number(pair[0])} to {scale.text(pair[1])}"
            )
        return f"Change {in_a_list(texts)}" if texts else "Keep today's design"
    for words in dict.fromkeys(words_for(public_word(axes[position].word), network) for position in changed):
        positions = [
            position for position, axis in enumerate(axes) if words_for(public_word(axis.word), network) == words
        ]
        before, after = (_PLAIN.number(design[positions].sum()) for design in designs[:2])
        if not RULES[axes[positions[0]].word].whole:
            texts.append(f"change the {words} as the table shows")
        else:
            texts.append(
                f"rearrange the {after} {words}"
                if before == after
                else f"take the {words} from {before} to {after} in all"
            )
    return capitalised(in_a_list(texts))


def _cost(designs: _Designs) -> str:
    today, proposed = map(_PLAIN.number, designs.costs)
    if math.isnan(designs.costs[0]):
        return f"at a cost of {proposed}"
    return f"at today's cost of {proposed}" if today == proposed else f"at a cost of {proposed} against {today} today"


def _gains(aims: list[Quantity], today: Solution | None, proposed: Solution) -> str:
    texts = []
    for aim in aims[:_MOST_NAMED]:
        (after, width), (before, doubt) = aim.read(proposed), aim.read(today) if today else (math.nan, None)
        scale, name = (
            scale_for(aim.measure, [before, after], proposed.network.time_unit),
            quantity_name(aim, proposed.network),
        )
        name = name if name.startswith(("throughput", "work in")) else f"the {name}"
        if math.isnan(before):
            texts.append(f"{name} becomes {scale.text(after, width)}")
        elif abs(after - before) <= math.hypot(width or 0, doubt or 0) + 1e-9 * abs(before):
            texts.append(f"{name} stays at about {scale.text(after, width)}")
        else:
            texts.append(
                f"{name} {'rises' if after > before else 'falls'} from {scale.text(before, doubt)} to "
                f"{scale.text(after, width)}"
            )
    return in_a_list(texts)


def _figures(brief: Brief, aims: list[Quantity], today: Solution | None, proposed: Solution) -> Section:
    unit, rows = proposed.network.time_unit, []
    for quantity in dict.fromkeys([*aims, *parts.totals_of(*filter(None, (today, proposed)))]):
        limits = [limit_text(constraint, unit) for constraint in brief.constraints if constraint.quantity == quantity]
        name, *figures = parts.figures_row(quantity, (today, proposed))
        rows.append([name + f", wanted {in_a_list(limits)}" * bool(limits), *figures])
    has_intervals = bool(proposed.half_width or today and today.half_width)
    text = f"{span_text(brief.span, proposed.network)} {INTERVALS * has_intervals}{parts.unit_remark(proposed.network)}"
    return Section("What it gains", text, Grid(["", "Today", "Proposed"], rows, range(len(aims))))


def _choices(brief: Brief, designs: _Designs) -> Section:
    network, rows = brief.space.network, []
    for (word, column, _), today, proposed in zip(brief.space.axes, designs.today.tolist(), designs.proposed.tolist()):
        scale = scale_for(word, [today, proposed], network.time_unit)
        change = (
            scale.number(proposed - today, signed=True)
            if math.isfinite(proposed - today) and not math.isclose(today, proposed)
            else ""
        )
        rows.append(
            [scale.heading(choice_name(network, word, column)), scale.number(today), scale.number(proposed), change]
        )
    extra = designs.costs[1] - designs.costs[0]
    rows.append(
        [
            "Cost",
            "unpriced" if math.isnan(extra) else _PLAIN.number(designs.costs[0]),
            _PLAIN.number(designs.costs[1]),
            _PLAIN.number(extra, signed=True) if abs(extra) > 0 else "",
        ]
    )
    is_counted = not brief.space.price_lists and (brief.space.prices == 1).all()
    text = "No prices were given, so each unit of every choice costs 1." * bool(is_counted)
    return Section("What changes", text, Grid(["", "Today", "Proposed", "Change"], rows, _changed(designs)))


def _steps(brief: Brief, aims: list[Quantity], proposed: Solution, seed: int) -> list[Section]:
    means = list(dict.fromkeys(aim._replace(quantile=None) for aim in aims))[:_MOST_NAMED]
    network, found, sections = brief.space.network, steps_from(brief, means, seed), []
    is_counted = all(RULES[axis.word].whole for axis in brief.space.axes)
    for position, mean in enumerate(means if found.axes else ()):
        scale, rows = scale_for(mean.measure, mean.read(proposed)[0], network.time_unit), []
        for row, (word, column, _) in enumerate(brief.space.axes[chosen] for chosen in found.axes):
            cells = []
            for side, value in enumerate(found.values[row]):
                change, width = found.changes[row, side, position], found.half_widths[row, side, position]
                text = "no steady state" if math.isnan(change) else scale.number(change, width, signed=True)
                to = "" if RULES[word].whole else f" (at {scale_for(word, value, network.time_unit).text(value)})"
                cells.append("–" if math.isnan(value) else text + to)
            rows.append([capitalised(choice_name(network, word, column)), *cells])
        unit = "in percentage points" if scale.suffix == "%" else f"in {scale.unit}".replace("in per", "in units per")
        text = (
            f"This is how the mean {quantity_name(mean, network)} would change{f', {unit},' * bool(scale.suffix)} "
            "if one choice differed from the proposal."
        )
        text += f" Only the {MOST_STEPPED} choices that matter most are shown." * (
            len(found.axes) == MOST_STEPPED < len(brief.space.axes)
        )
        headings = ["", "One fewer", "One more"] if is_counted else ["", "A step down", "A step up"]
        heading = "What one more or one fewer would do" if is_counted else "What a step up or down would do"
        sections.append(
            Section(heading + f" to {quantity_name(mean, network)}" * (len(means) > 1), text, Grid(headings, rows))
        )
    return sections


def _settings(brief: Brief) -> list[tuple[str, str]]:
    space, unit = brief.space, brief.space.network.time_unit
    objective = (
        quantity_name(brief.objective, space.network) if isinstance(brief.objective, Quantity) else brief.objective
    )
    limits = [
        f"{quantity_name(constraint.quantity, space.network)} {limit_text(constraint, unit)}"
        for constraint in brief.constraints
    ]
    limits += [
        f"cost at {word} {bound:g}" for word, bound in zip(("least", "most"), space.cost_range) if math.isfinite(bound)
    ]
    for total in (total for total in space.totals if math.isfinite(total.least)):
        word = public_word(space.axes[int(total.weights.argmax())].word)
        limits.append(f"a total {words_for(word, space.network)} of {total.most:g}")
    choices = []
    for position, (word, column, values) in enumerate(space.axes):
        allowed = f"{values[0]} or more" if len(values) > 10**6 else values_text(word, values, unit)
        prices = space.price_lists.get(position, space.prices[position : position + 1])
        priced = f", priced at {', '.join(f'{price:g}' for price in prices)}" * bool((prices != 1).any())
        choices.append(f"{choice_name(space.network, word, column)}: {allowed}{priced}")
    aim = f"the {'most' if brief.is_maximised else 'least'} {objective}" + f", with {in_a_list(limits)}" * bool(limits)
    return [("Precision", f"{brief.precision:g}"), ("Aim", aim), ("Choices", "; ".join(choices))]
