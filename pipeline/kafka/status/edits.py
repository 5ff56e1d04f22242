"""Which baselines would be lost if the workers were started with a config."""

from collections.abc import Iterator
from typing import NamedTuple

from pipeline.config import Config
from pipeline.config.meaning import meaning
from pipeline.kafka import topology
from pipeline.kafka.control import ControlTable, MonitorReport


class Loss(NamedTuple):
    monitor: str
    keys: int
    reason: str


def losses(control_table: ControlTable, config: Config) -> Iterator[Loss]:
    """Judged by what the shards last reported, so the workers need not be running."""
    planned: dict[tuple[str, str], MonitorReport] = {}
    for source in config.sources:
        if reports := control_table.reports_of(source.topic):
            for route in topology.routes(config, source, reports[0].shards):
                for monitor in route.monitors:
                    planned[source.topic, monitor.name] = MonitorReport(route=route.name, meaning=meaning(monitor))
    topics = {monitor.name: config.source_named(monitor.source).topic for monitor in config.monitors}
    for topic in control_table.reports:
        reports = control_table.reports_of(topic)
        described = {name: monitor for report in reports for name, monitor in report.monitors.items()}
        for name in dict.fromkeys(name for report in reports for name in report.tallies):
            if new := planned.get((topic, name)):
                reason = _difference(described.get(name), new)
            elif name in topics:
                reason = "" if _has_state(control_table, topics[name], name) else f"it no longer reads {topic}"
            else:
                reason = "it is not in the config" * any(source.topic == topic for source in config.sources)
            if reason:
                yield Loss(name, sum(report.tallies.get(name, {}).get("keys", 0) for report in reports), reason)


def cannot_tell(control_table: ControlTable) -> bool:
    """The first release's workers did not report what their monitors were."""
    reports = (report for topic in control_table.reports for report in control_table.reports_of(topic))
    return any(report.tallies and not report.monitors for report in reports)


def _has_state(control_table: ControlTable, topic: str, monitor: str) -> bool:
    return any(monitor in report.tallies for report in control_table.reports_of(topic))


def _difference(old: MonitorReport | None, new: MonitorReport) -> str:
    if not old:
        return ""
    if changed := sorted({key for key, _ in old.meaning.items() ^ new.meaning.items()}):
        return f"{', '.join(changed)} changed"
    return "" if old.route == new.route else "its keys move to other shards, for a change of partition_by or ttl"
