"""The peers. Each reads `count` records and gives its CPU seconds, from its first record to its last."""

import pickle
import re
import time
import uuid
from collections import defaultdict
from pathlib import Path
from typing import Any

import orjson
from confluent_kafka import Consumer

_COMBINED = re.compile(
    r'(?P<client>\S+) \S+ \S+ \[(?P<time>[^]]+)\] "(?P<method>\S+) (?P<path>\S+)[^"]*" (?P<status>\d+) (?P<bytes>\S+)'
    r' "(?P<referrer>[^"]*)" "(?P<agent>[^"]*)"'
)


def bare_loop(brokers: str, topic: str, count: int) -> float:
    """Consume and parse, and nothing else."""
    settings = {"bootstrap.servers": brokers, "group.id": uuid.uuid4().hex, "auto.offset.reset": "earliest"}
    consumer = Consumer(settings | {"fetch.queue.backoff.ms": 10})
    consumer.subscribe([topic])
    while consumer.poll(1) is None:
        pass
    started, left = time.process_time(), count - 1
    while left > 0:
        messages = consumer.consume(min(left, 1000), 1)
        for message in messages:
            orjson.loads(message.value() or b"")
        left -= len(messages)
    spent = time.process_time() - started
    consumer.close()
    return spent


def quix(brokers: str, topic: str, count: int, folder: Path, *, durable: bool) -> float:
    """River's ADWIN for each key, with a checkpoint each second.

    If `durable`, the detectors are in Quix Streams' changelog-backed state, which pickles one for each event. If not,
    they are in a dict, and a crash loses them.
    """
    from quixstreams.state.rocksdb import RocksDBOptions
    from river.drift import ADWIN

    app = _application(brokers, folder, rocksdb_options=RocksDBOptions(dumps=pickle.dumps, loads=pickle.loads))
    marks: list[float] = []
    seen = 0

    in_memory: dict[str, Any] = defaultdict(ADWIN)

    def step(event: dict[str, Any], state: Any = None) -> bool:
        nonlocal seen
        detector = (state.get("adwin") or ADWIN()) if durable else in_memory[event["key"]]
        detector.update(event["value"])
        if durable:
            state.set("adwin", detector)
        seen += 1
        if seen in (1, count):
            marks.append(time.process_time())
        return bool(detector.drift_detected)

    app.dataframe(app.topic(topic)).apply(step, stateful=durable)
    app.run(count=count, collect=False)
    return marks[1] - marks[0]


def quix_parsing(brokers: str, topic: str, count: int, folder: Path) -> float:
    """Each line of a combined log into a dict of texts, by one pattern. It keeps no state and writes nothing."""
    app = _application(brokers, folder)
    marks: list[float] = []
    seen = 0

    def parse(line: str) -> dict[str, str] | None:
        nonlocal seen
        seen += 1
        if seen in (1, count):
            marks.append(time.process_time())
        found = _COMBINED.match(line)
        return found and found.groupdict()

    app.dataframe(app.topic(topic, value_deserializer="str")).apply(parse)
    app.run(count=count, collect=False)
    return marks[1] - marks[0]


def _application(brokers: str, folder: Path, **settings: Any) -> Any:
    from quixstreams import Application

    return Application(
        broker_address=brokers,
        consumer_group=uuid.uuid4().hex,
        auto_offset_reset="earliest",
        commit_interval=1.0,
        state_dir=folder,
        loglevel="ERROR",
        **settings,
    )
