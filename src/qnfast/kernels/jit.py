"""The one place for Numba's options and its cache."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba.core import compiler
from numba.core.typing import templates

from ..errors import ModelError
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
# No part has a closure, a comprehension or arithmetic on whole arrays.
_NEEDLESS_PASSES = ("InlineClosureLikes", "InlineOverloads", "NopythonRewrites")
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import ([\w, ]*)", re.M)


class _PartCompiler(compiler.Compiler):
    """Leaves a kernel's parts as IR that is only tidied, to be optimised and emitted once inside the kernel.

    Numba would do both for each part, and again within each caller up the chain, which more than doubles the wait.
    This leans on some of its private names; without them the parts compile the ordinary way.
    """

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [entry for entry in pipeline.passes if entry[0].__name__ not in _NEEDLESS_PASSES]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        library = codegen.create_library(function.__qualname__)

        def tidy(module: Any) -> None:
            module.data_layout = codegen._data_layout
            passes, builder = binding.create_new_module_pass_manager(), codegen._pass_builder()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(module, builder)

        def defer() -> None:
            library._shared_module = library._final_module.clone()
            for module, linkage in (
                (library._shared_module, "linkonce_odr"),
                (library._final_module, "available_externally"),
            ):
                for part in module.functions:
                    if not part.is_declaration and part.linkage.name in ("external", "linkonce_odr"):
                        part.linkage = linkage

        if hasattr(library, "_shared_module") and hasattr(library, "_final_module"):
            library._optimize_final_module = defer
            self.state.library = library
            if hasattr(codegen, "_pass_builder") and hasattr(binding.ModulePassManager, "add_sroa_pass"):
                library._optimize_functions = tidy
        return super().compile_extra(function)


class _KernelCompiler(compiler.Compiler):
    """Makes a kernel's parts private to it. LLVM may then drop the arguments that a part does not use.

    A named tuple of arrays is passed as hundreds of words, which otherwise cost more than a small part's own work.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()

        def with_private_parts(optimise: Callable[[], None]) -> None:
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
        return super().compile_extra(function)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Python and other kernels can call it."""
    # Numba's cache sees neither edits to a callee's file nor the bounds-check flag, but its files go by this name.
    # It is short, because Windows limits the length of a path.
    identity = function.__qualname__ + _source_digest(Path(function.__code__.co_filename))
    function.__qualname__ = f"{function.__name__.strip('_')[:6]}_{hashlib.sha256(identity.encode()).hexdigest()[:10]}"
    try:
        compiled = numba.njit(cache=True, pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # no writable cache folder
        return numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(function)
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


_ALLOCATING = _OPTIONS | {"pipeline_class": _PartCompiler}
_BORROWING = _ALLOCATING | {"_nrt": False}
_INLINED = _BORROWING | {"forceinline": True}


class _ForAnyCaller(dict[Any, Any]):
    """Numba's compilations of a part, whose keys end in the caller's options. A part takes none of those."""

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key[:3])

    def __setitem__(self, key: Any, compiled: Any) -> None:
        super().__setitem__(key[:3], compiled)


def _offer(name: Callable[..., Any], part_for: Callable[..., Any], options: dict[str, Any]) -> None:
    """In compiled code, `name` is what `part_for` gives for the types of its arguments."""
    numba.extending.overload(name, jit_options=options, strict=False)(part_for)
    templates.builtin_registry.functions[-1]._impl_cache = _ForAnyCaller()


def _part(function: Function, options: dict[str, Any]) -> Function:
    function.options = options  # type: ignore[attr-defined]
    _offer(function, lambda *arguments, **named: function, options)
    return function


def allocating(function: Function) -> Function:
    """A part of a kernel that creates or returns arrays."""
    return _part(function, _ALLOCATING)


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


def _dispatch(name: Callable[..., Any], choose: Callable[[Any], Any], parts: Iterable[Any]) -> Callable[..., Any]:
    """In compiled code, `name` is what `choose` gives for the type of its first argument: a part, or a constant."""

    class Constant(templates.AbstractTemplate):
        key = staticmethod(name)

        def generic(self, arguments: Any, named: Any) -> Any:
            return None if callable(chosen := choose(arguments[0])) else numba.typeof(chosen)(*arguments)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(signature.return_type, choose(signature.args[0]))

    def only(part: Any) -> Callable[..., Any]:
        return lambda *arguments, **named: part if choose(arguments[0]) is part else None

    for part in filter(callable, parts):
        _offer(name, only(part), part.options)  # type: ignore[attr-defined]
    templates.infer_global(name, numba.types.Function(Constant))
    numba.extending.lower_builtin(name, numba.types.VarArg(numba.types.Any))(lower)
    return name


def by_first_argument(parts: Mapping[type, Any]) -> Callable[..., Any]:
    """One name for several parts or constants. The class of the named tuple that comes first picks one."""

    def chosen(*arguments: Any) -> Any:
        return parts[type(arguments[0])](*arguments)

    return _dispatch(chosen, lambda first: parts[first.instance_class], parts.values())


def hook(*traits: str, otherwise: float = False) -> Callable[[Any], Callable[..., Any]]:
    """For a part that compiles only if one of these members of its first argument is not None."""

    def is_used(first: Any) -> bool:
        return any(first.types[first.fields.index(trait)] != numba.types.none for trait in traits)

    return lambda part: _dispatch(lambda: None, lambda first: part if is_used(first) else otherwise, [part])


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
