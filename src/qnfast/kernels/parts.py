"""How the parts of kernels compile: once for all callers, into IR that is optimised and emitted only within a kernel.

Numba would optimise and emit each part, and again within each caller up the chain, which more than doubles the wait.
This leans on some of its private names; without them the parts are optimised the ordinary way.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, registry
from numba.core.typing import templates

from .bundles import as_passed

# No part has a closure, a comprehension or arithmetic on whole arrays.
_NEEDLESS_PASSES = ("InlineClosureLikes", "InlineOverloads", "NopythonRewrites")


def tidy(library: Any, module: Any) -> None:
    """In place of Numba's passes over each function, which a kernel's own optimisation would only repeat."""
    module.data_layout = library.codegen._data_layout
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, library.codegen._pass_builder())


class _PartLibrary(codegen.JITCodeLibrary):
    """Holds one part's own IR, tidied. Its callees join it only when a kernel asks for it."""

    def _optimize_functions(self, module: Any) -> None:
        tidy(self, module)

    def finalize(self) -> None:
        self._finalized = True

    @functools.cached_property
    def callees(self) -> dict[Any, None]:
        """The libraries that it reaches, in a fixed order."""
        direct = dict.fromkeys(self._linking_libraries)
        return direct | {further: None for callee in direct for further in getattr(callee, "callees", ())}

    @functools.cached_property
    def _linked(self) -> Any:
        module = self._final_module.clone()
        # Numba's own come last, since LLVM takes from those only what is called already.
        for callee in self.callees:
            if isinstance(callee, _PartLibrary):
                module.link_in(callee._final_module, preserve=True)
        for callee in self.callees:
            if not isinstance(callee, _PartLibrary):
                module.link_in(callee._get_module_for_linking(), preserve=True)
        for part in module.functions:
            if not part.is_declaration and part.linkage == binding.Linkage.external:
                part.linkage = "linkonce_odr"
        return module

    def _get_module_for_linking(self) -> Any:
        return self._linked


class _PartCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [entry for entry in pipeline.passes if entry[0].__name__ not in _NEEDLESS_PASSES]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        library = _PartLibrary(generator, function.__qualname__)
        needs = {library: "_final_module", generator: "_pass_builder", binding.ModulePassManager: "add_sroa_pass"}
        if all(map(hasattr, needs, needs.values())):
            self.state.library = library
        return super().compile_extra(function)


@functools.cache
def _compiled(part: Any, arguments: tuple[Any, ...]) -> Any:
    """The result, or the error. Each caller up the chain would otherwise try a failing part several times over."""
    target, flags = registry.cpu_target, compiler.Flags()
    target.options.parse_as_flags(flags, part.options | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = True
    try:
        result = compiler.compile_extra(
            target.typing_context, target.target_context, part, arguments, None, flags, {}, pipeline_class=_PartCompiler
        )
    except numba.TypingError as error:
        return error
    target.target_context.insert_user_function(result.fndesc, result.fndesc, [result.library])
    # Its IR is cyclic garbage. Collected while young, it is still in the cache, and the next part reuses its memory.
    result = result._replace(type_annotation=None, metadata=None, call_helper=None)
    gc.collect(0)
    return result


@functools.lru_cache(maxsize=None, typed=True)  # since False == 0.0
def _constant(value: float) -> Any:
    """A key under which Numba finds how to emit it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(signature.return_type, value)

    return numba.extending.lower_builtin(lower, types.VarArg(types.Any))(lower)


def offer(name: Callable[..., Any], choose: Callable[..., Any]) -> None:
    """In compiled code, `name` is what `choose` gives for the types of its arguments: a part, or a constant."""

    class Call(templates.AbstractTemplate):
        key = staticmethod(name)

        def generic(self, arguments: Any, named: Any) -> Any:
            if not callable(chosen := choose(*arguments, **named)):
                return numba.typeof(chosen)(*arguments)
            # A step stays apart and is called often, so LLVM must be able to drop the words that it does not use.
            is_whole = chosen.options["forceinline"] or chosen.options["_nrt"]
            result = _compiled(chosen, tuple(as_passed(kind, is_whole) for kind in arguments))
            if isinstance(result, Exception):
                raise result
            return result.signature

        def get_impl_key(self, signature: Any) -> Any:
            chosen = choose(*signature.args)
            return _compiled(chosen, signature.args).fndesc if callable(chosen) else _constant(chosen)

    templates.infer_global(name, types.Function(Call))
