"""The figures of a change whose slices its detector has named."""

import math
import shlex
from typing import Any

import numpy as np

from detectors.slices.faults import conditions_of
from detectors.tally.rows import Rows, joined
from detectors.tally.search import field_of
from detectors.tally.tally import Tally
from pipeline.config import Monitor, condition
from pipeline.engine.episodes.episodes import Telling
from pipeline.engine.measure import causes, feed, series
from pipeline.engine.measure.causes import Blamed, Stretch, Yardstick, rounded
from pipeline.engine.measure.measured import Measured
from pipeline.engine.measure.stretches import Ruler
from pipeline.engine.records.base import time_text
from pipeline.engine.wording import monitors


def fill(monitor: Monitor, telling: Telling, tally: Tally, measured: Measured) -> None:
    detail = measured.detail
    signal = telling.signal
    onset = telling.episode.onset
    end = signal.onset if detail.get("returned") else signal.detected
    first = detail.pop("baseline")
    rows = joined(tally.since(first))
    earlier = Ruler(None).between(rows, first, onset.position)
    since = float(np.median(earlier.times[:5])) if earlier.size else math.nan
    before = Stretch(earlier, (onset.time - since) / 60)
    last = end.position + (not detail.get("returned"))
    during = Stretch(Ruler(None).between(rows, onset.position, last), (end.time - onset.time) / 60)
    name, yardstick = _yardstick(monitor, detail["what"])
    pairs = detail.pop("slices")
    blamed = [
        Blamed(tuple(conditions_of(tally, each)), share)
        for each, share in zip(pairs, detail.pop("shares"), strict=True)
    ]
    blamed = [each for each in blamed if all(code >= 0 for _, code in each.conditions)]
    measured.causes = [causes.describe(tally, each, before, during, yardstick) for each in blamed if each.conditions]

    def own(stretch: Stretch) -> dict[str, Any]:
        inside = _inside(stretch.rows, blamed)
        figures = {name: yardstick.figure(stretch.rows.where(inside), stretch.buckets)}
        if detail["what"] == "mix":
            figures["rate"] = causes.mean(stretch.rows.with_values(inside), 0)
        return {name: rounded(figure) for name, figure in figures.items() if rounded(figure) is not None}

    measured.before = own(before)
    measured.after = own(during)
    detail["usual"] = measured.before.get("rate", measured.before.get(name))
    if monitor.value is None and detail["usual"] is not None and name in measured.after:
        detail["affected"] = round(abs(measured.after[name] - detail["usual"]) * during.buckets)
    if detail.get("returned"):
        measured.before = measured.after
        measured.after = own(Stretch(Ruler(None).between(rows, last, math.inf), (signal.detected.time - end.time) / 60))
    detail["general"] = not measured.causes
    detail["baseline"] = time_text(since)
    detail["sampled"] = before.rows.is_sample or during.rows.is_sample
    detail["thinned"] = during.rows.is_sample
    detail["filter"] = _filter(monitor, pairs)
    shown = series.around(rows, first, onset.position, last)
    inside = _inside(shown, blamed)
    if detail["what"] == "mix":
        detail["unit"] = "share"
        detail["series"] = series.of(shown.with_values(inside), causes.mean)
    else:
        detail["series"] = series.of(shown, yardstick.figure, inside if measured.causes else None)
    if "mostly" in detail:
        detail["mostly"] = {monitor.value_names[0]: detail["mostly"]}
    if "examples" in detail:
        detail["examples"] = [_example(monitor, each) for each in detail["examples"]]


def _yardstick(monitor: Monitor, what: str) -> tuple[str, Yardstick]:
    """With the name of its figure."""
    if monitor.value is None:
        return "mean", Yardstick(causes.rate, f"{monitors.noun(monitor)} per 1m", True)
    if isinstance(monitor.value, dict):
        return "rate", Yardstick(causes.mean, f"share of {monitors.noun(monitor)}", True)
    if what == "tail":
        return "p99", Yardstick(causes.p99, f"p99 {monitor.value}", False)
    return "median", Yardstick(causes.median, f"median {monitor.value}", False)


def _inside(rows: Rows, blamed: list[Blamed]) -> np.ndarray:
    return np.asarray(
        np.any([np.zeros(rows.size, np.bool_), *(rows.having(each.conditions) for each in blamed)], axis=0)
    )


def _filter(monitor: Monitor, slices: list[list[list[str]]]) -> str:
    """A pattern selects nothing, so it is left out."""
    values: dict[str, list[str]] = {}
    for column, label in (pair for pairs in slices for pair in pairs if field_of(pair[0]) not in monitor.patterns):
        values.setdefault(field_of(column), []).append(label)
    tests = [
        *monitor.where.items(),
        *values.items(),
        *(monitor.value.items() if isinstance(monitor.value, dict) else ()),
    ]
    clauses = (
        condition.spell({field: {word: operand}})
        for field, test in tests
        for word, operand in condition.clauses(test).items()
    )
    return " ".join(f"--where {shlex.quote(clause)}" for clause in clauses)


def _example(monitor: Monitor, example: dict[str, Any]) -> dict[str, Any]:
    roles = feed.roles(monitor)
    fields = {
        roles.get(column, (column,))[0]: label for column, label in example["labels"].items() if label is not None
    }
    number = {monitor.value: example["value"]} if isinstance(monitor.value, str) else {}
    return {"time": time_text(example["time"]), **fields, **number}
