"""A cluster of embedded brokers."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pipeline import process
from pipeline.broker import Broker


@contextlib.contextmanager
def cluster(folder: Path, size: int) -> Iterator[list[Broker]]:
    """Each node is a broker and a controller. With three, a write needs two copies."""
    ports = [(process.claim_port(), process.claim_port()) for _ in range(size)]
    shared = {
        "controller.quorum.voters": ",".join(f"{node}@127.0.0.1:{port}" for node, (_, port) in enumerate(ports)),
        "offsets.topic.replication.factor": str(size),
        "min.insync.replicas": str(size // 2 + 1),
        "group.min.session.timeout.ms": "1000",
        "log.cleaner.backoff.ms": "500",
    }
    brokers = []
    for node, (port, controller) in enumerate(ports):
        own = {"node.id": str(node), "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}"}
        brokers.append(Broker(folder / f"kafka-{node}", port, settings=shared | own))
    try:
        for broker in brokers:
            broker.start()
        for broker in brokers:
            broker.wait_ready()
        yield brokers
    finally:
        for broker in brokers:
            broker.kill()
