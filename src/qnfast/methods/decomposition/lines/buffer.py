"""A buffer of fluid between two machines that fail as they work, solved exactly.

With times t for a unit, and modes of down time d for a unit and mean stop s, the level's density is a sum of
exponentials, one for each root r of

    t_up - t_down + Σ w / (r - z) = 0        z = -1/s upstream and 1/s downstream, and w = d / s

A root lies between each two poles, and one beyond those of the slower machine. On the other side the fluid rests at
the buffer's end with both machines up, which is the limit of a root at infinity.
"""

from ....kernels.elementary import decay
from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, fma, lane_bits, magnitude, where
from ....kernels.rows import Row, Rows, filled
from .workspace import MACHINE, MODES, POLES, TERMS, LineSpace

_LEAST_DOWN = 1e-9  # of the time for a unit; it keeps a root off its pole
_LEAST_DIFFERENCE = 1e-13  # of the two times, likewise
_INFINITY = 1e40  # times the outermost pole
_CLOSE = 1e-6  # a step of Newton's, over the distance to a pole; the error after it is the square
_MOST_STEPS = 100


@step
def solve_buffer(space: LineSpace, number: int) -> None:
    """Set its figures, and the time that it takes from each of its machines."""
    buffer, poles, terms, first = space.buffers[number], space.poles, space.terms, number * TERMS
    up, down = space.upstream[number * MACHINE].value, space.mixer.unknowns[number * MACHINE].value
    weights = filled(buffer, 0.0)
    for mode in range(MODES):  # they go from short stops to long ones, so the poles ascend
        left, right, row = poles[mode], poles[POLES - 1 - mode], number * MACHINE + 1 + mode
        left.position = _pole(space.upstream, row, mode, -1.0)
        right.position = _pole(space.mixer.unknowns, row, mode, 1.0)
        left.down = fma(_LEAST_DOWN, up, space.upstream[row].value)
        right.down = fma(_LEAST_DOWN, down, space.mixer.unknowns[row].value)
        left.weight, right.weight = (0.0 - left.position) * left.down, right.position * right.down
        weights += left.weight + right.weight
    difference = where(magnitude(up - down) > _LEAST_DIFFERENCE * up, up - down, _LEAST_DIFFERENCE * up)
    _find_roots(space, first, difference, weights)
    for index in range(TERMS):
        _set_term(space, terms[first + index], index, up, down, buffer.capacity)
    _solve_coefficients(space, first)

    flow = level = empty = full = filled(buffer, 0.0)
    for index in range(first, first + TERMS):
        term = terms[index]
        flow, level = fma(term.coefficient, term.flow, flow), fma(term.coefficient, term.moment, level)
        empty, full = fma(term.coefficient, term.stopped_empty, empty), fma(term.coefficient, term.stopped_full, full)
    buffer.flow, buffer.level, buffer.empty, buffer.full = flow, level + full, empty, full
    time, lost, fullest, emptiest = 1.0 / flow, number * (1 + MODES), terms[first], terms[first + POLES]
    space.starved[lost].value = at_least(emptiest.coefficient * emptiest.flow * difference * time, 0.0)
    space.blocked[lost].value = at_least((0.0 - difference) * fullest.coefficient * fullest.flow * time, 0.0)
    for mode in range(MODES):
        starved = blocked = filled(buffer, 0.0)
        for index in range(TERMS):
            term, stopped = terms[first + index], space.stopped[index * MODES + mode]
            starved, blocked = (
                fma(term.coefficient, stopped.empty, starved),
                fma(term.coefficient, stopped.full, blocked),
            )
        space.starved[lost + 1 + mode].value = at_least(starved * time, 0.0)
        space.blocked[lost + 1 + mode].value = at_least(blocked * time, 0.0)


@inlined
def _pole(machine: Rows, row: int, mode: int, sign: float) -> Lanes:
    """Mixing may have put the stops out of order."""
    stop = machine[row + MODES].value
    return sign / (at_least(stop, (1 + 1e-9) * machine[row + MODES - 1].value) if mode else stop)


@inlined
def _find_roots(space: LineSpace, first: int, difference: Lanes, weights: Lanes) -> None:
    """From the last ones. They take their steps together, since each waits on its divisions."""
    poles, terms, brackets, is_left = space.poles, space.terms, space.brackets, difference > 0.0
    outermost, reach = where(is_left, poles[0].position, poles[POLES - 1].position), 2.0 * weights / difference
    for index in range(POLES):
        bracket = brackets[index]
        if index:
            bracket.low, bracket.high, root = (
                poles[index - 1].position,
                poles[index].position,
                terms[first + index].root,
            )
        else:
            bracket.low, bracket.high = (
                where(is_left, outermost - reach, outermost),
                where(is_left, outermost, outermost - reach),
            )
            root = where(is_left, terms[first].root, terms[first + POLES].root)
        bracket.root = where((bracket.low < root) & (root < bracket.high), root, 0.5 * (bracket.low + bracket.high))
        bracket.is_open = 1.0
    for _ in range(_MOST_STEPS):
        still_open = 0
        for index in range(POLES):
            if lane_bits(brackets[index].is_open > 0.0):
                _step_to_root(space, index, difference)
                still_open |= lane_bits(brackets[index].is_open > 0.0)
        if not still_open:
            break
    for index in range(1, POLES):
        terms[first + index].root = brackets[index].root
    terms[first].root = where(is_left, brackets[0].root, _INFINITY * poles[0].position)
    terms[first + POLES].root = where(is_left, _INFINITY * poles[POLES - 1].position, brackets[0].root)


