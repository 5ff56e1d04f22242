"""The broker and the services as child processes, for `up` and `demo`."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pipeline import process
from pipeline.broker import Broker
from pipeline.errors import DriftlineError

_READY = " is ready"
_START_SECONDS = 180


@dataclass
class _Service:
    child: subprocess.Popen[bytes]
    log: Path
    heard: int = 0

    def news(self) -> list[str]:
        """The whole lines that it has written since the last call."""
        with self.log.open("rb") as stream:
            stream.seek(self.heard)
            whole = b"".join(stream.read().rpartition(b"\n")[:2])
        self.heard += len(whole)
        return whole.decode(errors="replace").splitlines()


class Stack:
    """Stops all that it started on the way out, the services before their broker."""

    def __init__(self, folder: Path, config_path: Path) -> None:
        self._folder, self._config_path = folder, config_path
        self._broker: Broker | None = None
        self._services: dict[str, _Service] = {}

    def __enter__(self) -> Self:
        self._folder.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            process.stop(*(service.child for service in self._services.values()))
        finally:
            if self._broker:
                self._broker.stop()

    def start_broker(self, port: int, tell: Callable[[str], None]) -> str:
        self._broker = Broker(self._folder / "kafka", port, tell=tell)
        self._broker.start()
        self._broker.wait_ready()
        return self._broker.address

    def start(self, name: str, brokers: str, *arguments: str) -> None:
        """Run `driftline NAME`."""
        log = self._folder / f"{name}.log"
        log.write_bytes(b"")
        # -P keeps a `pipeline` of the user's own, in the current folder, from standing in for ours.
        command = [sys.executable, "-P", "-m", "pipeline", name, "--config", str(self._config_path)]
        self._services[name] = _Service(process.spawn([*command, "--brokers", brokers, *arguments], log), log)

    def wait_ready(self, reason: str, tell: Callable[[str], None]) -> None:
        """If a service gives this `reason` for the wait, tell it at once."""
        deadline, told = time.monotonic() + _START_SECONDS, False
        for name, service in self._services.items():
            while _READY not in (said := service.log.read_text(errors="replace")):
                if reason in said and not told:
                    tell(reason)
                    told = True
                self.check()
                if time.monotonic() > deadline:
                    raise DriftlineError(f"{name} did not start: {process.last_words(service.log)}")
                time.sleep(0.1)

    def check(self) -> None:
        """Raise if any part has ended."""
        if self._broker and not self._broker.running:
            raise self._broker.failure("stopped")
        for name, service in self._services.items():
            if (status := service.child.poll()) is not None:
                raise DriftlineError(f"{name} stopped with status {status}: {process.last_words(service.log)}")

    def news(self) -> Iterator[str]:
        """What the services have said since the last call."""
        for name, service in self._services.items():
            yield from (f"[{name}] {line}" for line in service.news())
