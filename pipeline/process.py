"""Child processes that never outlive us, and ending on SIGTERM as on Ctrl-C."""

import contextlib
import ctypes
import itertools
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

_PR_SET_PDEATHSIG = 1


def spawn(command: Sequence[str], log: Path | None, env: Mapping[str, str] | None = None) -> subprocess.Popen[bytes]:
    """Start a child in its own session, so that Ctrl-C reaches only us and we choose the order of stopping.

    Its output is added to `log`, or goes where ours does. Call this from a thread that outlives the child.
    """
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    output = log.open("ab") if log else None
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env,
            start_new_session=True,
            preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)) if prctl else None,
        )
    finally:
        if output:
            output.close()


def stop(*children: subprocess.Popen[bytes], patience: float = 15) -> None:
    """Ask the children to end, and kill those that do not, or all of them on a second Ctrl-C."""
    try:
        for child in children:
            child.terminate()
        for child in children:
            child.wait(patience)
    except subprocess.TimeoutExpired:
        pass
    finally:
        for child in children:
            child.kill()
            child.wait()


def interrupt_on_signals() -> None:
    """Raise KeyboardInterrupt on SIGINT, SIGTERM and SIGHUP, so that `finally` blocks run."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)


@contextlib.contextmanager
def stop_requests(*, enabled: bool = True) -> Iterator[threading.Event]:
    """An event that SIGINT or SIGTERM sets, so that a loop can finish its step. A second signal interrupts."""
    requested, earlier = threading.Event(), itertools.count()

    def request(*_: object) -> None:
        if next(earlier):
            raise KeyboardInterrupt
        # From another thread, since the one that a signal interrupts may hold the event's lock.
        threading.Thread(target=requested.set).start()

    before = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM) if enabled}
    try:
        yield requested
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def claim_port(port: int = 0) -> int:
    """`port` if nothing on loopback listens there, or any free one for 0. Otherwise `OSError`."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(("127.0.0.1", port))
        return int(probe.getsockname()[1])


def last_words(log: Path) -> str:
    """The line of a log most likely to say why its process ended."""
    lines = [line for line in log.read_text(errors="replace").splitlines()[-400:] if line.strip()]
    causes = [line for line in lines if not line[0].isspace() and ("Exception" in line or "error" in line.lower())]
    return (causes or lines or ["it printed nothing"])[-1][:300]
