"""Asking the workers to forget a baseline."""

import time
import uuid

from pipeline.config import Config, Monitor
from pipeline.errors import DriftlineError
from pipeline.kafka import offsets, topology
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.control import ControlTable, Reset
from pipeline.kafka.writing.sender import Sender

_PATIENCE = 10.0


def request(cluster: Cluster, config: Config, monitor: Monitor, key: tuple[str, ...] | None) -> Reset:
    """Record a reset that takes effect after the records that the monitor's source now holds."""
    control_topic, topic = topology.control_topic(config.kafka), config.source_named(monitor.source).topic
    held = offsets.spans(cluster, topic, cluster.ensure([control_topic]).get(topic, 0))
    reset = Reset(topic=topic, id=uuid.uuid4().hex, monitor=monitor.name, key=key, ends=[span.stop for span in held])
    name, value = reset.record()
    sender = Sender(cluster.producer())
    sender.send(control_topic.name, value, name, partition=0)
    if not sender.flush():
        raise DriftlineError(f"Kafka did not take the reset: {sender.cause}")
    return reset


def outcome(cluster: Cluster, reset: Reset) -> int | None:
    """How many keys it forgot, or None if no worker gets to it within a few seconds."""
    deadline = time.monotonic() + _PATIENCE
    while (control_table := ControlTable.read(cluster)).workers and time.monotonic() < deadline:
        reports = [report for report in control_table.reports_of(reset.topic) if reset.monitor in report.tallies]
        if reports and all(reset.id in report.resets for report in reports):
            return sum(report.resets[reset.id] for report in reports)
        time.sleep(0.2)
    return None
