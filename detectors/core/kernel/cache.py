"""Machine code on disk, in the folder that numba would choose, with one file for each kernel and signature.

Any number of processes may share it. A file appears whole or not at all, and its name says all that it depends on.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl
from numba.core.runtime.nrt import rtsys

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_PATIENCE_SECONDS = 30.0
_CHECK_SIZE = 4


class Cache:
    """One kernel's. It is stale after an edit to any project file that the kernel's module imports.

    A kernel's machine code holds its callees and constants, while numba's own cache looks only at the kernel's file.
    """

    def __init__(self, function: Any, context: Any) -> None:
        self._function, self._context, self._stamp = function, context, ""
        source = Path(function.__code__.co_filename)
        if source.is_file() and not function.__closure__:
            # Now, since the files may be replaced while this process runs.
            root = source.absolute().parents[function.__module__.count(".") + (source.name == "__init__.py")]
            self._stamp = _digest(_stamp(source, root), numba.__version__)

    @functools.cached_property
    def _format(self) -> Any:
        """numba's serialiser, which also finds a folder that can be written."""
        with contextlib.suppress(RuntimeError):
            return CompileResultCacheImpl(self._function) if self._stamp else None

    @property
    def is_writable(self) -> bool:
        return self._format is not None

    def name_of(self, args: Any) -> str:
        return _digest(args, self._context.codegen().magic_tuple())

    def _path(self, args: Any) -> Path:
        name = f"{self._format.filename_base}.{self._stamp}.{self.name_of(args)}.nbc"
        return Path(self._format.locator.get_cache_path(), name)

    @contextlib.contextmanager
    def claim(self, args: Any) -> Iterator[None]:
        """Wait for any other process that is compiling this, unless it seems to be stuck, and make others wait."""
        with contextlib.ExitStack() as held:
            if self.is_writable and sys.platform != "win32":
                with contextlib.suppress(OSError):
                    _lock(held.enter_context(self._path(args).with_suffix(".lock").open("wb")))
            yield

    def load(self, args: Any) -> Any:
        """The compiled kernel, or None if it is missing or damaged."""
        try:
            saved = self._path(args).read_bytes() if self.is_writable else b""
        except OSError:
            return None
        if saved[:_CHECK_SIZE] != _check(saved[_CHECK_SIZE:]):
            return None
        # All that loading needs. numba's own cache would first import the whole of its compiler.
        rtsys.initialize(self._context)
        return self._format.rebuild(self._context, serialize.loads(saved[_CHECK_SIZE:]))

    def save(self, args: Any, compiled: Any) -> None:
        """If it can. Files from older sources go."""
        if not (self.is_writable and self._format.check_cachable(compiled)):
            return
        path, saved = self._path(args), serialize.dumps(self._format.reduce(compiled))
        with contextlib.suppress(OSError):
            for old in path.parent.glob(f"{self._format.filename_base}.*"):
                if self._stamp not in old.name:
                    old.unlink()
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "draft")
            draft.write_bytes(_check(saved) + saved)
            draft.replace(path)


def _check(saved: bytes) -> bytes:
    return zlib.crc32(saved).to_bytes(_CHECK_SIZE)


def _lock(file: Any) -> None:
    import fcntl

    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.01)


def _digest(*things: Any) -> str:
    return hashlib.blake2b(repr(things).encode(), digest_size=10).hexdigest()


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
        source = _source(root, package or module)
        if source and source.name == "__init__.py" and names:
            members = re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names))
            found += [_source(root, f"{package}.{member}") or source for member in members] or [source]
        elif source:
            found.append(source)
    return tuple(found)


@functools.cache
def _source(root: Path, module: str) -> Path | None:
    stem = os.path.join(root, *module.split("."))
    return next(map(Path, filter(os.path.isfile, (f"{stem}.py", os.path.join(stem, "__init__.py")))), None)
