"""The memory that a worker may use before it turns new keys away."""

import contextlib
import ctypes
import gc
import os
import resource
import sys
import time
from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# It takes new keys again once it is back under this share of the budget, and no sooner than this.
_ROOM_AGAIN, _SECONDS_FULL = 0.85, 30.0


class Budget:
    def __init__(self, size: int | None) -> None:
        self.size = size or default_size()
        self._full: bool | None = None
        self._judged_at = -_SECONDS_FULL

    def full(self) -> bool | None:
        """None while it has stayed between the two marks since it started: shards then stay as they were saved."""
        if not self._full and used() > self.size:
            _give_back()
            self._full, self._judged_at = used() > self.size or self._full, time.monotonic()
        elif self._full is not False and time.monotonic() - self._judged_at > _SECONDS_FULL:
            self._judged_at = time.monotonic()
            _give_back()
            self._full = False if used() < _ROOM_AGAIN * self.size else self._full
        return self._full


def default_size() -> int:
    """Half of a container's limit, or a quarter of the machine. A checkpoint and a recovery need the rest."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 4]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limit = int(Path(path).read_text())
            if limit < 4 * sizes[0]:
                return max(limit // 2, min(limit * 9 // 10, 500_000_000))
    return sizes[0]


def used() -> int:
    """Resident bytes. Where there is no /proc, the most that there have been."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _give_back() -> None:
    gc.collect()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
