"""The Faust app: an agent that hands batches on, and a changelog-backed table for each source."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import faust
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth

from pipeline.config import Kafka
from pipeline.kafka import security
from pipeline.kafka.topology import Topology, group
from pipeline.worker.batch import Batch
from pipeline.worker.credentials import credentials
from pipeline.worker.faust_adapter import App, Table, handling

# A dead worker's shards wait this long for their next owner.
SESSION_SECONDS = 10.0
_REQUEST_SECONDS = 40.0
_METADATA_MS = 10_000
_RAW: dict[str, Any] = {"key_type": bytes, "value_type": bytes, "key_serializer": "raw", "value_serializer": "raw"}


def build(kafka: Kafka, topologies: Sequence[Topology], folder: Path, process: Callable[[Batch], None]) -> App:
    if kafka.tls:
        security.check_certificate(security.tls_context(kafka), _addresses(kafka))
    app = App(
        group(kafka),
        broker=[f"kafka://{address}" for address in _addresses(kafka)],
        broker_client_id="driftline",
        broker_credentials=credentials(kafka),
        broker_session_timeout=SESSION_SECONDS,
        broker_heartbeat_interval=1.0,
        broker_rebalance_timeout=30.0,
        broker_request_timeout=_REQUEST_SECONDS,
        consumer_metadata_max_age_ms=_METADATA_MS,
        datadir=str(folder).replace("{", "{{").replace("}", "}}"),
        stream_recovery_delay=0,
        stream_wait_empty=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    for topology in topologies:
        changelog = app.topic(topology.state_topic, **_RAW)
        app.tables.add(Table(app, name=topology.state_topic, changelog_topic=changelog, recovery_buffer_size=1))
    inputs = [topology.inbox_topic for topology in topologies]
    inputs += [topology.source.topic for topology in topologies if topology.routes[0].aligned]

    async def consume(stream: faust.StreamT[bytes]) -> None:
        async for event in stream.events():
            with handling(event) as batch:
                process(batch)

    app.agent(app.topic(*inputs, **_RAW))(consume)
    return app


def connection(kafka: Kafka) -> dict[str, Any]:
    """The settings of an aiokafka consumer outside the group."""
    settings = {"bootstrap_servers": _addresses(kafka), "client_id": "driftline", "metadata_max_age_ms": _METADATA_MS}
    return settings | dict(credentials_to_aiokafka_auth(credentials(kafka)))


def _addresses(kafka: Kafka) -> list[str]:
    return [address.strip().rpartition("://")[2] for address in kafka.brokers.split(",") if address.strip()]
