"""A worker's cost as it drains a backlog."""

import re
import time
from dataclasses import dataclass
from pathlib import Path

import orjson
import psutil

from benchmarks.rig import Rig, stepping_events
from benchmarks.waiting import wait_for
from pipeline.kafka.writing.source_writer import SourceWriter

_BLOCK = 100_000
# A step in each key every 5,000 values: alerts are part of the cost, at a rate that people could still read.
_STEP_EVERY = 5000


@dataclass(frozen=True)
class Cost:
    microseconds: float
    megabytes: float


def tables(topic: str, detector: str = "adwin", partition_by: str = '["key"]') -> str:
    source = f'[[source]]\nname = "s"\ntopic = "{topic}"\npartition_by = {partition_by}\n'
    return f'{source}[[monitor]]\nname = "m"\nsource = "s"\nkey = ["key"]\nvalue = "value"\ndetector = "{detector}"\n'


def fill(rig: Rig, count: int, keys: int, *, packed: bool = False) -> None:
    rig.create_topics()
    source, producer = rig.config.source[0], rig.cluster.producer(linger_ms=50, queue_buffering_max_messages=2 * _BLOCK)
    writer = SourceWriter(rig.cluster, source, packed=True)
    for first in range(0, count, _BLOCK):
        events = stepping_events(min(_BLOCK, count - first), keys, 1, first=first, every=_STEP_EVERY)
        if packed:
            writer.send(events)
            continue
        for event in events:
            producer.produce(source.topic, orjson.dumps(event), event["key"])
        producer.flush()
    writer.flush()


def drain(rig: Rig, count: int, metric: str = "driftline_values_total") -> Cost:
    """From the worker's being ready until the last event is in a checkpoint, with all its threads."""
    worker = rig.start()
    while not worker.recoveries and worker.running:
        time.sleep(0.005)
    watched = psutil.Process(worker.child.pid)
    before = sum(watched.cpu_times()[:2])
    wait_for(lambda: time.sleep(0.4) or worker.metric(metric) >= count, "the backlog to drain", 900)
    spent = sum(watched.cpu_times()[:2]) - before
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{watched.pid}/status").read_text())
    assert peak
    if (found := rig.caught_up()["events"]) != count:
        raise ValueError(f"the worker counted {found:,} events, not {count:,}")
    worker.stop()
    return Cost(spent / count * 1e6, int(peak[1]) / 1024)


def recovery_seconds(rig: Rig) -> float:
    worker = rig.start().ready()
    worker.stop()
    return float(re.findall(r"recovered in (\S+) s", worker.said)[0])
