"""Finds the fixed point of a round.

iteration.py     the fast path, in lanes, with the mixing of `anderson.py` and the test of `convergence.py`
rescue.py        the safeguard for those that it leaves: by `attempts.py`, or with loops by `loops.py`
newton.py        Newton's method, whose step for long, narrow networks is in `banded.py`
relaxation.py    damped rounds
path.py          continuation from a trivial problem, with the elimination of `dense.py`
shooting.py      a line's throughput alone, by bisection
"""
