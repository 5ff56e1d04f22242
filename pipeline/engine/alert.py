"""From a detector's change to the alert that people and programs read."""

import hashlib
import math
from typing import Any

import orjson

from pipeline import SCHEMA
from pipeline.config import Monitor
from pipeline.engine import fields, history, summary
from pipeline.engine.keyed_detectors import Finding
from pipeline.engine.values import Values, unlog
from producers.times import iso

Alert = dict[str, Any]

_GRAVER = {"low": "medium", "medium": "high", "high": "high"}


def build(monitor: Monitor, label: list[Any], finding: Finding, values: Values) -> Alert:
    change, at = finding.change, finding.at
    index = int(finding.history["count"]) - 1
    onset = index - (change.index - change.onset)
    time = time_text(float(values.times[at]))
    # Logs are not quite in order of time, yet no change begins after it was detected.
    detail = dict(change.detail)
    began = min(detail.pop("since", None) or history.time_of(finding.history, onset), float(values.times[at]))
    began = math.nan if time is None else began
    number = float(values.numbers[at])
    value = values.item_column[at] if values.item_column and math.isnan(number) else number
    raised_by = [monitor.name, fields.identify(label), change.kind, index, time, value, change.before, change.after]
    alert: Alert = {
        "schema": SCHEMA,
        "id": hashlib.blake2b(orjson.dumps(raised_by, option=orjson.OPT_NON_STR_KEYS), digest_size=12).hexdigest(),
        "monitor": monitor.name,
        "key": dict(zip(monitor.key, label, strict=True)),
        "detector": monitor.detector,
        "kind": change.kind,
        "direction": change.direction,
        "detected": {"index": index, "time": time},
        "onset": {"index": onset, "time": time_text(began)},
        "before": change.before,
        "after": change.after,
        "detail": {"subject": summary.subject(monitor), **detail},
        "causes": [],
        "severity": _GRAVER[monitor.severity] if change.detail.get("great") else monitor.severity,
    }
    if not monitor.by:
        alert["detail"].pop("part", None)
        alert["detail"].pop("part_share", None)
    if isinstance(value, float) and not monitor.by:
        indexes, times, means = zip(*history.around(finding.history, onset), strict=True)
        alert["detail"]["series"] = {"index": indexes, "time": list(map(time_text, times)), "value": means}
    # What `scan` prints is then exactly what a consumer of the topic reads.
    alert = dict(orjson.loads(orjson.dumps(alert, option=orjson.OPT_NON_STR_KEYS)))
    if monitor.transform == "log":
        _undo_log(alert)
    # Until the stages have named it, a part is only a hash.
    return alert if monitor.by else worded(alert, monitor)


def worded(alert: Alert, monitor: Monitor) -> Alert:
    alert["summary"], recap = summary.sentence(alert, monitor)
    if recap:
        alert["detail"]["recap"] = recap
    return alert


def too_small(alert: Alert, least: float | str) -> bool:
    """Whether a change of numbers is less than `min_change`."""
    name = summary.measure(alert)
    if name is None:
        return False
    before, after = alert["before"][name], alert["after"][name]
    needed = abs(before) * float(least.rstrip("% ")) / 100 if isinstance(least, str) else least
    return bool(abs(after - before) < needed)


def time_text(time: float) -> str | None:
    try:
        return None if math.isnan(time) else iso(time)
    except (OverflowError, ValueError):
        return None


def _undo_log(alert: Alert) -> None:
    for side in ("before", "after"):
        kept = {name: alert[side][name] for name in ("median", "p05", "p95", "mean") if name in alert[side]}
        alert[side] = {name.replace("mean", "geometric_mean"): _unlogged(value) for name, value in kept.items()}
    if "expected" in alert["detail"]:
        alert["detail"]["expected"] = _unlogged(alert["detail"]["expected"])
    for region in alert["detail"].get("regions", ()):
        region["bounds"] = _unlogged(region["bounds"])
    for entry in alert["detail"].get("columns", ()):
        if entry["measure"] != "share":
            entry["before"], entry["after"] = _unlogged([entry["before"], entry["after"]])
    if "series" in alert["detail"]:
        alert["detail"]["series"]["value"] = _unlogged(alert["detail"]["series"]["value"])


def _unlogged(data: Any) -> Any:
    if isinstance(data, dict):
        return {name: _unlogged(value) for name, value in data.items()}
    if isinstance(data, list):
        return list(map(_unlogged, data))
    return unlog(data) if isinstance(data, float) else data
