"""Kernels, and the scratch space that they may use."""

import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import cgutils, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from detectors.core.kernel import helpers
from detectors.core.kernel.cache import Cache

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger("detectors.core.kernel")


def kernel(function: F) -> F:
    """Python may call it, and so may other kernels."""
    return cast(F, _Kernel(function))


class _Kernel(CPUDispatcher):
    """numba's dispatcher, with a cache that knows all that the machine code depends on."""

    overloads: Any

    def __init__(self, function: Any) -> None:
        # Inlining lets numba drop the counting of references to arrays, which costs more than most kernels' work.
        options = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
        super().__init__(function, targetoptions=options)
        self.cache = Cache(function, self.targetctx)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or else it would be compiled again for each constant that it is given.
        general = (arg if isinstance(arg, types.StringLiteral) else types.unliteral(arg) for arg in args)
        return super().get_call_template(tuple(general), kws)

    def compile(self, sig: Any) -> Any:
        args = sigutils.normalize_signature(sig)[0]
        with global_compiler_lock:
            if not self._load(args):
                _log.info("compiling %s.%s", self.py_func.__module__, self.py_func.__name__)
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
            self.stats.cache_hits[args] += 1
            self.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
            self.add_overload(compiled)
        return args in self.overloads


@intrinsic(prefer_literal=True)
def _scratch(_: Any, *shape: Any) -> Any:
    if not all(isinstance(length, types.IntegerLiteral) for length in shape):
        return None
    lengths, kind = [length.literal_value for length in shape], types.Array(types.float64, len(shape), "C")

    def build(context: Any, builder: Any, *_: Any) -> Any:
        # Here, since it is slow to import and a cached kernel does without it.
        from numba.np.arrayobj import populate_array

        item = context.get_data_type(types.float64)
        data = cgutils.alloca_once(builder, item, math.prod(lengths))
        cgutils.memset(builder, data, cgutils.intp_t(8 * math.prod(lengths)), 0)
        strides = [cgutils.intp_t(8 * math.prod(lengths[axis + 1 :])) for axis in range(len(lengths))]
        array = context.make_array(kind)(context, builder)
        return populate_array(array, data, list(map(cgutils.intp_t, lengths)), strides, 8, None)._getvalue()

    return kind(types.StarArgTuple.from_types(shape)), build


scratch = cast(Callable[..., Any], _scratch)
"""In a kernel: zeros on the stack, in a shape given as constants. They last until the kernel that made them returns."""
