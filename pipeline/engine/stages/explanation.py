"""One key's `causes`: what is kept for them, and which events each alert is explained from."""

from typing import Any

import numpy as np

from detectors.core.duration import seconds
from pipeline.config import Monitor
from pipeline.engine.alert import Alert
from pipeline.engine.fields import Columns, texts
from pipeline.engine.stages import causes
from pipeline.engine.stages.causes import Cause
from pipeline.engine.stages.heavy_hitters import HeavyHitters, Stretch
from pipeline.engine.values import Values, fit, log, numbers, unlog
from producers.read.column import Column, constant
from producers.times import epoch_seconds

_LONGEST_LABEL = 300
_BASELINE = 4  # times the length of the change
_LEAST_BASELINE_EVENTS, _LEAST_BASELINE_BUCKETS = 1000, 360
_TOTALS = ("count", "sum", "distinct")


class Explanation:
    def __init__(self, monitor: Monitor, saved: dict[str, Any] | None = None) -> None:
        saved = saved if saved and saved["fields"] == list(monitor.explain) else {}
        self._monitor = monitor
        self._hitters = HeavyHitters(saved.get("hitters"))
        self._symbolic: bool | None = saved.get("symbolic")
        self._last: dict[str, Any] | None = saved.get("last")
        """The onset and the causes of the latest change."""

    def extend(self, values: Values, columns: Columns) -> None:
        """Add one key's values of this batch."""
        monitor = self._monitor
        if self._symbolic is None:
            single = not (monitor.every or isinstance(monitor.value, tuple))
            self._symbolic = single and bool(np.isnan(values.numbers[0]))
        labels = [constant(None, len(values.places))]
        labels += [columns.shared(_labels_in, name).at(values.places) for name in monitor.explain]
        if self._symbolic:
            assert values.item_column
            symbols = values.item_column.map(_labels)
            labels = [column.paired(symbols) for column in labels]
        rows = np.column_stack((values.times, *self._measures(values)))
        usable = fit(rows[:, 1:]).all(axis=1)
        if not usable.all():
            labels, rows = [column.at(np.flatnonzero(usable)) for column in labels], rows[usable]
        self._hitters.extend(labels, rows)

    def _measures(self, values: Values) -> list[np.ndarray]:
        if self._symbolic or self._monitor.bucket_aggregate in ("count", "distinct"):
            return []
        if isinstance(self._monitor.value, tuple):
            return [np.nan_to_num(numbers(list(column))[0]) for column in zip(*values.items or (), strict=True)]
        return [log(values.numbers) if self._in_logs else values.numbers]

    @property
    def _in_logs(self) -> bool:
        return self._monitor.transform == "log" and not self._monitor.every

    def of(self, alert: Alert) -> list[Cause]:
        """The causes of an alert that the latest value raised, or the latest bucket."""
        last, returned = self._last, alert["detail"].get("returned")
        if returned and last and "amount" not in alert["detail"]:
            return [cause | {"before": cause["after"], "after": cause["before"]} for cause in last["causes"]]
        with np.errstate(all="ignore"):
            found = self._over_buckets(alert) if self._monitor.every else self._over_values(alert)
        if alert["kind"] == "change":
            self._last = {"onset": alert["onset"]["index"], "causes": found}
        return found

    def _over_values(self, alert: Alert) -> list[Cause]:
        onset = alert["onset"]["index"]
        length = alert["detected"]["index"] - onset + 1
        baseline = max(_BASELINE * length, _LEAST_BASELINE_EVENTS)
        if self._last and self._last["onset"] < onset:
            baseline = min(baseline, onset - self._last["onset"])
        stretches = self._hitters.split_by_count(length, baseline)
        return self._of_mean(alert, *stretches) if stretches else []

    def _over_buckets(self, alert: Alert) -> list[Cause]:
        every = seconds(self._monitor.every or "")
        start, end = epoch_seconds([alert["onset"]["time"], alert["detected"]["time"]]).tolist()
        if alert["detail"].get("returned") and "amount" in alert["detail"]:
            # The end of a surge speaks of all of it.
            start, end = start - alert["detail"]["lasted"], start
        else:
            end += every
        since = start - max(_BASELINE * (end - start), _LEAST_BASELINE_BUCKETS * every)
        stretches = self._hitters.split_by_time(start, end, since)
        if stretches and stretches[0].fields[0].rows[:, 0].sum() < _LEAST_BASELINE_EVENTS:
            stretches = self._hitters.split_by_time(start, end, -np.inf)
        if not stretches:
            return []
        before, after = stretches
        if self._monitor.bucket_aggregate not in _TOTALS:
            return self._of_mean(alert, before, after)
        was, now, detail = causes.total(before.fields), causes.total(after.fields), alert["detail"]
        # Panes at the edges reach beyond the stretch that was asked for.
        first, last = min(start, after.start), max(end, after.end)
        if "amount" in detail:
            expected = max(0.0, now - detail["amount"] + detail["expected"])
        else:
            expected = was * (last - first) / max(first - before.start, every)
            if (now > expected) != (alert["direction"] == "up"):
                return []
        effects = causes.of_total(before.fields, after.fields, expected, (last - first) / every)
        return causes.rank(self._monitor.explain, effects)

    def _of_mean(self, alert: Alert, before: Stretch, after: Stretch) -> list[Cause]:
        old, new, detail = before.fields, after.fields, alert["detail"]
        if not (old[0].labels and new[0].labels):
            return []
        if self._symbolic:
            moved = [
                move.get("symbol", move.get("to")) for move in detail.get("symbols") or detail.get("transitions", ())
            ]
            old, new = (causes.for_symbol(side, str(moved[0]) if moved else None) for side in (old, new))
        found = causes.rank(self._monitor.explain, causes.of_mean(old, new, detail.get("what") == "spread"))
        for cause in found if self._in_logs else ():
            cause |= {side: cause[side] and float(f"{unlog(cause[side]):.4g}") for side in ("before", "after")}
        return found

    def dump(self) -> dict[str, Any]:
        own = {"fields": self._monitor.explain, "symbolic": self._symbolic, "last": self._last}
        return own | {"hitters": self._hitters.dump()}


def _labels_in(columns: Columns, name: str) -> Column:
    return columns.coded(name).map(_labels)


def _labels(column: list[Any]) -> list[Any]:
    names = texts(column)
    if max(map(len, filter(None, names)), default=0) > _LONGEST_LABEL:
        return [name and name[:_LONGEST_LABEL] for name in names]
    return names
