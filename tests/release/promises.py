"""What a later release owes to the results of an earlier one.

Numbers agree to the solvers' tolerance, and new keys come after the old ones. A result may be marked as freer:

    simulated, half_width   the digits may change, within the two intervals
    estimated, truth        it may come closer to the truth
    near, truth, within     it has no interval, and stays near a known value
    at_most, at_least       what a search's pick costs or gains: it may be better
    form                    only its keys and kinds of value are held
"""

from numbers import Real

import numpy as np
import pytest

# These count work, which tuning may change.
EFFORT = ("iterations", "evaluations", "services")
_SOLVED_TO = {"rel": 1e-6, "abs": 1e-7}


def assert_holds(released, now, place, only_form=False):
    if isinstance(released, dict):
        # A note, of a result or of a method in a comparison, is there only if there is something to say.
        then, today = ([key for key in each if key.split(" ")[-1] != "note"] for each in (released, now))
        assert today[: len(then)] == then, place
        if (mark := next(iter(released), None)) in _MARKS and len(released) <= 3:
            assert np.all(_MARKS[mark](released, now, place)), place
            return
        if "measure" in released:  # a comparison has rows for each, and new ones come last
            now = {key: column[: len(released["measure"])] for key, column in now.items()}
        for key in released.keys() - {*EFFORT, "notes", "note"}:
            assert_holds(released[key], now[key], f"{place} / {key}", only_form)
        if "notes" in released:  # their wording may change
            assert all(isinstance(note, str) for note in now["notes"]), place
    elif isinstance(released, list):
        assert len(now) == len(released), place
        for position, pair in enumerate(zip(released, now)):
            assert_holds(*pair, f"{place} / {position}", only_form)
    elif only_form:
        assert _kind(now) == _kind(released), place
    elif isinstance(released, float):
        assert now == pytest.approx(released, **_SOLVED_TO, nan_ok=True), place
    else:
        assert now == released, place


def _kind(value):
    """A number that is missing is null in JSON, and an empty cell in a table."""
    return Real if value in (None, "") or type(value) in (int, float) else type(value)


def _agree(released, now, place):
    """Two half-widths of the difference are about four standard errors."""
    gap = np.abs(np.subtract(now["simulated"], released["simulated"]))
    return gap <= 2 * np.hypot(now["half_width"], released["half_width"]) + _SOLVED_TO["abs"]


def _is_as_close(released, now, place):
    then, today = (abs(each["estimated"] / released["truth"] - 1) for each in (released, now))
    return today <= then + _SOLVED_TO["rel"]


def _has_the_form(released, now, place):
    assert_holds(released["form"], now["form"], place, only_form=True)
    return True


_MARKS = {
    "simulated": _agree,
    "estimated": _is_as_close,
    "near": lambda released, now, _: np.abs(np.subtract(now["near"], released["truth"])) <= released["within"],
    "at_most": lambda released, now, _: np.subtract(now["at_most"], released["at_most"]) <= _SOLVED_TO["abs"],
    "at_least": lambda released, now, _: np.subtract(released["at_least"], now["at_least"]) <= _SOLVED_TO["abs"],
    "form": _has_the_form,
}