@inlined
def _step_to_root(space: LineSpace, index: int, difference: Lanes) -> None:
    """Newton's method with the nearest poles multiplied out, or else bisection."""
    bracket, value = space.brackets[index], difference
    root = bracket.root
    slope = near = nearest = filled(bracket, 0.0)
    for pole in range(POLES):
        inverse = 1.0 / (root - space.poles[pole].position)
        part = space.poles[pole].weight * inverse
        value, slope, nearest = value + part, slope - part * inverse, at_least(nearest, magnitude(inverse))
        if index == 0 and pole % (POLES - 1) == 0:
            near = where(magnitude(inverse) > magnitude(near), inverse, near)
        elif index and 0 <= index - pole <= 1:
            near += inverse
    low, high = where(value > 0.0, root, bracket.low), where(value > 0.0, bracket.high, root)
    move = value / fma(value, near, slope)
    is_close = (magnitude(move) * nearest < _CLOSE) | (magnitude(move) < 4e-16 * magnitude(root))
    following = where(is_close | ((low < root - move) & (root - move < high)), root - move, 0.5 * (low + high))
    bracket.root, bracket.low, bracket.high = where(bracket.is_open > 0.0, following, root), low, high
    bracket.is_open = where(is_close, 0.0, bracket.is_open)


@inlined
def _set_term(space: LineSpace, term: Row, column: int, up: Lanes, down: Lanes, capacity: Lanes) -> None:
    """Its parts of each figure, and its column of the conditions at the buffer's ends. It is 1 at its larger end."""
    poles, root, is_rising = space.poles, term.root, term.root < 0.0
    for mode in range(MODES):
        left, right = space.equations[mode * TERMS + column], space.equations[(POLES - 1 - mode) * TERMS + column]
        left.value, right.value = 1.0 / (root - poles[mode].position), 1.0 / (poles[POLES - 1 - mode].position - root)
        up, down = fma(poles[mode].weight, left.value, up), fma(poles[POLES - 1 - mode].weight, right.value, down)
    time = where(is_rising, down, up)  # the two are equal, and this one has no pole nearby
    exponent = magnitude(root) * time * capacity
    far, mean = decay(exponent)
    first_moment = where(exponent > 1e-3, (mean - far) / exponent, fma(exponent, fma(exponent, 0.125, -1 / 3), 0.5))
    at_empty, at_full = where(is_rising, far, 1.0), where(is_rising, 1.0, far)
    term.exponent, term.flow = where(is_rising, exponent, 0.0 - exponent), time * capacity * mean
    term.mass, term.moment = (
        time * term.flow,
        time * time * capacity * where(is_rising, mean - first_moment, first_moment),
    )
    term.stopped_empty = term.stopped_full = 0.0
    for mode in range(MODES):
        left, right = space.equations[mode * TERMS + column], space.equations[(POLES - 1 - mode) * TERMS + column]
        stopped = space.stopped[column * MODES + mode]
        stopped.empty, stopped.full = (
            at_empty * left.value * poles[mode].down,
            at_full * right.value * poles[POLES - 1 - mode].down,
        )
        term.stopped_empty, term.stopped_full = term.stopped_empty + stopped.empty, term.stopped_full + stopped.full
        left.value, right.value = at_full * left.value, at_empty * right.value


@inlined
def _solve_coefficients(space: LineSpace, first: int) -> None:
    """No fluid leaves an end while the machine that would move it is down; and the probabilities add up to 1."""
    equations, terms = space.equations, space.terms
    for column in range(TERMS):
        term = terms[first + column]
        equations[POLES * TERMS + column].value = term.mass + term.stopped_empty + term.stopped_full
        term.coefficient = 1.0 if column == POLES else 0.0
    for pivot in range(TERMS):
        own = terms[first + pivot]
        for row in range(pivot + 1, TERMS):
            is_larger = magnitude(equations[row * TERMS + pivot].value) > magnitude(
                equations[pivot * TERMS + pivot].value
            )
            for column in range(pivot, TERMS):
                upper, lower = equations[pivot * TERMS + column], equations[row * TERMS + column]
                upper.value, lower.value = (
                    where(is_larger, lower.value, upper.value),
                    where(is_larger, upper.value, lower.value),
                )
            other = terms[first + row]
            own.coefficient, other.coefficient = (
                where(is_larger, other.coefficient, own.coefficient),
                where(is_larger, own.coefficient, other.coefficient),
            )
        inverse = equations[pivot * TERMS + pivot].value = 1.0 / equations[pivot * TERMS + pivot].value
        for row in range(pivot + 1, TERMS):
            factor = equations[row * TERMS + pivot].value * inverse
            terms[first + row].coefficient -= factor * own.coefficient
            for column in range(pivot + 1, TERMS):
                equations[row * TERMS + column].value -= factor * equations[pivot * TERMS + column].value
    for row in range(TERMS - 1, -1, -1):
        rest = terms[first + row].coefficient
        for column in range(row + 1, TERMS):
            rest -= equations[row * TERMS + column].value * terms[first + column].coefficient
        terms[first + row].coefficient = rest * equations[row * TERMS + row].value
