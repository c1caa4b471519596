"""Tables of named fields over raw memory: `stations[j].clearance_time` is one aligned vector load.

Unlike arrays they carry no reference count and no strides. They honour NUMBA_BOUNDSCHECK.
"""

import math
import operator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from .lanes import VectorType

Rows: TypeAlias = Any
Row: TypeAlias = Any

ALIGNMENT = 64
_BYTE = ir.IntType(8)
_INTEGER = ir.IntType(64)
_ZERO = _INTEGER(0)


class RowLayout(NamedTuple):
    per_lane: tuple[str, ...]  # a number for each lane
    shared: tuple[str, ...]  # integers, common to the lanes
    width: int  # of a per-lane field, in doubles
    element: Any  # the type that a per-lane field is read as

    @property
    def scalar(self) -> Any:
        return getattr(self.element, "scalar", self.element)

    @property
    def row_bytes(self) -> int:
        size = 8 * (self.width * len(self.per_lane) + len(self.shared))
        return size if self.width == 1 or not self.per_lane else -(-size // ALIGNMENT) * ALIGNMENT

    def field(self, name: str) -> tuple[Any, int]:
        if name in self.per_lane:
            return self.element, 8 * self.width * self.per_lane.index(name)
        return types.int64, 8 * (self.width * len(self.per_lane) + self.shared.index(name))


class _LaidOut(types.Type):
    def __init__(self, layout: RowLayout) -> None:
        self.layout = layout
        first_field = (layout.per_lane + layout.shared)[0]
        super().__init__(f"{type(self).__name__}({first_field}, {layout.width}, {layout.element})")

    @property
    def key(self) -> RowLayout:
        return self.layout


class RowsType(_LaidOut):
    pass


class _RowType(_LaidOut):
    pass


@register_model(RowsType)
class _RowsModel(models.StructModel):
    def __init__(self, manager: Any, rows: RowsType) -> None:
        super().__init__(manager, rows, [("start", types.voidptr), ("length", types.int64)])

    def traverse(self, builder: Any) -> list[Any]:
        """It holds no reference to count, and looking for one would emit code for each use."""
        return []


register_model(_RowType)(models.OpaqueModel)


def table_of(per_lane: str, shared: str = "") -> Any:
    """Declare a table by its fields. The result is called as (address, length, zero) and gives (table, its end).

    `zero` is 0.0 for one design, or a vector for many.
    """

    @intrinsic
    def place(typing: Any, address: Any, length: Any, zero: Any) -> Any:
        width = zero.width * zero.scalar.bitwidth // 64 if isinstance(zero, VectorType) else 1
        layout = RowLayout(tuple(per_lane.split()), tuple(shared.split()), width, zero)
        result = types.Tuple([RowsType(layout), types.int64])

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = builder.and_(builder.add(values[0], _INTEGER(ALIGNMENT - 1)), _INTEGER(-ALIGNMENT))
            rows = cgutils.make_anonymous_struct(builder, [builder.inttoptr(start, _BYTE.as_pointer()), values[1]])
            end = builder.add(start, builder.mul(values[1], _INTEGER(layout.row_bytes)))
            return context.make_tuple(builder, result, [rows, end])

        return result(types.int64, types.int64, zero), lower

    return place


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that a table without shared fields can lie over, as (rows, fields, lanes)."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


@type_callable(operator.getitem)
def _type_row(context: Any) -> Any:
    return lambda rows, index: _RowType(rows.layout) if isinstance(rows, RowsType) else None


@lower_builtin(operator.getitem, RowsType, types.Integer)
def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    if config.BOUNDSCHECK:
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, builder.extract_value(values[0], 1))):
            context.call_conv.return_user_exc(builder, IndexError, ("row is out of bounds",))
    offset = builder.mul(index, _INTEGER(signature.args[0].layout.row_bytes))
    return builder.gep(builder.extract_value(values[0], 0), [offset], inbounds=True)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _RowType

    def generic_resolve(self, row: _RowType, name: str) -> Any:
        return row.layout.field(name)[0] if name in row.layout.per_lane + row.layout.shared else None


def _field_pointer(context: Any, builder: Any, row: _RowType, address: Any, name: str) -> Any:
    kind, offset = row.layout.field(name)
    pointer = builder.gep(address, [_INTEGER(offset)], inbounds=True)
    return builder.bitcast(pointer, context.get_value_type(kind).as_pointer())


@lower_getattr_generic(_RowType)
def _load(context: Any, builder: Any, row: _RowType, address: Any, name: str) -> Any:
    return builder.load(_field_pointer(context, builder, row, address, name), align=4)


