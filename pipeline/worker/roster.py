"""This worker's sign of life, and whose turn it is when workers have different configs.

Two configs must never share a source's shards: each would drop the state of the other's monitors whenever a shard
moved. So the config that came last does all the work, and workers with an older one stand by, outside the group.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Sequence

from pipeline.config.meaning import digest
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.control import PRESENCE_SECONDS, REPORT_SECONDS, ControlTable, Presence
from pipeline.kafka.topology import Topology, control_topic
from pipeline.kafka.writing.sender import Sender

# A worker that replaces its own process stays the same worker.
_EARLIER_SELF = "_DRIFTLINE_EARLIER_SELF"


class Roster:
    def __init__(self, cluster: Cluster, served: Sequence[Topology]) -> None:
        self._client, self._topic = cluster.producer(), control_topic(cluster.kafka).name
        tables = [table for each in served for route in each.routes for table in (each.source, *route.monitors)]
        self._own = Presence(
            id=uuid.uuid4().hex,
            time=0,
            host=socket.gethostname(),
            config=digest(sorted({digest(table.model_dump(mode="json", exclude_defaults=True)) for table in tables})),
            topics=[each.source.topic for each in served],
        )
        self._outranked_at = 0.0
        self._changed = threading.Event()
        self._leaving = False
        # A thread of its own, so that a worker that is busy for long is not taken for dead.
        self._thread = threading.Thread(target=self._keep_showing, daemon=True)

    @property
    def standing_by(self) -> bool:
        return self._own.standing_by

    def enrol(self, control_table: ControlTable) -> None:
        own = self._own
        own.since = control_table.offset
        if saved := os.environ.get(_EARLIER_SELF):
            earlier = Presence.model_validate_json(saved)
            own.id, own.since = earlier.id, earlier.since if earlier.config == own.config else own.since
        own.standing_by = self.outranked(control_table)
        os.environ[_EARLIER_SELF] = own.model_dump_json()
        self._thread.start()

    def outranked(self, control_table: ControlTable) -> bool:
        """Whether a worker with a newer config is there, or was so lately that it may only be restarting."""
        own = self._own
        own.since = min([own.since, *(other.since for other in _recent(control_table) if other.config == own.config)])
        for other in self._rivals(control_table):
            if (other.since, other.config) > (own.since, own.config):
                self._outranked_at = max(self._outranked_at, other.time)
        return time.time() - self._outranked_at < PRESENCE_SECONDS

    def may_join(self, control_table: ControlTable) -> bool:
        """Not before the workers with older configs have saved their work and left."""
        self.stand_by(self.outranked(control_table))
        return not self.standing_by and all(other.standing_by for other in self._rivals(control_table))

    def _rivals(self, control_table: ControlTable) -> list[Presence]:
        own = self._own
        return [
            other
            for other in _recent(control_table)
            if other.config != own.config and other.id != own.id and set(other.topics) & set(own.topics)
        ]

    def stand_by(self, standing_by: bool) -> None:
        if standing_by != self._own.standing_by:
            self._own.standing_by = standing_by
            self._changed.set()

    def sweep(self, control_table: ControlTable) -> None:
        """Clear away the signs of workers that were killed. One that lives will give another."""
        for key, presence in control_table.presences.items():
            if not presence.recent and presence.id != self._own.id:
                Sender(self._client).send(self._topic, None, key, partition=0)

    def leave(self, *, for_good: bool) -> None:
        """Give its last sign, and wait a moment for Kafka to take it."""
        self._leaving = True
        self._changed.set()
        if self._thread.ident:
            self._thread.join(1)
            self._show(gone=for_good)
        Sender(self._client).flush(0.5)

    def _keep_showing(self) -> None:
        while not self._leaving:
            self._changed.clear()
            self._show(gone=False)
            self._changed.wait(0 if self._leaving else REPORT_SECONDS)

    def _show(self, *, gone: bool) -> None:
        self._own.time = time.time()
        (key, value), sender = self._own.record(), Sender(self._client)
        sender.send(self._topic, None if gone else value, key, partition=0)
        sender.poll()


def _recent(control_table: ControlTable) -> list[Presence]:
    return [presence for presence in control_table.presences.values() if presence.recent]
