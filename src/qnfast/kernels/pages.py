"""Has the system map an array's memory, while another thread may already be filling it."""

import mmap
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import kernel

_BYTE = ir.IntType(8)
_PAGE = mmap.PAGESIZE


@intrinsic
def _touch(typing: Any, address: Any) -> Any:
    """Swap 0 for 0, in one step. That is a write, and yet cannot undo another thread's."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.cmpxchg(builder.inttoptr(values[0], _BYTE.as_pointer()), _BYTE(0), _BYTE(0), "monotonic")
        return context.get_dummy_value()

    return types.none(types.int64), lower


@kernel
def _touch_pages(start: int, size: int) -> None:
    for address in range(start, start + size, _PAGE):
        _touch(address)


def map_pages(values: np.ndarray) -> None:
    """Of a contiguous array."""
    if values.nbytes > _PAGE:
        _touch_pages(values.ctypes.data, values.nbytes)