@lower_setattr_generic(_RowType)
def _store(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    row, given = signature.args
    value = context.cast(builder, values[1], given, row.layout.field(name)[0])
    builder.store(value, _field_pointer(context, builder, row, values[0], name), align=4)


@intrinsic
def one_lane(typing: Any, row: Any, lane: Any) -> Any:
    """A view of the row in which the per-lane fields are one design's floats. It has no shared fields.

    With None for a lane it is the whole row, so that one source fills one lane or all.
    """
    if lane == types.none:
        return row(row, lane), lambda context, builder, signature, values: values[0]
    view = _RowType(row.layout._replace(element=row.layout.scalar, shared=()))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(
            values[0], [builder.mul(values[1], _INTEGER(row.layout.scalar.bitwidth // 8))], inbounds=True
        )

    return view(row, types.int64), lower


@intrinsic
def entry(typing: Any, rows: Any, values: Any, first: Any, column: Any) -> Any:
    """values[first + lane, column] in each lane of a table or row.

    A lone row of `values` is every design's, and the last of several fills the lanes that are to spare.
    """
    is_vector = isinstance(rows.layout.element, VectorType)
    result = rows.layout.element if is_vector else types.float64

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(values)(context, builder, arguments[1])
        last = builder.sub(builder.extract_value(array.shape, 0), _INTEGER(1))
        if config.BOUNDSCHECK:
            is_past = builder.and_(*(builder.icmp_signed(">", *pair) for pair in ((arguments[2], last), (last, _ZERO))))
            with cgutils.if_unlikely(builder, is_past):
                context.call_conv.return_user_exc(builder, IndexError, ("design is out of bounds",))

        def load(lane: int) -> Any:
            row = builder.add(arguments[2], _INTEGER(lane))
            place = [builder.select(builder.icmp_signed("<", row, last), row, last), arguments[3]]
            checked = bool(config.BOUNDSCHECK)
            return builder.load(cgutils.get_item_pointer(context, builder, values, array, place, boundscheck=checked))

        if not is_vector:
            return load(0)
        vector = context.get_value_type(result)(None)
        for lane in range(result.width):
            vector = builder.insert_element(vector, load(lane), ir.IntType(32)(lane))
        return vector

    return result(rows, values, types.int64, types.int64), lower


@intrinsic
def store_four(typing: Any, rows: Any, first: Any, address: Any, stride: Any) -> Any:
    """Turn four rows of a table of one field into four adjacent doubles for each lane, `stride` bytes apart."""
    lanes, four = getattr(rows.layout.element, "width", 1), ir.VectorType(ir.DoubleType(), 4)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def picked(left: Any, right: Any, positions: list[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(positions))(positions))

        start = builder.bitcast(builder.extract_value(values[0], 0), ir.DoubleType().as_pointer())
        start = builder.gep(start, [builder.mul(values[1], _INTEGER(lanes))])
        for half in range(0, lanes if lanes >= 4 else 0, 4):
            places = [builder.gep(start, [_INTEGER(row * lanes + half)]) for row in range(4)]
            tile = [builder.load(builder.bitcast(place, four.as_pointer()), align=8) for place in places]
            pairs = [
                [picked(tile[at], tile[at + 1], [odd, odd + 4, odd + 2, odd + 6]) for at in (0, 2)] for odd in (0, 1)
            ]
            for lane in range(4):
                early, late = pairs[lane % 2]
                turned = picked(early, late, [position + lane // 2 * 2 for position in (0, 1, 4, 5)])
                target = builder.add(values[2], builder.mul(values[3], _INTEGER(half + lane)))
                builder.store(turned, builder.inttoptr(target, four.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(rows, types.int64, types.int64, types.int64), lower


@intrinsic
def store_lanes(typing: Any, value: Any, address: Any) -> Any:
    """Side by side, from this address on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(value, types.int64), lower


@intrinsic
def store_apart(typing: Any, rows: Any, first: Any, stride: Any, values: Any) -> Any:
    """Put a tuple into rows of a table of one field, `stride` rows apart. A loop would jump for each of its items."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, index, step, items = arguments
        for item in cgutils.unpack_tuple(builder, items):
            row = _row(context, builder, types.none(rows, types.int64), (table, index))
            builder.store(item, builder.bitcast(row, item.type.as_pointer()), align=4)
            index = builder.add(index, step)
        return context.get_dummy_value()

    return types.none(rows, types.int64, types.int64, values), lower


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for the cache line at this address, to write to it soon. Any address is safe."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, flag = builder.inttoptr(values[0], _BYTE.as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, flag(0), flag(2), flag(1)])
        return context.get_dummy_value()

    return types.none(types.int64), lower


@intrinsic
def filled(typing: Any, rows: Any, value: Any) -> Any:
    """`value` in every lane of a table or row, to start a sum or a product."""
    element = rows.layout.element

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[1], types.float64, element)

    return element(rows, types.float64), lower


@intrinsic
def lane_count(typing: Any, rows: Any) -> Any:
    lanes = getattr(rows.layout.element, "width", 1)
    return types.int64(rows), lambda context, builder, signature, values: _INTEGER(lanes)


@intrinsic
def by_precision(typing: Any, rows: Any, for_double: Any, for_single: Any) -> Any:
    """The constant that suits the floats of a table or row."""
    chosen = 2 if rows.layout.scalar == types.float32 else 1
    return types.float64(rows, types.float64, types.float64), lambda context, builder, signature, values: values[chosen]


@intrinsic
def row_count(typing: Any, rows: Any) -> Any:
    return types.int64(rows), lambda context, builder, signature, values: builder.extract_value(values[0], 1)


@intrinsic
def keep_alive(typing: Any, memory: Any) -> Any:
    """Numba frees an array after its last mention, and tables do not count as one."""
    return types.none(memory), lambda context, builder, signature, values: context.get_dummy_value()
