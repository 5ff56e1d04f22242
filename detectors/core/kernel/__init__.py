"""Kernels: functions that numba compiles when they are first called, and whose machine code is kept on disk.

`compiler` and `libraries` make that quick, `cache` keeps the result, and `helpers` spreads the work over the cores.
"""

import functools
import importlib
import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
from numba.core import cgutils, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from detectors.core.kernel import compiler, helpers, libraries
from detectors.core.kernel.cache import Cache
from detectors.core.kernel.helpers import side_by_side

__all__ = ["inline", "kernel", "scratch", "shared", "side_by_side"]

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger(__name__)


def kernel(function: F) -> F:
    """Python may call it, and so may other kernels, each of which is compiled with its own copy."""
    return cast(F, _Kernel(function, _Part))


def inline(function: F) -> F:
    """A kernel whose code always takes the place of a call to it."""
    return cast(F, _Kernel(function, _Part, forceinline=True))


def shared(function: F) -> F:
    """A large kernel that several others call. It is compiled once, and they call that. It may return no array.

    It must stand at the top level of its module, where a caller that is loaded from disk finds it.
    """
    return cast(F, _Kernel(function, _SharedPart))


class _Part(CPUDispatcher):
    """A kernel as other kernels see it."""

    entry: Any
    overloads: Any

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or else it would be compiled again for each constant that it is given.
        general = (arg if isinstance(arg, types.StringLiteral) else types.unliteral(arg) for arg in args)
        found: Any = super().get_call_template(tuple(general), kws)
        template, _, args, _ = found
        template.cases = [self.overloads[tuple(args)].signature]
        return found


class _SharedPart(_Part):
    def compile(self, sig: Any) -> Any:
        args = sigutils.normalize_signature(sig)[0]
        if args not in self.overloads:
            link = functools.partial(_link, self.py_func.__module__, self.py_func.__name__, args)
            symbol = link()
            self.add_overload(libraries.called_by_name(self.entry.overloads[args], symbol, link))
        return self.overloads[args].entry_point


def _link(module: str, name: str, args: Any) -> str:
    """Load a shared kernel, and give its address a name that is the same in every process."""
    entry = getattr(importlib.import_module(module), name)
    entry.compile(args)
    compiled, symbol = entry.overloads[args], f"{module}.{name}.{entry.cache.name_of(args)}"
    llvm.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return symbol


class _Kernel(CPUDispatcher):
    overloads: Any
    _cache_hits: Any

    def __init__(self, function: Any, as_part: type[_Part], forceinline: bool = False) -> None:
        options = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": forceinline}
        super().__init__(function, targetoptions=options, pipeline_class=compiler.Pipeline)
        self._make_part = functools.partial(
            as_part, function, targetoptions=options | {"no_cpython_wrapper": True}, pipeline_class=compiler.Pipeline
        )
        self.cache = Cache(function, self.targetctx)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        self._part: Any = self._make_part()
        self._part.entry = self
        return types.Dispatcher(self._part)

    def compile(self, sig: Any) -> Any:
        args = sigutils.normalize_signature(sig)[0]
        with global_compiler_lock:
            if not self._load(args):
                _log.info("compiling %s.%s", self.py_func.__module__, self.py_func.__name__)
                with compiler.lean(self.targetctx):
                    helpers.start(to_any_use=self.cache.is_writable)
                    self._compile_unless_another_does(args)
            return self.overloads[args].entry_point

    def _compile_unless_another_does(self, args: Any) -> None:
        with self.cache.claim(args):
            if not self._load(args):
                super().compile(args)
                self.cache.save(args, self.overloads[args])

    def _load(self, args: Any) -> bool:
        if args not in self.overloads and (compiled := self.cache.load(args)):
            self._cache_hits[args] += 1
            self.add_overload(compiled)
        return args in self.overloads


@intrinsic(prefer_literal=True)
def _scratch(_: Any, *shape: Any) -> Any:
    if not all(isinstance(length, types.IntegerLiteral) for length in shape):
        return None
    lengths, kind = [length.literal_value for length in shape], types.Array(types.float64, len(shape), "C")

    def build(context: Any, builder: Any, *_: Any) -> Any:
        item = context.get_data_type(types.float64)
        data = cgutils.alloca_once(builder, item, math.prod(lengths))
        cgutils.memset(builder, data, cgutils.intp_t(8 * math.prod(lengths)), 0)
        strides = [cgutils.intp_t(8 * math.prod(lengths[axis + 1 :])) for axis in range(len(lengths))]
        array = context.make_array(kind)(context, builder)
        return populate_array(array, data, list(map(cgutils.intp_t, lengths)), strides, 8, None)._getvalue()

    return kind(types.StarArgTuple.from_types(shape)), build


scratch = cast(Callable[..., Any], _scratch)
"""In a kernel: zeros on the stack, in a shape given as constants. They last until the kernel that made them returns."""
