"""A named tuple of arrays or tables as one argument of a part.

Numba would take it apart into hundreds of words at each call, and join them again in the callee. That is a fifth of all
the IR, for nothing where the part is inlined.
"""

import hashlib
from typing import Any

from numba import types
from numba.core.datamodel import models
from numba.extending import lower_cast, register_model

from .rows import RowsType


class _Bundle:
    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Bundle" + hashlib.sha256(str(self).encode()).hexdigest()[:16], ()


class _Mixed(_Bundle, types.NamedTuple):
    pass


class _Uniform(_Bundle, types.NamedUniTuple):
    pass


class _PassedWhole(models.DataModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


@register_model(_Mixed)
class _MixedModel(_PassedWhole, models.TupleModel):
    pass


@register_model(_Uniform)
class _UniformModel(_PassedWhole, models.UniTupleModel):
    pass


@lower_cast(types.NamedTuple, types.NamedTuple)
@lower_cast(types.NamedUniTuple, types.NamedUniTuple)
def _unchanged(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    if given.key != wanted.key:
        raise NotImplementedError(f"no cast from {given} to {wanted}")
    return value


def as_passed(kind: Any, is_whole: bool) -> Any:
    """The type of an argument, for a part that takes its named tuples whole or word by word."""
    if not isinstance(kind, types.BaseNamedTuple) or not any(
        isinstance(each, (types.Array, RowsType)) for each in kind
    ):
        return kind
    if isinstance(kind, types.NamedTuple):
        return (_Mixed if is_whole else types.NamedTuple)(kind.types, kind.instance_class)
    return (_Uniform if is_whole else types.NamedUniTuple)(kind.dtype, kind.count, kind.instance_class)
