"""How kernels are compiled."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile on first call, and keep the machine code on disk wherever a cache folder can be written."""
    compiled: Any = numba.njit(error_model="numpy")(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def inline(function: F) -> F:
    """A small part of a kernel, compiled into its caller so that passing arrays to it costs nothing."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def part(function: F) -> F:
    """A function that only kernels call. Without an entry point for Python it compiles in much less time."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**options)(function))


class _Cache(FunctionCache):
    """numba's cache, but stale after an edit to any project file that the kernel's module imports.

    A kernel's machine code holds its callees and constants, while numba looks only at the kernel's own file.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        path = Path(function.__code__.co_filename)
        root = path.parents[function.__module__.count(".") + (path.name == "__init__.py")]
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, _stamp(path, root))


@functools.cache
def _stamp(path: Path, root: Path) -> bytes:
    reached, due = {path}, [path]
    while due:
        new = set(_imports(due.pop(), root)) - reached
        reached |= new
        due += new
    return hashlib.blake2b(b"".join(source.read_bytes() for source in sorted(reached))).digest()


@functools.cache
def _imports(path: Path, root: Path) -> tuple[Path, ...]:
    """The files under `root` that define what this one imports."""
    found = []
    for package, names, module in _IMPORT.findall(path.read_text("utf-8")):
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)) or [""]:
            found.append(next(_sources(root, f"{package or module}.{name}", package or module), None))
    return tuple(filter(None, found))


def _sources(root: Path, *modules: str) -> Iterator[Path]:
    for module in modules:
        stem = root.joinpath(*module.split("."))
        yield from filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))
