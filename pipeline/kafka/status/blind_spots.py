"""Warnings that no alert could come: a source is silent, or a monitor sees little or nothing of it."""

from collections.abc import Iterator, Sequence
from typing import Any

from detectors.core.duration import seconds
from pipeline.config import Config
from pipeline.engine.wording.figures import percentage, span
from pipeline.kafka.status.warnings import Concern

_USUAL_SILENCE = "15m"
_ENOUGH_EVENTS, _MUCH_LATE = 1000, 0.01


def find(
    config: Config, sources: dict[str, Any], monitors: dict[str, Any], known: Sequence[Concern]
) -> Iterator[Concern]:
    """`sources` and `monitors` are those of `status`. It leaves out what the `known` warnings explain."""
    limits = {source.name: source.silence or _USUAL_SILENCE for source in config.source}
    for name, source in sources.items():
        # A model's losses stop only because its examples have.
        limit = limits.get(name) if limits else _USUAL_SILENCE
        if limit and not source["lag"] and (source["silent_seconds"] or 0) > seconds(limit):
            yield Concern(
                "silent", name, None, f"source {name!r} has sent nothing for {span(source['silent_seconds'])}"
            )
    unbucketed = {monitor.name for monitor in config.monitors if not monitor.every}
    explained = {concern.monitor for concern in known}
    for name, tally in monitors.items():
        events = sources.get(tally["source"], {}).get("events", 0)
        if name in explained or events < _ENOUGH_EVENTS:
            continue
        skipped = tally.get("missing", 0) + tally.get("unfit", 0)
        # A long bucket gives no value until it closes.
        if not tally["values"] and (name in unbucketed or skipped > events / 2):
            why = f"{skipped:,} had a missing or unfit value" if skipped else "none has met its `where`"
            yield Concern(
                "no_values", tally["source"], name, f"monitor {name!r} gets no values: of {events:,} events, {why}"
            )
        elif (late := tally.get("late", 0)) > _MUCH_LATE * events:
            message = (
                f"monitor {name!r} left out {percentage(late / events)} of its events as late: raise its `lateness`"
            )
            yield Concern("late", tally["source"], name, message)
