"""Compiling on the other cores.

Nothing lists the kernels that a run will need. Its caller offers rehearsals instead: small runs whose results are
thrown away. At the first kernel that is not in the cache, forked helpers run those, and so fill the cache. This
process carries on as if they were not there, so one that fails costs only time.
"""

import contextlib
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

Rehearsal = Callable[[], object]

_MOST_HELPERS = 3
_offered: list[Rehearsal] = []
_running: list[int] = []


@contextlib.contextmanager
def side_by_side(rehearsals: Sequence[Rehearsal]) -> Iterator[None]:
    """Offer rehearsals, in the order in which this process will need their kernels. Helpers begin with the last."""
    _offered[:] = rehearsals
    try:
        yield
    finally:
        _offered.clear()
        while _running:
            with contextlib.suppress(OSError):
                os.kill(helper := _running.pop(), signal.SIGKILL)
                os.waitpid(helper, 0)


def start(*, to_any_use: bool) -> None:
    """A kernel is about to be compiled. Helpers are of no use if they cannot hand their work over."""
    rehearsals = _offered[:0:-1]
    _offered.clear()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(cores - 1, len(rehearsals), _MOST_HELPERS) if to_any_use and hasattr(os, "fork") else 0
    # Python warns of forking while there are threads. A helper uses nothing that they hold.
    with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        for first in range(count):
            _running.append(os.fork() or _help(rehearsals[first::count]))


def _help(rehearsals: Sequence[Rehearsal]) -> NoReturn:
    try:
        for stream in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        for rehearsal in rehearsals:
            with contextlib.suppress(Exception):
                rehearsal()
    finally:
        os._exit(0)
