"""A vector of floats as a Numba type, one design to a lane.

Every operation here also takes plain floats and gives the same bits, so that the equations are written once,
for one design and for many. LLVM maps the vector onto whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

# The replications that a simulation runs side by side. Its digits depend on this, so every processor has the same.
WIDTH = 16

Lanes: TypeAlias = Any  # a float, or a vector of them


class VectorType(types.Type):
    def __init__(self, scalar: Any, width: int) -> None:
        self.scalar, self.width = scalar, width
        super().__init__(f"Vector({scalar}, {width})")


class _Floats(VectorType):
    pass


class _Mask(VectorType):
    def __init__(self, compared: VectorType) -> None:
        super().__init__(types.boolean, compared.width)
        self.compared, self.name = compared, f"Mask({compared})"


VECTOR = _Floats(types.float64, WIDTH)


@register_model(_Floats)
@register_model(_Mask)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager[vector.scalar].get_value_type(), vector.width))


def _splat(builder: Any, value: Any, width: int) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, width)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), width)(None))


@lower_cast(types.Number, VectorType)
def _broadcast(context: Any, builder: Any, given: Any, vector: VectorType, value: Any) -> Any:
    return _splat(builder, context.cast(builder, value, given, vector.scalar), vector.width)


def _common(*operands: Any) -> Any:
    return next((kind for kind in operands if isinstance(kind, VectorType)), types.float64)


def _mask_of(kind: Any) -> Any:
    return _Mask(kind) if isinstance(kind, VectorType) else types.boolean


def _converted(context: Any, builder: Any, given: Any, values: Any, wanted: Any) -> list[Any]:
    return [context.cast(builder, value, kind, wanted) for value, kind in zip(values, given)]


def define_operator(operators: list[Any], operand: type, emit: Callable[..., Any], compares: bool = False) -> None:
    """For two vectors of this class, or for one and a number."""

    def typer(left: Any, right: Any) -> Any:
        vector = _common(left, right)
        if isinstance(vector, operand) and all(
            kind == vector or isinstance(kind, types.Number) for kind in (left, right)
        ):
            return _mask_of(vector) if compares else vector
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_converted(context, builder, signature.args, values, _common(*signature.args)))

    for function in operators:
        type_callable(function)(lambda context: typer)
        for kinds in ((operand, operand), (operand, types.Number), (types.Number, operand)):
            lower_builtin(function, *kinds)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


define_operator([operator.add, operator.iadd], _Floats, ir.IRBuilder.fadd)
define_operator([operator.sub, operator.isub], _Floats, ir.IRBuilder.fsub)
define_operator([operator.mul, operator.imul], _Floats, ir.IRBuilder.fmul)
define_operator([operator.truediv], _Floats, ir.IRBuilder.fdiv)
define_operator([operator.lt], _Floats, _comparison("<"), compares=True)
define_operator([operator.le], _Floats, _comparison("<="), compares=True)
define_operator([operator.gt], _Floats, _comparison(">"), compares=True)
define_operator([operator.ge], _Floats, _comparison(">="), compares=True)
define_operator([operator.and_], _Mask, ir.IRBuilder.and_)
define_operator([operator.or_], _Mask, ir.IRBuilder.or_)


def _elementwise(operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    result = _common(*operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_converted(context, builder, operands, values, result))

    return result(*operands), lower


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{kind.count}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else "f64"
        function_type = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, function_type, f"{name}.{suffix}"), values)

    return emit


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(symbol, left, right), left, right)


@intrinsic
def fma(typing: Any, factor: Any, other_factor: Any, addend: Any) -> Any:
    """factor * other_factor + addend, fused where the processor can."""
    return _elementwise((factor, other_factor, addend), _llvm_function("llvm.fmuladd"))


def polynomial(coefficients: list[float]) -> Any:
    """A function for this polynomial, lowest power first. Estrin's scheme waits on log n operations, not on n."""
    multiply_add = _llvm_function("llvm.fmuladd")

    def emit(builder: Any, power: Any) -> Any:
        terms = [power.type(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            pairs = [multiply_add(builder, power, high, low) for low, high in zip(terms[::2], terms[1::2])]
            terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
        return terms[0]

    return intrinsic(lambda typing, value: _elementwise((value,), emit))


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    return _elementwise((value,), _llvm_function("llvm.fabs"))


@intrinsic
def at_most(typing: Any, value: Any, limit: Any) -> Any:
    """The smaller of the two; the limit for NaN."""
    return _elementwise((value, limit), _choice("<"))


@intrinsic
def at_least(typing: Any, value: Any, limit: Any) -> Any:
    """The larger of the two; the limit for NaN."""
    return _elementwise((value, limit), _choice(">"))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    result = mask.compared if isinstance(mask, _Mask) else _common(chosen, otherwise)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_converted(context, builder, (chosen, otherwise), values[1:], result))

    return result(mask, chosen, otherwise), lower


@intrinsic
def either(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """A choice between two integers that is as good as random, and so must not become a branch."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choice = builder.select(*values)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return chosen(types.boolean, chosen, chosen), lower


def _integer_like(value: Any) -> Any:
    return ir.IntType(32 if getattr(value.type, "element", None) == ir.FloatType() else 64)


def _bits_like(builder: Any, value: Any, bits: Any) -> Any:
    """An integer of a lane's size, in each lane of `value`."""
    bits = _integer_like(value)(bits) if isinstance(bits, int) else builder.trunc(bits, _integer_like(value))
    return _splat(builder, bits, value.type.count) if isinstance(value.type, ir.VectorType) else bits


@intrinsic
def has_bit(typing: Any, value: Any, bit: Any) -> Any:
    """Whether the float's representation has this bit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = _bits_like(builder, *values)
        return builder.icmp_unsigned("!=", builder.and_(builder.bitcast(values[0], bits.type), bits), bits.type(None))

    return _mask_of(value)(value, types.int64), lower


@intrinsic
def bits_of_any(typing: Any, value: Any) -> Any:
    """The bits that the representation of any lane's double has."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], _bits_like(builder, values[0], 0).type)
        if not isinstance(value, VectorType):
            return bits
        kind, name = ir.FunctionType(ir.IntType(64), [bits.type]), f"llvm.vector.reduce.or.v{value.width}i64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [bits])

    return types.int64(value), lower


@intrinsic
def rough_reciprocal(typing: Any, value: Any) -> Any:
    """1 / value to within 6%, by negating the exponent: a weight needs no more, and the divider is busy."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pivot = _bits_like(builder, values[0], {32: 0x7EF311C7, 64: 0x7FDE623822FC16E6}[_integer_like(values[0]).width])
        return builder.bitcast(builder.sub(pivot, builder.bitcast(values[0], pivot.type)), values[0].type)

    return value(value), lower


@intrinsic
def lane_bits(typing: Any, mask: Any) -> Any:
    """The mask as an integer, with a bit for each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(getattr(mask, "width", 1))), ir.IntType(64))

    return types.int64(mask), lower


