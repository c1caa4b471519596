"""Work that Numba repeats to no end, and is spared while one of our kernels compiles: about a fifth of the wait.

Numba's lock keeps other compilations out meanwhile, so nothing here meets a user's code or options.
"""

import contextlib
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import base, postproc, transforms

Method = Callable[..., Any]


def _typing_each_call_once(resolve: Method) -> Method:
    """Numba types each `a + b` anew, several times over and against every ufunc."""
    known: dict[tuple[Any, ...], Any] = {}

    def remembered(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        if named:
            return resolve(function, context, arguments, named)
        if (signature := known.get((function, *arguments))) is None:
            signature = resolve(function, context, arguments, named)
            # What Numba compiles for arrays depends on whether the caller counts references.
            has_only_numbers = all(isinstance(each, types.Number) for each in (signature.return_type, *arguments))
            if has_only_numbers or function.get_impl_key(signature) is function.typing_key:
                known[(function, *arguments)] = signature
        return signature

    return remembered


def _sizing_each_type_once(size_of: Method) -> Method:
    """It has LLVM parse a module for the size of each variable."""
    known: dict[str, int] = {}

    def remembered(context: Any, kind: Any) -> int:
        if str(kind) not in known:
            known[str(kind)] = size_of(context, kind)
        return known[str(kind)]

    return remembered


def _tracing_lifetimes_when_needed(run: Method) -> Method:
    """After four passes it finds the variables that are live in each block, which only generators and objects need."""

    def lazily(processor: Any, *arguments: Any, **named: Any) -> None:
        function = processor.func_ir
        if arguments or named or function.is_generator or not hasattr(function.func_id.func, "options"):
            return run(processor, *arguments, **named)
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function.variable_lifetime = postproc.VariableLifetime(function.blocks)

    return lazily


_SHORTCUTS = (
    (types.BaseFunction, "get_call_type", _typing_each_call_once),
    (base.BaseContext, "get_abi_sizeof", _sizing_each_type_once),
    (postproc.PostProcessor, "run", _tracing_lifetimes_when_needed),
)


def with_shortcuts(compile_kernel: Method, function: Any) -> Any:
    with contextlib.ExitStack() as undo:
        for owner, name, shortened in _SHORTCUTS:
            undo.callback(setattr, owner, name, method := getattr(owner, name))
            setattr(owner, name, shortened(method))
        return compile_kernel(function)


# CPython maps and unmaps a chunk of its stack whenever a call crosses the end of one, which a deep compilation does a
# hundred thousand times. A frame this large gets a chunk with as much room again.
with_shortcuts.__code__ = with_shortcuts.__code__.replace(co_stacksize=2**16)
