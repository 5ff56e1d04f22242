"""What an operator should know, in sentences. `status`, the dashboard, the log and the metrics all show these."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from pipeline.config import Config
from pipeline.engine.wording.figures import span
from pipeline.kafka import topology
from pipeline.kafka.control import PRESENCE_SECONDS, ControlTable, Holdup, Report, Survey, TroubleReport
from pipeline.kafka.status.survey import ENOUGH

# A warning about something that happened goes away when it has not happened again for so long.
_REMEMBERED_SECONDS = 86_400
_LOSS_SECONDS = 3600
_STALL_SECONDS = 120
# One failed request is usual.
_FAILING_SECONDS = 5

FAILURES = ("no_kafka", "no_worker", "stalled", "no_topic", "lost", "unreadable", "no_notifier", "receiver")
"""The kinds that mean that changes are going untold. They fail `status`, and are sent to the receivers."""

_NO_UNIT = '. If the log names no unit, give its source fields = { duration_ms = "NAME" }, or duration_s, _us or _ns'
_TROUBLES = {
    "early": "had {count} events too far ahead of the rest to be believed, {words}. Check that clock",
    "late": (
        "left out {count} events that came far too late, {words}. If they are no backfill, check that clock or raise "
        "lateness. If all clocks were put back, `driftline reset` follows them"
    ),
    "failed": "met an error in its detector {count} times, {words}. Other keys are not affected. Please report this",
    "no_memory": "turned away {count} values of new keys for lack of memory, {words}",
}


class Concern(NamedTuple):
    """One warning. One about the whole installation has no source, and one about a whole source has no monitor."""

    kind: str
    source: str | None
    monitor: str | None
    message: str
    receiver: str | None = None


def gather(control_table: ControlTable, config: Config, topics: Collection[str]) -> list[Concern]:
    """The failures come first. `topics` are those that exist. With no sources in the config, it covers them all."""
    models = [model.name for model in config.model]
    sources = {source.topic: source.name for source in config.sources}
    if not config.monitors:
        sources |= {topic: reports[min(reports)].source for topic, reports in control_table.reports.items()}
    watched = {source.topic for source in topology.watched(config)} or sources.keys()
    found = [*_of_workers(control_table), *_of_receivers(control_table, config)]
    if config.model and not config.monitors:
        # The reviser does all the work.
        found = [concern for concern in found if concern.kind != "no_worker"]
    for topic, source in sources.items():
        reports = control_table.reports_of(topic)
        surveys = [survey for survey in control_table.surveys.values() if survey.topic == topic]
        if reports and topic in watched:
            found += _of_progress(source, reports, exists=topic in topics, served=bool(control_table.workers))
        found += _of_source(source, reports, control_table.lost(topic, time.time() - _LOSS_SECONDS))
        if (holdup := control_table.holdups.get(topic)) and time.time() - holdup.time < PRESENCE_SECONDS:
            found.append(_of_holdup(source, holdup))
        found += _of_surveys(source, reports, [survey for survey in surveys if not survey.model])
        for survey in surveys:
            if survey.model and (not config.sources or survey.model in models):
                found += of_model(source, survey)
        found += _of_monitors(source, reports)
    return sorted(found, key=lambda concern: concern.kind not in FAILURES)


def no_kafka(error: str) -> Concern:
    return Concern("no_kafka", None, None, f"nothing is being watched: {error}")


def of_model(source: str, survey: Survey) -> Iterator[Concern]:
    return _of_fields(source, None, f"model {survey.model!r}", list(survey.absent), [survey])


def _of_workers(control_table: ControlTable) -> Iterator[Concern]:
    workers = [presence for presence in control_table.presences.values() if presence.recent]
    if not workers:
        yield Concern("no_worker", None, None, "no worker is running: start one with `driftline worker`")
    if len(configs := {worker.config for worker in workers}) > 1:
        waiting = [worker.host for worker in workers if worker.standing_by]
        message = f"the workers have {len(configs)} different configs"
        if waiting:
            message += f". The newest does the work, and {len(waiting)} on {', '.join(sorted(set(waiting)))} stand by"
        yield Concern("configs", None, None, message)


def _of_receivers(control_table: ControlTable, config: Config) -> Iterator[Concern]:
    served = {name: delivery for name, delivery in control_table.deliveries.items() if delivery.recent}
    if unserved := [receiver.name for receiver in config.notify if receiver.name not in served]:
        yield Concern("no_notifier", None, None, _unserved(unserved, len(config.notify)))
    for name, delivery in served.items():
        if delivery.cause and time.time() - delivery.since > _FAILING_SECONDS:
            yield Concern("receiver", None, None, f"receiver {name!r} is failing: {delivery.cause}", name)


def _unserved(names: list[str], receivers: int) -> str:
    if len(names) == receivers:
        return "no notifier is running, so no alert is sent: start one with `driftline notify`"
    return f"no notifier sends to {', '.join(names)}: start `driftline notify` with this config"


def _of_progress(source: str, reports: Sequence[Report], *, exists: bool, served: bool) -> Iterator[Concern]:
    if not exists:
        message = f"the topic {reports[0].topic} of source {source!r} has been deleted: make it anew"
        yield Concern("no_topic", source, None, message)
    elif served and time.time() - min(report.saved for report in reports) > _STALL_SECONDS:
        message = f"source {source!r} has had no checkpoint for minutes, though a worker is running: see its log"
        yield Concern("stalled", source, None, message)


def _of_holdup(source: str, holdup: Holdup) -> Concern:
    why = "has an open transaction"
    if holdup.behind is not None:
        why = f"is {span(holdup.behind)} behind the others. Check its producer and that one's clock"
    message = f"the alerts of source {source!r} are delayed, since its partition {holdup.partition} {why}"
    return Concern("held_up", source, None, message)


def _of_source(source: str, reports: Sequence[Report], lost: int) -> Iterator[Concern]:
    def concern(kind: str, rest: str) -> Concern:
        return Concern(kind, source, None, f"source {source!r} {rest}")

    if lost:
        yield concern("lost", f"lost up to {lost:,} records in the last hour: Kafka deleted them before they were read")
    if reasons := [route.diverted for report in reports for route in report.routes.values() if route.diverted]:
        yield concern("rekeyed", f"is re-keyed, which is slower, because {reasons[0]}")
    if any(report.recreated and _is_recent(report.recreated) for report in reports):
        rest = "has a topic that was deleted and made anew, and is read from its start"
        yield concern("recreated", f"{rest}. Any unread records of the old one are lost")
    if any(report.full for report in reports):
        rest = "takes no new keys, as a worker is at its memory budget. Established keys are still watched"
        yield concern("memory", f"{rest}. Raise `worker --memory`, add workers, or choose a key with fewer values")


def _of_surveys(source: str, reports: Sequence[Report], surveys: Sequence[Survey]) -> Iterator[Concern]:
    if sum(survey.unreadable for survey in surveys) >= ENOUGH and (
        reason := max(surveys, key=lambda survey: survey.time).reason
    ):
        message = (
            f"nothing in source {source!r} can be read ({reason}). Its records are kept in the dead letters: "
            "set the source's format, then run `driftline dead-letters --replay`"
        )
        yield Concern("unreadable", source, None, message)
    for name, monitor in {name: monitor for report in reports for name, monitor in report.monitors.items()}.items():
        yield from _of_fields(source, name, f"monitor {name!r}", monitor.fields, surveys)


def _of_fields(
    source: str, monitor: str | None, reader: str, fields: Sequence[str], surveys: Sequence[Survey]
) -> Iterator[Concern]:
    for field in fields:
        counts = [survey.absent.get(field, 0) for survey in surveys]
        if sum(counts) >= ENOUGH and min(counts) >= 0:
            message = f"{reader} reads the field {field!r}, which the events of source {source!r} do not have"
            nearest = next((survey.nearest[field] for survey in surveys if survey.nearest.get(field)), None)
            advice = _NO_UNIT if field == "duration" else f". The nearest is {nearest!r}" * bool(nearest)
            yield Concern("missing_field", source, monitor, message + advice)


def _of_monitors(source: str, reports: Sequence[Report]) -> Iterator[Concern]:
    overflows: dict[str, int] = defaultdict(int)
    troubles: dict[tuple[str, str], list[TroubleReport]] = defaultdict(list)
    for report in reports:
        for name, tally in report.tallies.items():
            overflows[name] += tally.get("overflow", 0)
        for trouble in report.troubles:
            if _is_recent(trouble.last) and trouble.kind in _TROUBLES:
                troubles[trouble.monitor, trouble.kind].append(trouble)
    for name, count in overflows.items():
        if count:
            message = f"monitor {name!r} reached max_keys, and {count:,} values were not watched"
            yield Concern("overflow", source, name, message)
    for (name, kind), of_shards in troubles.items():
        count, worst = sum(trouble.count for trouble in of_shards), max(of_shards, key=lambda trouble: trouble.count)
        if kind != "late" or count >= ENOUGH:
            rest = _TROUBLES[kind].format(count=f"{count:,}", words=worst.words)
            yield Concern(kind, source, name, f"monitor {name!r} {rest}")


def _is_recent(moment: float) -> bool:
    return time.time() - moment < _REMEMBERED_SECONDS
