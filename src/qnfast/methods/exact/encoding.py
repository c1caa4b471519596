"""A state as fields of a few bits each, packed into words.

Field j is station j's count, and field stations + j the length of its line of blocked units. The rest are the
lines' places, first blocked first, each naming an arc into the station; with a single arc there is no need.

Last come the stages of the servers at work. A station with k Erlang phases has k stages, and k more for the same
phases in each phase of a repair. A field counts the servers in each stage but the first, which has the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined
from ...model.graph import Integers
from ...model.ordered import Ordered


class Encoding(NamedTuple):
    word: Integers
    shift: Integers
    mask: Integers
    line_start: Integers  # station j's places are fields line_start[j]:line_start[j + 1]
    stage_start: Integers  # likewise, from its second stage
    phases: Integers


def plan_encoding(model: Ordered, further: Sequence[int] = ()) -> Encoding:
    """`further` are the largest values of more fields, which come last."""
    fan_in, sources = np.diff(model.graph.predecessor_start), model.sources()
    places = np.where(fan_in > 1, sources, 0)
    later_stages = count_stages(model) - 1
    largest = np.concatenate(
        [model.capacity, sources, np.repeat(fan_in - 1, places), np.repeat(model.servers, later_stages)]
    )
    largest = np.append(largest, np.array(further, np.int64))
    word, shift, mask = np.zeros((3, len(largest)), np.int64)
    words = used = 0
    for field, value in enumerate(largest.tolist()):
        if used + value.bit_length() > 62:
            words, used = words + 1, 0
        word[field], shift[field], mask[field] = words, used, (1 << value.bit_length()) - 1
        used += value.bit_length()
    line_start = 2 * len(places) + np.append(0, np.cumsum(places))
    return Encoding(
        word, shift, mask, line_start, line_start[-1] + np.append(0, np.cumsum(later_stages)), _phases(model)
    )


def count_stages(model: Ordered) -> Integers:
    return _phases(model) * (1 + (model.failure_rate > 0) * model.repair_phases)


def _phases(model: Ordered) -> Integers:
    return np.round(1 / model.scv).astype(np.int64)


def read_field(encoding: Encoding, keys: Integers, field: int) -> np.ndarray:
    return (keys[:, encoding.word[field]] >> encoding.shift[field] & encoding.mask[field]).astype(np.int32)


@inlined
def get(encoding: Encoding, key: Integers, field: int) -> int:
    at = np.uint64(field)
    return key[np.uint64(encoding.word[at])] >> encoding.shift[at] & encoding.mask[at]


@inlined
def add(encoding: Encoding, key: Integers, field: int, change: int) -> None:
    key[np.uint64(encoding.word[np.uint64(field)])] += change << encoding.shift[np.uint64(field)]
