"""Workers forked from a process that has done their imports, which are most of the cost of starting one."""

import multiprocessing
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["benchmarks.faults.warm"])


class Forked:
    """As much of `subprocess.Popen` as a trial needs. `command` is that of `benchmarks.faults.doomed`."""

    def __init__(self, command: Sequence[str], log: Path, env: Mapping[str, str] | None) -> None:
        log.touch()
        self._process = _CONTEXT.Process(target=_run, args=(list(command), log, dict(env or {})), daemon=True)
        self._process.start()
        self.kill, self.terminate = self._process.kill, self._process.terminate

    @property
    def returncode(self) -> int | None:
        return self._process.exitcode

    def poll(self) -> int | None:
        return self.returncode

    def send_signal(self, number: int) -> None:
        os.kill(self._process.pid or 0, number)

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("worker", timeout or 0)
        return self.returncode


def _run(command: list[str], log: Path, env: dict[str, str]) -> None:
    from benchmarks.faults import doomed

    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(output, stream)
    os.environ.update(env)
    sys.orig_argv, sys.argv = command, command[2:]
    doomed.main()
