"""Tables that Python fills in and kernels read by name, all in one array: each array costs a call its unboxing."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .rows import RowLayout, RowsType

_WORD = ir.IntType(64)


def records_of(floats: str, integers: str = "") -> Any:
    """Declare a table. Python makes one with `.filled(length, **columns)`.

    A kernel calls it with an address in an image, and gets the table and the address of the next.
    """
    layout = RowLayout(tuple(floats.split()), tuple(integers.split()), 1, types.float64)

    @intrinsic
    def place(typing: Any, address: Any) -> Any:
        result = types.Tuple([RowsType(layout), types.int64])

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            length, start = (
                builder.load(builder.inttoptr(values[0], _WORD.as_pointer())),
                builder.add(values[0], _WORD(8)),
            )
            rows = cgutils.make_anonymous_struct(builder, [builder.inttoptr(start, cgutils.voidptr_t), length])
            return context.make_tuple(
                builder, result, [rows, builder.add(start, builder.mul(length, _WORD(layout.row_bytes)))]
            )

        return result(types.int64), lower

    kind = np.dtype([(name, np.float64) for name in layout.per_lane] + [(name, np.int64) for name in layout.shared])

    def filled(length: int, **columns: Any) -> np.ndarray:
        table = np.zeros(length, kind)
        for name, values in columns.items():
            table[name] = values
        return table

    place.filled = filled
    return place


def image_of(*tables: np.ndarray) -> np.ndarray:
    """Each table after its length. It is typed as floats, so that a kernel can set one by its position."""
    parts = (part for table in tables for part in ([len(table)], table.view(np.int64)))
    return np.concatenate([*parts], dtype=np.int64).view(np.float64)


def positions_in(tables: tuple[np.ndarray, ...], table: int, field: str) -> np.ndarray:
    """Those of a field's entries, in the image of these tables."""
    start, rows = 1 + sum(1 + earlier.nbytes // 8 for earlier in tables[:table]), tables[table]
    return start + (rows.dtype.names or ()).index(field) + rows.itemsize // 8 * np.arange(len(rows))
