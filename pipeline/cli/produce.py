"""`driftline produce`"""

from __future__ import annotations

import contextlib
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipeline.cli.options import folder_option, json_option, kafka_options
from pipeline.cli.output import say, show_json
from pipeline.cli.reading import keep_order_option, read_options, report
from pipeline.errors import DriftlineError

if TYPE_CHECKING:
    from pipeline.config import Config, Source
    from pipeline.kafka.cluster import Cluster
    from producers.read import Reader
    from producers.read.io.receipts import Receipts

_SLOW_SECONDS = 5.0
_WORTH_COMPILING = 16 << 20
_EXAMPLES = """\b
Examples:
  driftline produce access.log --source web
  driftline produce /var/log/nginx/access.log --source web --follow
  driftline generate metrics | driftline produce - --source metrics --pack
"""


@click.command(epilog=_EXAMPLES)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--source", "source_name", metavar="NAME", help="The config's source, if it has several.")
@click.option("--follow", is_flag=True, help="Keep reading as the files grow and rotate, and resume after a restart.")
@folder_option(".driftline/produce", "Where it notes what it has sent, for --follow.")
@click.option(
    "--speed",
    type=click.FloatRange(0),
    default=0,
    metavar="X",
    help="Replay at X times the pace of the events' own times.  [default: 0, at once]",
)
@click.option("--pack", is_flag=True, help="Put many events in each record, which workers read much faster.")
@click.option("--if-empty", is_flag=True, help="Send nothing if the topic has ever had a record.")
@keep_order_option
@read_options
@kafka_options(needs_config=True)
@json_option
def command(
    config: Config,
    files: tuple[str, ...],
    source_name: str | None,
    follow: bool,
    folder: Path,
    speed: float,
    pack: bool,
    if_empty: bool,
    keep_order: bool,
    reading: dict[str, Any],
    as_json: bool,
) -> None:
    """Send the events of files, or of stdin (-), into a source's topic.

    Lines that cannot be read go to the dead-letter topic.
    """
    from detectors.core.kernel import kernel
    from pipeline import process
    from pipeline.kafka import order
    from pipeline.kafka.cluster import Cluster
    from pipeline.kafka.writing.source_writer import SourceWriter
    from producers.pace import Pace
    from producers.read import Reader
    from producers.read.columnar.tokens import compiling

    source = config.source_named(source_name)
    positions = _positions(folder, config, source, files) if follow else None
    reader = Reader(files, source.read_options(**reading), follow=follow, positions=positions, sort=not keep_order)
    if if_empty and _has_had_records(config, source):
        say(f"{source.topic} has had records already, so nothing is sent")
        return
    compiling.after(_WORTH_COMPILING, kernel, reader.progress[1])
    pace = Pace(speed)
    with process.stop_requests(enabled=follow) as stopping, _progress(reader) as update:
        outage = _Outage(stopping) if follow else None
        numbered = order.matters(config, source)
        cluster = Cluster(config.kafka)
        writer = SourceWriter(cluster, source, packed=pack, numbered=numbered, waiting=outage)
        receipts = _receipts(folder, cluster, source)
        _mind_repeats(receipts, files, positions)
        try:
            for batch in reader:
                for events in pace.spread(batch.events) if speed else [batch.block]:
                    writer.send(events)
                writer.send([], batch.refusals)
                update()
                if outage:
                    writer.flush()
                    outage.end()
                    reader.commit()
                if stopping.is_set():
                    break
        finally:
            writer.flush()
    try:
        receipts.add(reader.lines)
    except OSError as error:
        say(f"warning: cannot note in {folder} what was sent ({error.strerror}), so --follow would send it again")
    say(f"{writer.sent:,} events delivered to {source.topic}")
    if as_json:
        show_json([{"topic": source.topic, "events": writer.sent, "refused": reader.tally.refused}])
    report(reader.tally)


class _Outage:
    """A follower waits for Kafka for as long as it takes. The files hold what it has yet to send."""

    def __init__(self, stopping: threading.Event) -> None:
        self._stopping, self._told = stopping, False

    def __call__(self, seconds: float) -> None:
        if seconds > _SLOW_SECONDS and self._stopping.is_set():
            raise DriftlineError("stopped while Kafka was away. The next run resumes at the last line delivered")
        if seconds > _SLOW_SECONDS and not self._told:
            self._told = True
            say("warning: waiting for Kafka")

    def end(self) -> None:
        if self._told:
            self._told = False
            say("Kafka is back")


def _has_had_records(config: Config, source: Source) -> bool:
    from pipeline.kafka import offsets
    from pipeline.kafka.cluster import Cluster

    cluster = Cluster(config.kafka)
    return any(held.stop for held in offsets.spans(cluster, source.topic, cluster.partitions().get(source.topic, 0)))


def _receipts(folder: Path, cluster: Cluster, source: Source) -> Receipts:
    """Those of this very topic, and not of an earlier one with its name."""
    from pipeline.kafka import offsets
    from producers.read.io.receipts import Receipts

    identity = offsets.topic_ids(cluster, [source.topic]).get(source.topic, cluster.kafka.brokers)
    return Receipts(folder / f"{source.topic}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.sent.json")


def _mind_repeats(receipts: Receipts, files: tuple[str, ...], positions: Path | None) -> None:
    if positions:
        for place in receipts.hand_over(files, positions):
            say(f"an earlier run sent {place.name} up to line {place.lines:,}: following it from there")
    else:
        for file in receipts.repeats(files):
            say(f"warning: {file} has been sent to this topic before, so its events will count twice")


def _positions(folder: Path, config: Config, source: Source, files: tuple[str, ...]) -> Path:
    """One file for each set of inputs and destination."""
    inputs = repr([config.kafka.brokers, *sorted(str(Path(file).absolute()) for file in files)])
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{source.topic}-{hashlib.sha256(inputs.encode()).hexdigest()[:12]}.json"


@contextlib.contextmanager
def _progress(reader: Reader) -> Iterator[Callable[[], None]]:
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("reading", total=None)

        def update() -> None:
            done, total = reader.progress
            bar.update(task, description=f"{reader.tally.used:,} events", completed=done, total=total)

        yield update
