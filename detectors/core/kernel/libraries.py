"""From LLVM's intermediate code to machine code, once for each entry point.

numba optimises every function and turns it into machine code, and then does both again inside each caller. Here a
function that only kernels call stays intermediate code, and the whole is optimised at what Python calls.
"""

import copy
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.runtime.nrt import rtsys

_WRAPPER = "_ZN7cpython"
_COUNTING = ("NRT_incref", "NRT_decref")


class Library(JITCodeLibrary):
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
                    bare = isinstance(callee, Library) and not callee._is_loaded
                    module.link_in(callee._final_module if bare else callee._get_module_for_linking(), preserve=True)
                    if bare:
                        self.links |= callee.links
                        due.append(callee)
        return module


class Entry(Library):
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
        if not (holds_memory(state.targetctx, state.return_type) or _allocates(module)):
            _stop_counting_references(module)
        super().add_llvm_module(self._wrapper)
        module.link_in(rtsys.library._get_module_for_linking(), preserve=True)
        for name in _defined(module):
            if name not in own and name.startswith(("_ZN", "cfunc.")) and not name.startswith(_WRAPPER):
                module.get_function(name).linkage = "internal"
        # Level 3 takes longer, and kernels run no quicker for it.
        passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(module, builder)
        self._finalize_final_module()


def called_by_name(compiled: Any, symbol: str, link: Callable[[], Any]) -> Any:
    """A compiled kernel, for callers that take in none of its code. `link` is run before one is loaded from disk."""
    context, function = compiled.target_context, copy.copy(compiled.fndesc)
    if holds_memory(context, compiled.signature.return_type):
        raise TypeError(f"{function.qualname} is shared, so it may return no array")
    function.mangled_name = symbol
    library = Library(context.codegen(), symbol)
    library.links = frozenset({link})
    entry_point: Any = [].copy  # numba only needs a built-in function of its own, to look the rest up by
    context.insert_user_function(entry_point, function, [library])
    return compiled._replace(entry_point=entry_point, fndesc=function, library=library)


def _defined(module: Any) -> list[str]:
    return [function.name for function in module.functions if not function.is_declaration]


def _has_wrapper(module: Any) -> bool:
    """Whether it holds the function by which Python calls it."""
    return any(name.startswith(_WRAPPER) for name in _defined(module))


def holds_memory(context: Any, kind: Any) -> bool:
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
