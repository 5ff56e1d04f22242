"""Real worker processes on a real broker, and what `scan`'s engine makes of the same events."""

import re
import subprocess
import sys
import urllib.request
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson

from benchmarks.waiting import wait_for
from pipeline import config as configs
from pipeline import process, references
from pipeline.engine import Engine
from pipeline.engine.fields import record_keys
from pipeline.engine.records import Alert
from pipeline.errors import DriftlineError
from pipeline.kafka import alerts, status, topology
from pipeline.kafka.checkpoint_log import Log
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.writing.sender import Sender
from producers.read import Event

Spawn = Callable[[Sequence[str], Path, Mapping[str, str] | None], Any]


class Worker:
    def __init__(
        self, command: Sequence[str], log: Path, env: Mapping[str, str] | None, spawn: Spawn = process.spawn
    ) -> None:
        self._log = log
        self.child: subprocess.Popen[bytes] = spawn(command, log, env)

    @property
    def said(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def recoveries(self) -> int:
        return self.said.count("worker is ready")

    @property
    def running(self) -> bool:
        return self.child.poll() is None

    def ready(self, times: int = 1) -> Self:
        wait_for(lambda: self.recoveries >= times or not self.running, "a worker to recover")
        if self.recoveries < times:
            raise ChildProcessError(f"the worker ended:\n{self.said}")
        return self

    def get(self, path: str) -> str:
        address = re.findall(r"http://\S+", self.said)[-1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address + path, timeout=60) as reply:
            return str(reply.read().decode())

    def metric(self, name: str) -> float:
        """Summed over its labels."""
        return sum(map(float, re.findall(rf"^{name}(?:{{.*}})? (\S+)$", self.get("/metrics"), re.MULTILINE)))

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()

    def stop(self) -> int:
        self.child.terminate()
        return self.child.wait(60)


class Rig:
    """One installation, under a prefix of its own. In `tables`, `{prefix}` stands for it."""

    def __init__(self, brokers: str, folder: Path, tables: str, kafka: str = "", prefix: str = "") -> None:
        self.prefix = prefix or f"r{uuid.uuid4().hex[:8]}."
        self.folder = folder / self.prefix.rstrip(".")
        self.folder.mkdir(parents=True)
        self.path = self.folder / "driftline.toml"
        self._head = f'[kafka]\nbrokers = "{brokers}"\nprefix = "{self.prefix}"\n{kafka}\n'
        self.configure(tables)
        self.cluster = Cluster(self.config.kafka)
        self.workers: list[Worker] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.kill()

    def configure(self, tables: str) -> None:
        self.path.write_text(self._head + tables.replace("{prefix}", self.prefix))
        self.config = configs.load(self.path)

    def create_topics(self) -> list[topology.Topology]:
        return topology.settle(self.cluster, self.config)

    def start(
        self, entry: Sequence[str] = ("pipeline",), env: Mapping[str, str] | None = None, spawn: Spawn = process.spawn
    ) -> Worker:
        """Start a worker on an empty folder. `entry` is the module to run, and its first arguments."""
        folder = self.folder / f"worker-{len(self.workers)}"
        command = [sys.executable, "-m", *entry, "worker", "--config", str(self.path), "--dir", str(folder)]
        self.workers.append(Worker(command, folder.with_suffix(".log"), env, spawn))
        return self.workers[-1]

    def queue(self, sender: Sender, events: Sequence[Event], source: str | None = None) -> None:
        """Records as `produce` makes them."""
        declared = self.config.source_named(source)
        for event, key in zip(events, record_keys(events, declared.partition_by), strict=True):
            sender.send(declared.topic, orjson.dumps(event), key)
        sender.poll()

    def send(self, events: Sequence[Event], source: str | None = None, **producer_settings: Any) -> None:
        self.create_topics()
        sender = Sender(self.cluster.producer(**producer_settings))
        self.queue(sender, events, source)
        if not sender.flush():
            raise DriftlineError(sender.cause)

    def status(self) -> dict[str, Any]:
        return status.gather(self.cluster, self.config)

    def caught_up(self, seconds: float = 120) -> dict[str, Any]:
        """The status, once the lag is 0."""

        def done() -> dict[str, Any] | None:
            if not any(worker.running for worker in self.workers):
                raise ChildProcessError(f"no worker is left:\n{self.workers[-1].said}")
            return None if (found := self.status())["lag"] else found

        return wait_for(done, "a lag of 0", seconds)

    def alerts(self) -> dict[str, Any]:
        return by_id(alert for batch in alerts.read(self.cluster, print) for alert in batch)

    def state(self) -> dict[bytes, bytes]:
        """Each key's saved state, as the next recovery would find it."""
        entries: list[tuple[bytes, bytes]] = []
        for each in self.create_topics():
            logs = [Log() for _ in range(each.shards)]
            for batch in self.cluster.read(each.state_topic):
                for message in batch:
                    logs[message.partition() or 0].add(message.key(), message.value())
            for checkpoint in filter(None, (log.latest() for log in logs)):
                entries += [(name.partition(b"\0")[2], value) for name, value in checkpoint.entries.items()]
        return key_entries(entries)

    def engine(self, source: str | None = None) -> Engine:
        references.attach(self.config.monitors, print)
        return Engine(self.config.monitors_of(self.config.source_named(source)))


def by_id(found: Iterable[Alert | dict[str, Any]]) -> dict[str, Any]:
    """As JSON, so that the engine's alerts compare with those of a topic."""
    plain = (alert.to_json() if isinstance(alert, Alert) else alert for alert in found)
    return {alert["id"]: alert for alert in plain}


def key_entries(entries: Iterable[tuple[bytes, bytes]]) -> dict[bytes, bytes]:
    """Without each monitor's own entry, whose tallies are per shard. A key that is in two shards is an error."""
    of_keys = [(name, value) for name, value in entries if len(parts := orjson.loads(name)) > 1 and parts[0]]
    if len(dict(of_keys)) < len(of_keys):
        raise ValueError("a key has state in more than one shard")
    return dict(of_keys)


def stepping_events(count: int, keys: int, seed: int, *, first: int = 0, every: int = 400) -> list[Event]:
    """Events 10 ms apart that take the keys in turn. Each key's level steps up or down after `every` of its values."""
    numbers = np.arange(first, first + count)
    key, index = numbers % keys, numbers // keys
    values = np.random.default_rng([seed, first]).normal(100 + 6 * ((index + key * 37) // every % 2)).round(3)
    times = np.datetime_as_string(np.datetime64("2026-03-01T00:00:00.000") + numbers * 10, timezone="UTC")
    rows = zip(times.tolist(), key.tolist(), values.tolist(), strict=True)
    return [{"time": time, "key": f"key-{key}", "value": value} for time, key, value in rows]
