"""A vector of small integers as a Numba type, one design to a lane.

A mask is such a vector too, with -1 where it holds and 0 elsewhere. So `count - mask` adds one in its lanes.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_model

from .lanes import VectorModel, VectorType, define_operator

# Four AVX-512 registers, to spread a step's unpredictable branches. Fewer designs would leave more lanes idle.
COUNT_WIDTH = 128
Counts: TypeAlias = Any


class _Counts(VectorType):
    pass


register_model(_Counts)(VectorModel)
_COUNTS = _Counts(types.int16, COUNT_WIDTH)
_IR_TYPE = ir.VectorType(ir.IntType(16), COUNT_WIDTH)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.sext(builder.icmp_signed(symbol, left, right), _IR_TYPE)


define_operator([operator.add, operator.iadd], _Counts, ir.IRBuilder.add)
define_operator([operator.sub, operator.isub], _Counts, ir.IRBuilder.sub)
define_operator([operator.and_, operator.iand], _Counts, ir.IRBuilder.and_)
define_operator([operator.or_, operator.ior], _Counts, ir.IRBuilder.or_)
define_operator([operator.xor, operator.ixor], _Counts, ir.IRBuilder.xor)
define_operator([operator.gt], _Counts, _comparison(">"))
define_operator([operator.eq], _Counts, _comparison("=="))


@intrinsic
def lesser(typing: Any, left: Any, right: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed("<", *values), *values)

    return _COUNTS(_COUNTS, _COUNTS), lower


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # As one wide integer, which LLVM tests by or-ing the registers together.
        wide = ir.IntType(16 * COUNT_WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], wide), wide(0))

    return types.boolean(_COUNTS), lower


@intrinsic
def counts_zero(typing: Any) -> Any:
    return _COUNTS(), lambda context, builder, signature, values: _IR_TYPE(None)
