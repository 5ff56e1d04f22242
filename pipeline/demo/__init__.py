"""The whole stack on streams with planted changes."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import orjson

from pipeline.config import Config, load
from pipeline.demo.score import Outcome, accuracy, match
from pipeline.errors import DriftlineError
from pipeline.kafka import alerts, status, topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.writing.source_writer import SourceWriter
from pipeline.stack import Stack
from producers import synthetic
from producers.read import Reader

_CONFIG = Path(__file__).with_name("driftline.toml")
_PATIENCE = 300


def run(folder: Path, brokers: str | None, seed: int, tell: Callable[[str], None]) -> Outcome:
    weblog = synthetic.create("weblog", seed=seed, failing="/search", error_share=0.6)
    service = synthetic.create("service", seed=seed)
    examples = synthetic.create("hyperplane", seed=seed, events=8000, changes=1, angle=120)
    config_path = folder / "driftline.toml"
    # Its own topics, so that a Kafka that is in use is not disturbed and a second run starts clean.
    prefix = f"driftline-demo-{int(time.time())}."
    own_topics = _CONFIG.read_text().replace('topic = "', f'topic = "{prefix}')
    config_path.write_text(f'{own_topics}\n[kafka]\nprefix = "{prefix}"\npartitions = 1\n')

    with Stack(folder, config_path) as stack:
        if not brokers:
            tell("Starting Apache Kafka")
            brokers = stack.start_broker(0, tell)
        config = load(config_path).at(brokers)
        cluster = Cluster(config.kafka)
        cluster.partitions()
        tell("Starting a Faust worker and the reviser")
        stack.start("worker", brokers, "--dir", str(folder / "worker"))
        stack.start("revise", brokers)
        tell(f"Replaying {weblog.events + service.events:,} requests and {examples.events:,} labelled examples")
        _replay(cluster, config, "web", weblog, folder / "access.log")
        _replay(cluster, config, "api", service, folder / "requests.jsonl")
        _replay(cluster, config, "examples", examples, folder / "examples.jsonl")
        tell("Waiting for them (a first run also compiles the detectors)")
        predictions = _wait(stack, cluster, config, examples.events)
        raised = [alert for batch in alerts.read(cluster, tell) for alert in batch]
        revisions = _records(cluster, topics.revisions(config.kafka).name)
        tell("Stopping")
    found, others = match(weblog.truth() + service.truth() + examples.truth(), raised)
    return Outcome(found, others, revisions, accuracy(predictions, examples.onsets()[0]))


def _replay(cluster: Cluster, config: Config, name: str, stream: synthetic.Scenario, path: Path) -> None:
    path.write_bytes(b"".join(stream.text()))
    source = config.source_named(name)
    writer = SourceWriter(cluster, source)
    for batch in Reader([str(path)], source.read_options()):
        writer.send(batch.events, batch.refusals)
    writer.flush()


def _wait(stack: Stack, cluster: Cluster, config: Config, examples: int) -> list[dict[str, Any]]:
    """The predictions, once every example has one and the worker has caught up."""
    deadline, predictions = time.monotonic() + _PATIENCE, []
    for batch in cluster.read(config.model[0].predictions_topic(config.kafka), follow=True):
        predictions += [orjson.loads(message.value() or b"") for message in batch]
        stack.check()
        if len(predictions) >= examples and not status.gather(cluster, config)["lag"]:
            break
        if time.monotonic() > deadline:
            raise DriftlineError(f"the demo did not finish in {_PATIENCE} seconds: {'; '.join(stack.news())[-500:]}")
    return predictions


def _records(cluster: Cluster, topic: str) -> list[dict[str, Any]]:
    return [orjson.loads(message.value() or b"") for batch in cluster.read(topic) for message in batch]
