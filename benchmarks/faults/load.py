"""A trial's config and events, with the bad ones that can be slipped in."""

import contextlib
import itertools
import math
import threading
import time
import tomllib
from collections import deque
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import orjson

from benchmarks.rig import Rig, stepping_events
from benchmarks.waiting import wait_for
from detectors import Adwin
from pipeline.config import Config, Monitor
from pipeline.errors import DriftlineError
from pipeline.kafka.writing.sender import Sender
from producers.read import Event

KEYS = 50
FIRST_EVENTS = 15_000
"""Enough for every monitor to hold each key as established, so that a lack of memory drops none of them."""
PASSER_BY = "once-"
TABLES = """
[[source]]
name = "direct"
topic = "{prefix}direct"
partition_by = ["key"]
[[source]]
name = "rekeyed"
topic = "{prefix}rekeyed"
[[source]]
name = "merged"
topic = "{prefix}merged"
[[monitor]]
name = "counts"
source = "merged"
key = ["key"]
where = "value > 103"
every = "2s"
detector = "cusum"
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
ttl = "1h"
"""
MERGED = "merged"
"""Its events are spread over the partitions, and none is bad, since the order of those would decide their fate."""
_TICK = 0.1
_POISON = 100.0625
_HOUR = 3600


def monitors(tables: str) -> tuple[Monitor, ...]:
    return Config.model_validate(tomllib.loads(tables.replace("{prefix}", ""))).monitors


def steady_events(count: int, seed: int, first: int = 0) -> list[Event]:
    return stepping_events(count, KEYS, seed, first=first, every=200)


def edited(edition: int) -> str:
    """Another config that must give the same alerts: a knob is turned, and a monitor that sees nothing is replaced."""
    idle = (
        f'[[monitor]]\nname = "idle-{edition}"\nsource = "direct"\nkey = ["key"]\nvalue = "value"\nwhere = "key = no"\n'
    )
    return TABLES.replace('ttl = "1h"', f'ttl = "{60 + edition}m"') + idle


def with_a_bug() -> contextlib.AbstractContextManager[Any]:
    """One value makes `adwin` raise."""
    sound = Adwin.update_many

    def update_many(detector: Adwin, values: Any, **options: Any) -> Any:
        if _POISON in values:
            raise ZeroDivisionError("the trial's bug")
        return sound(detector, values, **options)

    return mock.patch.object(Adwin, "update_many", update_many)


class Load:
    """The same events go to each source, `rate` a second to each."""

    def __init__(self, rig: Rig, seed: int, rate: int) -> None:
        self._rig, self._seed, self._a_tick = rig, seed, round(rate * _TICK)
        self.events: list[Event] = []
        self.steady: list[Event] = []
        self.delay = 0.0
        """By so many seconds the merged source's first partition is behind."""
        self.partitions = rig.config.kafka.partitions
        self._delayed: deque[tuple[float, Event]] = deque()
        self._slipped: deque[Event] = deque()
        self._names = itertools.count()
        self._stopping, self._sending = threading.Event(), threading.Lock()
        self._sender = Sender(rig.cluster.producer(message_timeout_ms=0))
        self._thread = threading.Thread(target=self._produce, daemon=True)

    def start(self) -> None:
        self._send(FIRST_EVENTS)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def finish(self) -> None:
        self.stop()
        self._thread.join()
        self._flush()

    def _flush(self) -> None:
        # What is held back for longer than a worker waits for a partition is rightly late.
        self._send_delayed(math.inf)
        if not self._sender.flush():
            raise DriftlineError(f"the load was not delivered: {self._sender.cause}")

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """It goes on with a new producer, and a backlog."""
        with self._sending:
            self._flush()
            yield
            self._sender = Sender(self._rig.cluster.producer(message_timeout_ms=0))
            topic = self._rig.config.source_named(MERGED).topic
            # A broker may not have heard of a new topic yet.
            self.partitions = wait_for(lambda: self._rig.cluster.partitions().get(topic), "the topic")
            self._send(2000)

    def _produce(self) -> None:
        while not self._stopping.wait(_TICK):
            with self._sending:
                self._send(self._a_tick)

    def _send(self, count: int) -> None:
        events = steady_events(count, self._seed, first=len(self.steady))
        self.steady += events
        self._spread(events)
        events += [self._slipped.popleft() for _ in range(len(self._slipped))]
        self.events += events
        for source in self._rig.config.sources:
            if source.name != MERGED:
                self._rig.queue(self._sender, events, source.name)

    def _spread(self, events: list[Event]) -> None:
        topic = self._rig.config.source_named(MERGED).topic
        now = time.monotonic()
        for number, event in enumerate(events):
            if partition := number % self.partitions:
                self._sender.send(topic, orjson.dumps(event), partition=partition)
            else:
                self._delayed.append((now, event))
        self._send_delayed(now - self.delay)

    def _send_delayed(self, until: float) -> None:
        topic = self._rig.config.source_named(MERGED).topic
        while self._delayed and self._delayed[0][0] <= until:
            self._sender.send(topic, orjson.dumps(self._delayed.popleft()[1]), partition=0)

    def _off_by(self, seconds: int, count: int) -> list[Event]:
        events = stepping_events(count, KEYS, self._seed, first=len(self.steady))
        times = np.array([event["time"].rstrip("Z") for event in events], "datetime64[ms]") + 1000 * seconds
        moved = np.datetime_as_string(times, timezone="UTC").tolist()
        return [event | {"time": text, "value": 103.0} for event, text in zip(events, moved, strict=True)]

    def slip_in_bad_events(self) -> None:
        """Times six hours and a year ahead, a backfill, keys of one event, and the value that meets the bug."""
        self._slipped += self._off_by(6 * _HOUR, 30) + self._off_by(8760 * _HOUR, 30) + self._off_by(-48 * _HOUR, 300)
        self._slipped += [event | {"key": f"{PASSER_BY}{next(self._names)}"} for event in self._off_by(0, 30)]
        self._slipped.append(self._off_by(0, 1)[0] | {"value": _POISON})
