"""The one place for Numba's options and its cache."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba.core import compiler

from ..errors import ModelError
from .parts import offer, tidy
from .shortcuts import with_shortcuts
from .waiting import listen

if numba.config.DISABLE_JIT:
    raise ModelError("qnfast cannot run with NUMBA_DISABLE_JIT set: its kernels exist only as compiled code")

listen()

Function = TypeVar("Function", bound=Callable[..., Any])

# With every index checked, the engines also assert their invariants.
IS_CHECKED = bool(numba.config.BOUNDSCHECK)

# For an address, or for a constant, which would otherwise get a compilation of its callee to itself.
int64: Any = np.int64

# Numba hands each of these down from a caller unless it is set, and a user's function can be the first caller.
# fastmath would break the tests for inf, and let a design's bits depend on its lane.
_OWN_OPTIONS = {"fastmath": False, "error_model": "numpy", "_nrt": True, "forceinline": False}
_OPTIONS = _OWN_OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import ([\w, ]*)", re.M)


class _KernelCompiler(compiler.Compiler):
    """Makes a kernel's parts private to it. LLVM may then drop the arguments that a part does not use.

    A named tuple of arrays is passed as hundreds of words, which otherwise cost more than a small part's own work.
    """

    part_attributes: tuple[str, ...] = ()

    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()

        def with_private_parts(optimise: Callable[[], None]) -> None:
            for attribute in self.part_attributes:
                for part in library._final_module.functions:
                    if not part.is_declaration:
                        part.add_function_attribute(attribute)
            optimise()  # first, or it would inline every part with one caller, and take far longer
            for part in library._final_module.functions:
                if part.linkage.name == "linkonce_odr" and part.name.startswith("_ZN6qnfast"):
                    # Under its old name, the JIT's linker would give it to later callers that pass every argument.
                    part.linkage, part.name = "internal", f"private.{part.name}"
            passes = binding.create_new_module_pass_manager()
            passes.add_dead_arg_elimination_pass()
            passes.add_aggressive_dce_pass()
            passes.run(library._final_module, library.codegen._pass_builder())

        has_passes = hasattr(binding.ModulePassManager, "add_dead_arg_elimination_pass")
        if has_passes and hasattr(library, "_final_module") and hasattr(library.codegen, "_pass_builder"):
            library._optimize_final_module = functools.partial(with_private_parts, library._optimize_final_module)
            library._optimize_functions = functools.partial(tidy, library)
        return with_shortcuts(super().compile_extra, function)


class _CompactCompiler(_KernelCompiler):
    part_attributes = ("optsize",)


def compact_kernel(function: Function) -> Function:
    """A kernel whose loops are all short. Unrolling them would add two thirds to LLVM's time, and no speed."""
    return kernel(function, _CompactCompiler)


def kernel(function: Function, pipeline: type = _KernelCompiler) -> Function:
    """Compile on first use and cache on disk. Python and other kernels can call it."""
    # Numba's cache sees neither edits to a callee's file nor the bounds-check flag, but its files go by this name.
    # It is short, because Windows limits the length of a path.
    identity = function.__qualname__ + _source_digest(Path(function.__code__.co_filename))
    function.__qualname__ = f"{function.__name__.strip('_')[:6]}_{hashlib.sha256(identity.encode()).hexdigest()[:10]}"
    try:
        compiled = numba.njit(cache=True, pipeline_class=pipeline, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # no writable cache folder
        return numba.njit(pipeline_class=pipeline, **_OPTIONS)(function)
    for name in ("load_overload", "save_overload"):
        setattr(compiled._cache, name, _unless_it_fails(getattr(compiled._cache, name), compiled._cache.flush))
    return compiled


def _unless_it_fails(use_cache: Callable[..., Any], empty_cache: Callable[[], None]) -> Callable[..., Any]:
    """A path that is too long, a full disk or a damaged file only costs the cache."""

    def attempt(*arguments: Any) -> Any:
        try:
            return use_cache(*arguments)
        except OSError:
            return None
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                empty_cache()
            return None

    return attempt


_BORROWING = _OPTIONS | {"_nrt": False}
_INLINED = _BORROWING | {"forceinline": True}


def _part(function: Function, options: dict[str, Any]) -> Function:
    function.options = options  # type: ignore[attr-defined]
    offer(function, lambda *arguments: function)
    return function


def allocating(function: Function) -> Function:
    """A part of a kernel that creates or returns arrays."""
    return _part(function, _OPTIONS)


def step(function: Function) -> Function:
    """A part of a kernel that only borrows arrays, and so needs no reference counts."""
    return _part(function, _BORROWING)


def inlined(function: Function) -> Function:
    """A step that must dissolve into its caller, so that vectors stay in registers."""
    return _part(function, _INLINED)


def calling_python(function: Function) -> Function:
    """A part with a block in `numba.objmode`, which takes the GIL."""
    return numba.njit(no_cfunc_wrapper=True, **_OWN_OPTIONS)(function)


def _marking(attribute: str) -> Any:
    """A call that gives its caller this attribute of LLVM's."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return numba.extending.intrinsic(lambda typing: (numba.types.none(), lower))


# Unrolling a loop over the one or two arcs of a station only adds branches.
loops_are_short = _marking("optsize")
# For a step with many callers, each of which would otherwise compile a copy.
stays_apart = _marking("noinline")


def by_first_argument(parts: Mapping[type, Any]) -> Callable[..., Any]:
    """One name for several parts or constants. The class of the named tuple that comes first picks one."""

    def chosen(*arguments: Any) -> Any:
        return parts[type(arguments[0])](*arguments)

    offer(chosen, lambda first, *others: parts[first.instance_class])
    return chosen


def hook(*traits: str, otherwise: float = False) -> Callable[[Any], Callable[..., Any]]:
    """For a part that compiles only if one of these members of its first argument is not None."""

    def is_used(first: Any) -> bool:
        return any(first.types[first.fields.index(trait)] != numba.types.none for trait in traits)

    def hooked(part: Any) -> Callable[..., Any]:
        def name() -> None: ...

        offer(name, lambda first, *others: part if is_used(first) else otherwise)
        return name

    return hooked


@functools.cache
def _source_digest(module: Path) -> str:
    """A hash of a module and of all that it imports from this package."""
    found, pending = {module}, [module]
    while pending:
        fresh = _imported_by(pending.pop()) - found
        found |= fresh
        pending += fresh
    digest = hashlib.sha256(str(IS_CHECKED).encode())
    for path in sorted(found):
        digest.update(_source(path))
    return digest.hexdigest()[:12]


@functools.cache
def _imported_by(module: Path) -> set[Path]:
    found = set()
    for dots, path, names in _RELATIVE_IMPORT.findall(_source(module)):
        source = module.parents[len(dots) - 1].joinpath(*path.decode().split("."))
        if source.is_dir():
            found |= {source / f"{name.split()[0]}.py" for name in names.decode().split(",") if name.strip()}
        else:
            found.add(source.with_suffix(".py"))
    return found


@functools.cache
def _source(module: Path) -> bytes:
    return module.read_bytes() if module.is_file() else b""
