"""`/healthz`, `/readyz` and `/metrics`. Counters start at 0 with the process, and gauges cover its own shards."""

import asyncio
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pipeline.errors import UsageError
from pipeline.kafka import status
from pipeline.kafka.topology import Topology
from pipeline.worker.lifecycle import Worker

_SKIPPED = ("missing", "unfit", "late", "early", "overflow", "no_memory")
_COUNTERS = {
    "events": "Events processed.",
    "dead_letters": "Records that could not be read.",
    "lost_records": "Records that retention removed before they were read.",
    "values": "Values given to detectors.",
    "alerts": "Alerts raised.",
    "expired_keys": "Keys forgotten after their ttl.",
    "detector_failures": "Errors in a detector, each of which made its key start afresh.",
    "skipped_values": "Events that gave no value to a detector.",
}
_GAUGES = {
    "lag_records": "Source records not yet checkpointed.",
    "checkpoint_age_seconds": "Time since all work done was last in a checkpoint.",
    "source_silent_seconds": "Time since any worker had a record from the source.",
    "keys": "Keys with a detector.",
    "warnings": "The warnings that `driftline status` shows. Every worker gives them all.",
    "memory_budget_bytes": "Above this resident size the worker takes no new keys.",
}
_Sample = tuple[str, dict[str, str], float]


class _Metrics(Collector):
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._started = time.time()

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {
            **{name: CounterMetricFamily(f"driftline_{name}", text) for name, text in _COUNTERS.items()},
            **{name: GaugeMetricFamily(f"driftline_{name}", text) for name, text in _GAUGES.items()},
        }
        for topology in self._worker.topologies:
            for name, labels, value in (*self._of_source(topology), *self._of_monitors(topology)):
                full_name = f"driftline_{name}{'_total' * (name in _COUNTERS)}"
                families[name].add_sample(full_name, {"source": topology.source.name, **labels}, value)
        for (kind, source, monitor), count in Counter(concern[:3] for concern in self._worker.concerns()).items():
            labels = {"source": source or "", "monitor": monitor or "", "kind": kind}
            families["warnings"].add_sample("driftline_warnings", labels, count)
        families["memory_budget_bytes"].add_sample("driftline_memory_budget_bytes", {}, self._worker.budget.size)
        yield from families.values()

    def _of_source(self, topology: Topology) -> Iterator[_Sample]:
        worker, topic, now = self._worker, topology.source.topic, time.time()
        for name in ("events", "dead_letters", "lost_records"):
            yield name, {}, worker.sinks[topic].counts[name]
        own = {shard.number: shard.report for shard in worker.shards.values() if shard.topology is topology}
        reports = [
            *own.values(),
            *(report for report in worker.control_table.reports_of(topic) if report.shard not in own),
        ]
        lags = status.lags(reports, worker.held.get(topic, []), measured_earlier=True)
        yield "lag_records", {}, sum(lag for partition, lag in enumerate(lags) if partition % topology.shards in own)
        yield "checkpoint_age_seconds", {}, now - min((report.saved for report in own.values()), default=now)
        heard = [report.last_record for report in reports if report.last_record]
        yield "source_silent_seconds", {}, max(0, now - max(heard, default=self._started))

    def _of_monitors(self, topology: Topology) -> Iterator[_Sample]:
        tallies = self._worker.sinks[topology.source.topic].tallies
        own = [shard.report.tallies for shard in self._worker.shards.values() if shard.topology is topology]
        for name in (monitor.name for route in topology.routes for monitor in route.monitors):
            labels = {"monitor": name}
            yield "keys", labels, sum(shard[name]["keys"] for shard in own if name in shard)
            yield "values", labels, tallies[name, "values"]
            yield "alerts", labels, tallies[name, "alerts"]
            yield "expired_keys", labels, tallies[name, "expired"]
            yield "detector_failures", labels, tallies[name, "failed"]
            for reason in _SKIPPED:
                yield "skipped_values", labels | {"reason": reason}, tallies[name, reason]


async def serve(worker: Worker, host: str, port: int) -> str:
    """Start listening, and give the address. It has a thread of its own, so that it answers while a batch is long."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    listening = _listen(worker, asyncio.get_running_loop(), host, port)
    return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(listening, loop))


async def _listen(worker: Worker, workers_loop: asyncio.AbstractEventLoop, host: str, port: int) -> str:
    registry = CollectorRegistry()
    registry.register(_Metrics(worker))
    ProcessCollector(registry=registry)

    async def alive(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(_: web.Request) -> web.Response:
        if worker.ready and not worker.kafka_is_away:
            return web.Response(text="ready\n")
        state = "standing by for a newer config" if worker.roster.standing_by else "recovering"
        return web.Response(status=503, text="waiting for Kafka\n" if worker.kafka_is_away else f"{state}\n")

    async def collect() -> bytes:
        return generate_latest(registry)

    async def metrics(_: web.Request) -> web.Response:
        content_type = "text/plain; version=0.0.4; charset=utf-8"
        body = await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(collect(), workers_loop))
        return web.Response(body=body, headers={"Content-Type": content_type})

    app = web.Application()
    app.add_routes([web.get("/healthz", alive), web.get("/readyz", ready), web.get("/metrics", metrics)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise UsageError(f"cannot listen on {host}:{port} ({cause}): choose another --host or --port") from None
    return f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
