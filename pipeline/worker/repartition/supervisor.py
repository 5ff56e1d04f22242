"""When this worker runs a source's router: for as long as it owns the source's last home, and a lane needs one."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from pipeline.kafka import control
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.control import Report
from pipeline.kafka.layout import Lane, Layout
from pipeline.worker.app import connection
from pipeline.worker.producer import Outbox
from pipeline.worker.repartition.repartitioner import Router
from pipeline.worker.sinks import Outlet

Spawn = Callable[[Coroutine[Any, Any, None]], asyncio.Task[None]]


class Routing:
    def __init__(self, cluster: Cluster, layout: Layout, outlet: Outlet, spawn: Spawn) -> None:
        self._cluster, self._layout, self._outlet, self._spawn = cluster, layout, outlet, spawn
        self._outbox: Outbox | None = None
        self._task: asyncio.Task[None] | None = None
        self._scope: tuple[list[Lane], int] | None = None

    def tend(self, reports: list[Report], partitions: int) -> None:
        """Start or restart the router if need be. `reports` are those of the homes' present owners."""
        if self._outbox:
            self._outbox.check()
        if len(reports) < self._layout.homes:
            return
        diverted = {name for report in reports for name, lane in report.lanes.items() if lane.diverted}
        lanes = [lane for lane in self._layout.lanes if not lane.aligned or lane.name in diverted]
        if not lanes or (lanes, partitions) == self._scope:
            return
        self.stop()
        self._scope = (lanes, partitions)
        self._outbox = self._outbox or Outbox(self._cluster, gapless=True)
        names = [lane.name for lane in lanes]
        offsets = [control.saved_offset(reports, names, partition) for partition in range(partitions)]
        router = Router(self._layout, lanes, offsets, self._outbox, self._outlet)
        self._task = self._spawn(router.run(connection(self._cluster.kafka)))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = self._scope = None
