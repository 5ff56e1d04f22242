"""One trial: a steady load, the faults that can be dealt meanwhile, and the verdict."""

import contextlib
import itertools
import random
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource  # type: ignore[attr-defined]

from benchmarks.faults.doomed import STEPS
from benchmarks.rig import Rig, Worker, by_id, key_entries, stepping_events
from benchmarks.waiting import wait_for
from pipeline.broker import Broker
from pipeline.errors import DriftlineError
from pipeline.kafka import checkpoint_log, status, topics
from producers.read import Event
from producers.replay import Sender

_KEYS, _EVENTS_A_TICK, _TICK = 50, 100, 0.1
_TABLES = """
[[source]]
name = "direct"
topic = "{prefix}direct"
partition_by = ["key"]
[[source]]
name = "rekeyed"
topic = "{prefix}rekeyed"
[[monitor]]
name = "direct"
source = "direct"
key = ["key"]
value = "value"
[[monitor]]
name = "rekeyed"
source = "rekeyed"
key = ["key"]
value = "value"
detector = "adwin"
[[monitor]]
name = "buckets"
source = "rekeyed"
key = ["key"]
value = "value"
every = "2s"
detector = "cusum"
"""
_EAGER_COMPACTION = {"segment.ms": "500", "min.compaction.lag.ms": "0", "min.cleanable.dirty.ratio": "0.01"}


@dataclass(frozen=True)
class Verdict:
    events: int
    alerts: int
    repeats: int
    missing: int
    extra: int
    keys: int
    wrong_keys: list[bytes]

    @property
    def passed(self) -> bool:
        return self.alerts > 0 and not (self.missing or self.extra or self.wrong_keys)