def zero_of(width: int, scalar: Any = types.float64) -> Any:
    """A function for what a kernel passes in place of 0.0 to run in so many lanes."""
    vector = _Floats(scalar, width)

    @intrinsic
    def zero(typing: Any) -> Any:
        return vector(), lambda context, builder, signature, values: context.get_value_type(vector)(None)

    return zero


vector_zero = zero_of(WIDTH)


@intrinsic
def square_root(typing: Any, value: Any) -> Any:
    return _elementwise((value,), _llvm_function("llvm.sqrt"))


@intrinsic
def doublings_between(typing: Any, value: Any, base: Any) -> Any:
    """A whole number within 0.6 of log2(value / base), plus 2^52 + 2048, from the bits of two positive numbers."""

    def emit(builder: Any, value: Any, base: Any) -> Any:
        half, shift, exponent = (_bits_like(builder, value, number) for number in (2**63 + 2**51, 52, 0x433 << 52))
        gap = builder.sub(builder.bitcast(value, half.type), builder.bitcast(base, half.type))
        return builder.bitcast(builder.or_(builder.lshr(builder.add(gap, half), shift), exponent), value.type)

    return _elementwise((value, base), emit)


@intrinsic
def doubled(typing: Any, value: Any, times: Any) -> Any:
    """value · 2^k, where `times` is k + 2^52 + 4096 and so holds k in its low bits."""

    def emit(builder: Any, value: Any, times: Any) -> Any:
        shift = _bits_like(builder, value, 52)
        exponent = builder.shl(builder.bitcast(times, shift.type), shift)
        return builder.bitcast(builder.add(builder.bitcast(value, shift.type), exponent), value.type)

    return _elementwise((value, times), emit)
