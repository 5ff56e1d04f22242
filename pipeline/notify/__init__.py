"""Sending alerts on to webhooks, Slack and Alertmanager. Each receiver has its own thread and consumer group."""

import threading
import time
from collections.abc import Callable

from pipeline.config import Config
from pipeline.errors import UsageError
from pipeline.kafka import topics
from pipeline.kafka.cluster import Cluster
from pipeline.notify.courier import Courier

# Enough for a request under way to be answered and committed. One that is cut short is sent again at the next start.
_PATIENCE = 5.0


def run(config: Config, tell: Callable[[str], None]) -> None:
    """Deliver until interrupted."""
    if not config.notify:
        raise UsageError("the config has no [[notify]] table, so there is nowhere to send alerts")
    cluster, stopping = Cluster(config.kafka), threading.Event()
    couriers = [Courier(receiver, cluster, stopping, tell) for receiver in config.notify]
    cluster.ensure([topics.alerts(config.kafka), topics.dead_letters(config.kafka)])
    try:
        for courier in couriers:
            courier.start()
        tell(f"notifier is ready: sending to {', '.join(receiver.name for receiver in config.notify)}")
        while not stopping.wait(0.5):
            pass
    finally:
        stopping.set()
        deadline = time.monotonic() + _PATIENCE
        for courier in filter(Courier.is_alive, couriers):
            courier.join(max(0, deadline - time.monotonic()))
    for courier in couriers:
        if courier.failure:
            raise courier.failure
