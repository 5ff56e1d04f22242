"""numba's compiler, less the work that kernels do not need.

This and `libraries` override private methods, so numba's version is bounded in `pyproject.toml`.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core import ir, postproc, transforms, typed_passes, types, untyped_passes
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager

from detectors.core.kernel.libraries import Entry, Library, holds_memory

# For `with`, closures, comprehensions, inlining, literals and array expressions. Kernels are plain loops.
_UNUSED_PASSES = {
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.NopythonRewrites,
}
_signatures: dict[Any, Any] = {}
_Function: Any = types.functions.BaseFunction
_Processor: Any = postproc.PostProcessor
_call_type, _post_process = _Function.get_call_type, _Processor.run


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        if not state.flags.no_cpython_wrapper:
            state.library = Entry(state)
        passes, usual = _Passes("nopython"), DefaultPassBuilder.define_nopython_pipeline(state).passes
        passes.passes = [each for each in usual if each[0] not in _UNUSED_PASSES]
        passes.finalize()
        return [passes]


class _Passes(PassManager):
    def _runPass(self, index: int, pss: Any, internal_state: Any) -> None:
        """Without the timers, events and checks that cost a small function more than its passes."""
        pss.analysis = self._analysis
        pss.run_pass(internal_state)
        if isinstance(pss, typed_passes.IRLegalization):
            _drop_idle_deletions(internal_state)


def _drop_idle_deletions(state: Any) -> None:
    """Nearly half of all statements delete a variable, which has no effect unless that holds memory."""
    holding = {kind for kind in set(state.typemap.values()) if holds_memory(state.targetctx, kind)}
    for block in state.func_ir.blocks.values():
        block.body = [each for each in block.body if type(each) is not ir.Del or state.typemap[each.value] in holding]


@contextlib.contextmanager
def lean(context: Any) -> Iterator[None]:
    """While an entry point compiles, under numba's lock. It also covers numba's own functions, such as `max`."""
    codegen = context.codegen()
    if codegen._library_class is Library:
        yield
        return
    set_env = codegen.set_env

    def set_env_if_loaded(name: str, env: Any) -> None:
        if codegen._engine.get_global_value_address(name):
            set_env(name, env)

    with _no_collecting():
        _load_compiler(context)
        codegen._library_class, codegen.set_env = Library, set_env_if_loaded
        _Function.get_call_type, _Processor.run = _call_type_once, _post_process_lazily
        try:
            yield
        finally:
            del codegen._library_class, codegen.set_env
            _Function.get_call_type, _Processor.run = _call_type, _post_process


def _load_compiler(context: Any) -> None:
    """Without importing SciPy, which numba does only to see that it is there. It checks again before any use."""
    from numba.np import linalg

    ensure_blas, linalg.ensure_blas = linalg.ensure_blas, lambda: None
    try:
        context.refresh()
    finally:
        linalg.ensure_blas = ensure_blas


def _call_type_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """numba works out `int64 + int64` afresh each time that it meets it, and again as it writes the code."""
    if kws or not all(isinstance(arg, types.Type) for arg in args):
        return _call_type(function, context, args, kws)
    if not _signatures.get(key := (function, *args)):
        _signatures[key] = _call_type(function, context, args, kws)
    return _signatures[key]


def _post_process_lazily(self: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """numba works out where each variable lives after most passes, though only the last has use for that."""
    function = self.func_ir
    if emit_dels or function.is_generator:
        _post_process(self, emit_dels, extend_lifetimes)
    else:
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function.variable_lifetime, function.generator_info = postproc.VariableLifetime(function.blocks), None


@contextlib.contextmanager
def _no_collecting() -> Iterator[None]:
    """Compiling makes millions of objects, which Python's collector would walk again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            # This moves them all to the oldest generation, unwalked.
            gc.freeze()
            gc.unfreeze()
            gc.enable()
