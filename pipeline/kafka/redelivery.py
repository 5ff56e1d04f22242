"""Replaying dead letters."""

import math
from collections import Counter
from dataclasses import dataclass, field

from detectors.core.duration import seconds
from pipeline.config import Config, Source
from pipeline.errors import DriftlineError
from pipeline.kafka import dead_letters
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.control import ControlTable
from pipeline.kafka.topics import Topic
from pipeline.kafka.writing.sender import Sender
from pipeline.kafka.writing.source_writer import SourceWriter
from producers.read import RecordDecoder
from producers.read.table import times_of


@dataclass
class Outcome:
    replayed: int = 0
    unreadable: int = 0
    too_late: int = 0
    """Not sent, since nothing that reads the source would count them."""
    late_for: Counter[str] = field(default_factory=Counter)
    """Of those that were sent, how many each monitor will leave out."""


def redeliver(cluster: Cluster, config: Config, source: Source) -> Outcome:
    """Send the source's dead letters that can now be read, and that some monitor or model can still use.

    The offsets of those that went are kept in a compacted topic, so that a second run does not count them again.
    """
    ledger = Topic(cluster.kafka.named("driftline-replayed"), settings={"cleanup.policy": "compact"})
    cluster.ensure([ledger])
    done = {message.key() for batch in cluster.read(ledger.name) for message in batch}
    decoder = RecordDecoder(source.read_options())
    writer = SourceWriter(cluster, source)
    closed = _closed_until(cluster, config, source)
    feeds_a_model = any(source.name in (model.source, model.label_source) for model in config.model)
    outcome = Outcome()
    marks = []
    for offset, letter in dead_letters.read(cluster):
        mark = f"1 {offset} {letter.origin}".encode()
        if letter.source != source.name or mark in done:
            continue
        decoded = decoder.decode([letter.raw])
        if decoded.refused or letter.is_cut:
            outcome.unreadable += 1
            continue
        newest = times_of(decoded.block).max() if decoded.block else math.nan
        late_for = [name for name, until in closed.items() if newest < until]
        if late_for and len(late_for) == len(config.monitors_of(source)) and not feeds_a_model:
            outcome.too_late += 1
            continue
        writer.send(decoded.events)
        outcome.replayed += 1
        outcome.late_for.update(late_for)
        marks.append(mark)
    writer.flush()
    _record(cluster, ledger, marks)
    return outcome


def _closed_until(cluster: Cluster, config: Config, source: Source) -> dict[str, float]:
    """For each monitor with buckets, the event time before which they have closed."""
    watermarks: dict[str, float] = {}
    for report in ControlTable.read(cluster).reports_of(source.topic):
        for name, described in report.monitors.items():
            if (watermark := report.routes[described.route].watermark) is not None:
                watermarks[name] = max(watermark, watermarks.get(name, watermark))
    closed = {}
    for monitor in config.monitors_of(source):
        if monitor.every and monitor.name in watermarks:
            every = seconds(monitor.every)
            lateness = seconds(monitor.lateness or monitor.every)
            closed[monitor.name] = (watermarks[monitor.name] - lateness) // every * every
    return closed


def _record(cluster: Cluster, ledger: Topic, marks: list[bytes]) -> None:
    sender = Sender(cluster.producer())
    for mark in marks:
        sender.send(ledger.name, b"", mark)
    if not sender.flush():
        raise DriftlineError(f"replayed {len(marks):,} but could not record it in {ledger.name}: {sender.cause}")
