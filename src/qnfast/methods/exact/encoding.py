"""A state as fields of a few bits each, packed into words.

Field j is station j's count, and field stations + j the length of its line of blocked units. The rest are the
lines' places, first blocked first, each naming an arc into the station; with a single arc there is no need.
"""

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


def plan_encoding(model: Ordered) -> Encoding:
    fan_in, sources = np.diff(model.graph.predecessor_start), model.sources()
    places = np.where(fan_in > 1, sources, 0)
    largest = np.concatenate([model.capacity, sources, np.repeat(fan_in - 1, places)])
    word, shift, mask = np.zeros((3, len(largest)), np.int64)
    words = used = 0
    for field, value in enumerate(largest.tolist()):
        if used + value.bit_length() > 62:
            words, used = words + 1, 0
        word[field], shift[field], mask[field] = words, used, (1 << value.bit_length()) - 1
        used += value.bit_length()
    return Encoding(word, shift, mask, 2 * len(places) + np.append(0, np.cumsum(places)))


def read_field(encoding: Encoding, keys: Integers, field: int) -> np.ndarray:
    return (keys[:, encoding.word[field]] >> encoding.shift[field] & encoding.mask[field]).astype(np.int32)


@inlined
def get(encoding: Encoding, key: Integers, field: int) -> int:
    return key[encoding.word[field]] >> encoding.shift[field] & encoding.mask[field]


@inlined
def add(encoding: Encoding, key: Integers, field: int, change: int) -> None:
    key[encoding.word[field]] += change << encoding.shift[field]
