"""numba's compiler, less the work that kernels do not need.

numba optimises every function and turns it into machine code, and then does both again inside each caller. Here a
function that only kernels call stays LLVM's intermediate code, and the whole is optimised once, at the entry point
that Python calls. This overrides private methods, so numba's version is bounded in `pyproject.toml`.
"""

import contextlib
import copy
import gc
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import ir, postproc, transforms, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager
from numba.core.runtime.nrt import rtsys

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
_WRAPPER = "_ZN7cpython"
_COUNTING = ("NRT_incref", "NRT_decref")
_signatures: dict[Any, Any] = {}
_Function: Any = types.functions.BaseFunction
_Processor: Any = postproc.PostProcessor
_call_type, _post_process = _Function.get_call_type, _Processor.run


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        if not state.flags.no_cpython_wrapper:
            state.library = _Entry(state)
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
    holding = {kind for kind in set(state.typemap.values()) if _holds_memory(state.targetctx, kind)}
    for block in state.func_ir.blocks.values():
        block.body = [each for each in block.body if type(each) is not ir.Del or state.typemap[each.value] in holding]


@contextlib.contextmanager
def lean(context: Any) -> Iterator[None]:
    """While an entry point compiles, under numba's lock. It also covers numba's own functions, such as `max`."""
    codegen = context.codegen()
    if codegen._library_class is _Library:
        yield
        return
    set_env = codegen.set_env

    def set_env_if_loaded(name: str, env: Any) -> None:
        if codegen._engine.get_global_value_address(name):
            set_env(name, env)

    with _no_collecting():
        _load_compiler(context)
        codegen._library_class, codegen.set_env = _Library, set_env_if_loaded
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


class _Library(JITCodeLibrary):
    """One function's code. Unless Python can call it, it is left as it is for its callers to take in."""

    _is_loaded = False
    links: frozenset[Callable[[], Any]] = frozenset()
    """What must be run before it is loaded from disk."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        if _has_wrapper(self._final_module):
            super().finalize()
        self._finalized = True

    def _finalize_final_module(self) -> None:
        super()._finalize_final_module()
        self._is_loaded = True

    def get_pointer_to_function(self, name: str) -> Any:
        self._ensure_finalized()
        return super().get_pointer_to_function(name) if self._is_loaded else 0

    def _get_module_for_linking(self) -> Any:
        """For numba code other than ours, which expects a function to come with all that it calls."""
        if not self._is_loaded and self._shared_module is None:
            self._shared_module = self._with_callees(self._final_module.clone())
            self._shared_module.link_in(rtsys.library._get_module_for_linking(), preserve=True)
            for name in _defined(self._shared_module):
                if (function := self._shared_module.get_function(name)).linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
        return super()._get_module_for_linking()

    def _with_callees(self, module: Any) -> Any:
        """Link in all that it calls, at any depth, apart from numba's runtime."""
        due, seen = [self], {self, rtsys.library}
        for caller in due:
            for callee in caller._linking_libraries:
                if callee not in seen:
                    seen.add(callee)
                    bare = isinstance(callee, _Library) and not callee._is_loaded
                    module.link_in(callee._final_module if bare else callee._get_module_for_linking(), preserve=True)
                    if bare:
                        self.links |= callee.links
                        due.append(callee)
        return module


class _Entry(_Library):
    """A kernel that Python calls, with all that it calls in turn."""

    def __init__(self, state: Any) -> None:
        super().__init__(state.targetctx.codegen(), state.func_id.func_qualname)
        self.enable_object_caching()
        self._state = state

    def add_llvm_module(self, module: Any) -> None:
        if _has_wrapper(module):
            self._wrapper = module
        else:
            super().add_llvm_module(module)

    def finalize(self) -> None:
        module, state = self._final_module, vars(self).pop("_state")
        own = _defined(module)
        self._with_callees(module)
        state.reload_init += self.links
        if not (_holds_memory(state.targetctx, state.return_type) or _allocates(module)):
            _stop_counting_references(module)
        super().add_llvm_module(self._wrapper)
        module.link_in(rtsys.library._get_module_for_linking(), preserve=True)
        for name in _defined(module):
            if name not in own and name.startswith(("_ZN", "cfunc.")) and not name.startswith(_WRAPPER):
                module.get_function(name).linkage = "internal"
        _optimise(module, self._codegen._tm)
        self._finalize_final_module()


def called_by_name(compiled: Any, symbol: str, link: Callable[[], Any]) -> Any:
    """A compiled kernel, for callers that take in none of its code. `link` is run before one is loaded from disk."""
    context, function = compiled.target_context, copy.copy(compiled.fndesc)
    if _holds_memory(context, compiled.signature.return_type):
        raise TypeError(f"{function.qualname} is shared, so it may return no array")
    function.mangled_name = symbol
    library = _Library(context.codegen(), symbol)
    library.links = frozenset({link})
    entry_point: Any = [].copy  # numba only needs a built-in function of its own, to look the rest up by
    context.insert_user_function(entry_point, function, [library])
    return compiled._replace(entry_point=entry_point, fndesc=function, library=library)


def _optimise(module: Any, machine: Any) -> None:
    """Level 3 and unrolled loops would take a quarter longer to compile, and kernels run no quicker for them."""
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.slp_vectorization, options.loop_unrolling = True, False, False
    builder = llvm.create_pass_builder(machine, options)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


def _defined(module: Any) -> list[str]:
    return [function.name for function in module.functions if not function.is_declaration]


def _has_wrapper(module: Any) -> bool:
    """Whether it holds the function by which Python calls it."""
    return any(name.startswith(_WRAPPER) for name in _defined(module))


def _holds_memory(context: Any, kind: Any) -> bool:
    return bool(context.data_model_manager[kind].contains_nrt_meminfo())


def _allocates(module: Any) -> bool:
    return any(function.name.startswith("NRT_") and function.name not in _COUNTING for function in module.functions)


def _stop_counting_references(module: Any) -> None:
    """For a kernel that neither makes nor returns an array: its caller holds all of them until it returns."""
    idle = llvm.parse_assembly("".join(f"define void @{name}(ptr %memory) {{ ret void }}\n" for name in _COUNTING))
    idle.triple, idle.data_layout = module.triple, module.data_layout
    module.link_in(idle)
    for name in _COUNTING:
        function = module.get_function(name)
        function.name, function.linkage = f"idle_{name}", "internal"