class Trial:
    def __init__(self, rig: Rig, brokers: Sequence[Broker], seed: int) -> None:
        self.rig, self._brokers, self._seed = rig, brokers, seed
        self.random = random.Random(seed)
        self.takeovers: list[float] = []
        """Seconds from a SIGKILL until another worker had recovered."""
        self.exits: list[float] = []
        """Seconds from a SIGTERM until the process had ended."""
        self._topologies = rig.create_topics()
        self._events: list[Event] = []
        self._stopping = threading.Event()
        self._sender = Sender(rig.cluster.producer(message_timeout_ms=0))
        self._load = threading.Thread(target=self._produce, daemon=True)
        self._steps = itertools.cycle(STEPS)
        self._crew: list[Worker] = []

    def begin(self) -> None:
        self._load.start()
        self._hire()

    def end_load(self) -> None:
        self._stopping.set()

    def _produce(self) -> None:
        while not self._stopping.wait(_TICK):
            events = stepping_events(_EVENTS_A_TICK, _KEYS, self._seed, first=len(self._events), every=200)
            self._events += events
            for topology in self._topologies:
                self.rig.queue(self._sender, events, topology.source.name)

    def _hire(self, count: int = 1) -> None:
        hired = [self.rig.start() for _ in range(count)]
        self._crew += [worker.ready() for worker in hired]

    def _pick(self) -> Worker:
        """Take a worker out of the crew, at a random moment."""
        time.sleep(self.random.uniform(0.1, 1.5))
        return self._crew.pop(self.random.randrange(len(self._crew)))

    def progress(self) -> None:
        """Wait until all that has been sent by now is in a checkpoint."""
        sent = len(self._events) * len(self._topologies)

        def saved() -> bool:
            time.sleep(0.7)
            for worker in self._crew:
                if not worker.running:
                    raise ChildProcessError(f"a worker ended by itself:\n{worker.said}")
            with contextlib.suppress(DriftlineError):
                return bool(self.rig.status()["events"] >= sent)
            return False

        wait_for(saved, "the workers to get on", 240)

    def kill(self) -> None:
        self._pick().kill()
        killed = time.monotonic()
        self._hire()
        self.takeovers.append(time.monotonic() - killed)

    def kill_at(self, steps: Sequence[str]) -> None:
        doomed = [self.rig.start(["benchmarks.faults.doomed", step]) for step in steps]
        wait_for(lambda: not any(worker.running for worker in doomed), f"workers to reach {', '.join(steps)}", 240)
        for worker in doomed:
            if worker.child.returncode != -signal.SIGKILL:
                raise ChildProcessError(f"a worker ended before its time:\n{worker.said}")

    def kill_in_checkpoint(self) -> None:
        self.kill_at([next(self._steps)])

    def terminate(self) -> None:
        self._dismiss()
        self._hire()

    def _dismiss(self) -> None:
        worker, asked = self._pick(), time.monotonic()
        if worker.stop():
            raise ChildProcessError(f"a worker failed to stop:\n{worker.said}")
        self.exits.append(time.monotonic() - asked)

    def scale(self) -> None:
        """From one worker to three, and back."""
        self._hire(2)
        self.progress()
        self._dismiss()
        self._dismiss()

    def freeze(self) -> None:
        """A worker sleeps past its session and wakes. Its stale writes are compacted before the next recovery."""
        frozen = self._pick()
        recoveries = frozen.recoveries
        frozen.child.send_signal(signal.SIGSTOP)
        self._hire()
        self.progress()
        frozen.child.send_signal(signal.SIGCONT)
        self._crew.append(frozen.ready(recoveries + 1))
        self._configure_state(_EAGER_COMPACTION)
        for topology in self._topologies:
            self._await_compaction(topology.state_topic, topology.shards)
        self._configure_state(checkpoint_log.TOPIC_SETTINGS)
        self._dismiss()

    def restart_broker(self) -> None:
        broker = self.random.choice(self._brokers)
        broker.stop()
        broker.start()
        broker.wait_ready()

    def lose_broker(self) -> None:
        """Work must go on without it. It comes back later, so that another can be lost."""
        broker = self.random.choice(self._brokers)
        broker.kill()
        time.sleep(1)
        self.progress()
        broker.start()
        broker.wait_ready()
        wait_for(self._all_in_sync, "the broker to catch up", 240)

    def _all_in_sync(self) -> bool:
        listed = self.rig.cluster.admin.list_topics(timeout=30).topics.values()
        return all(len(part.isrs) == len(part.replicas) for topic in listed for part in topic.partitions.values())

    def _configure_state(self, settings: Mapping[str, str]) -> None:
        entries = [ConfigEntry(*setting, incremental_operation=AlterConfigOpType.SET) for setting in settings.items()]
        for topology in self._topologies:
            resource = ConfigResource("topic", topology.state_topic, incremental_configs=entries)
            self.rig.cluster.admin.incremental_alter_configs([resource])[resource].result()

    def _await_compaction(self, topic: str, partitions: int) -> None:
        held = status.spans(self.rig.cluster, topic, partitions)

        def compacted() -> bool:
            time.sleep(1)
            messages = [message for batch in self.rig.cluster.read(topic) for message in batch]
            keys = Counter((m.partition(), m.key()) for m in messages if m.offset() in held[m.partition() or 0])
            return max(keys.values(), default=1) == 1

        wait_for(compacted, f"{topic} to be compacted")

    def verdict(self) -> Verdict:
        self.end_load()
        self._load.join()
        if not self._sender.flush():
            raise DriftlineError(f"the load was not delivered: {self._sender.cause}")
        self.rig.caught_up()
        engines = [self.rig.engine(topology.source.name) for topology in self._topologies]
        expected = by_id(alert for engine in engines for alert in engine.process(self._events))
        state = key_entries(entry for engine in engines for entry in engine.snapshot())
        found, saved = self.rig.alerts(), self.rig.state()
        written = len(status.spans(self.rig.cluster, topics.alerts(self.rig.config.kafka).name, 1)[0])
        return Verdict(
            events=len(self._events) * len(engines),
            alerts=len(expected),
            repeats=written - len(found),
            missing=sum(found.get(name) != alert for name, alert in expected.items()),
            extra=len(found.keys() - expected.keys()),
            keys=len(state),
            wrong_keys=sorted(name for name in state.keys() | saved.keys() if state.get(name) != saved.get(name)),
        )


@contextlib.contextmanager
def under_load(brokers: Sequence[Broker], folder: Path, seed: int) -> Iterator[Trial]:
    addresses = ",".join(broker.address for broker in brokers)
    with Rig(addresses, folder, _TABLES, f"replication_factor = {len(brokers)}\npartitions = 8") as rig:
        trial = Trial(rig, brokers, seed)
        try:
            trial.begin()
            yield trial
        finally:
            trial.end_load()
