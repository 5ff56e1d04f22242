"""Holding a change of mix or shape until it has lasted, and telling it only if it is large and unusual.

`sprt`, `agile` and `kdq` say that the stream has changed, and where to look. After `lasts`, the share of the latest
values in each such place is set against the range that samples from the last week have shown there.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from detectors.core.numeric import Floats
from detectors.traffic.base import DAY
from pipeline.engine.alert import Alert

_LATEST = 96
_SAMPLE, _SAMPLES, _SAMPLE_EVERY = 48, 56, 3 * 3600.0
_EVIDENCE = ("symbols", "transitions", "regions")

Items = Callable[[int, int], list[Any]]
"""Gives the items from one place up to another. Few are ever looked at, so they are made only then."""


class Verdict(NamedTuple):
    at: int
    alert: Alert
    """With its evidence measured again. Its `detected` is still that of the detector."""


class Confirmation:
    """An item is a symbol, a step from one symbol to the next as a list of two, or a row as a list."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {}
        self._samples: list[list[Any]] = saved.get("samples", [])
        """Each is the time of its first item, the index of its last, and its items."""
        self._held: dict[str, Any] | None = saved.get("held")
        self._told: dict[str, Any] | None = saved.get("told")
        self._count: int = saved.get("count", 0)

    def hold(self, alert: Alert, time: float) -> None:
        """The detector has raised this on the latest item."""
        onset = self._count - 1 - (alert["detected"]["index"] - alert["onset"]["index"])
        if alert["kind"] == "change" and _places(alert):
            self._held = {"alert": alert, "time": time, "onset": onset, "since": self._count, "latest": []}

    def extend(self, items: Items, times: Floats, lasts: float, least: float, columns: list[str]) -> Iterator[Verdict]:
        held, done = self._held, 0
        if held:
            ready = _first_outside(times, _LATEST - 1 - len(held["latest"]), held["time"] - DAY, held["time"] + lasts)
            done = min(ready + 1, len(times))
            held["latest"] = [*held["latest"], *items(max(done - _LATEST, 0), done)][-_LATEST:]
            self._sample(items, times[:done], 0)
            if ready < len(times):
                self._held = None
                if alert := self._judge(held, least, columns):
                    alert["detected"]["index"] += self._count - held["since"]
                    yield Verdict(ready, alert)
        self._sample(items, times, done)

    def _sample(self, items: Items, times: Floats, start: int) -> None:
        """Take in the items from `start` on. A young history is sampled more often."""
        samples, first = self._samples, self._count - start
        while start < len(times):
            if samples and (lacking := _SAMPLE - len(samples[-1][2])) > 0:
                end = min(start + lacking, len(times))
                samples[-1][1] = first + end - 1
                samples[-1][2] += items(start, start := end)
                continue
            last, pause = samples[-1][0] if samples else 0.0, _SAMPLE_EVERY * min(1, len(samples) / 16)
            if (start := _first_outside(times, start, last - pause, last + pause)) < len(times):
                samples.append([float(times[start]), first + start, []])
                del samples[:-_SAMPLES]
        self._count = first + len(times)

    def _judge(self, held: dict[str, Any], least: float, columns: list[str]) -> Alert | None:
        alert, latest, told = held["alert"], held["latest"], self._told
        kind = next(name for name in _EVIDENCE if alert["detail"].get(name))
        if told:
            now, place = _share(told["place"], latest, columns), told["place"]
            if abs(now - place["before"]) < abs(now - place["after"]) / 2:
                self._told = None
                return _retold(alert, told["kind"], [place | {"before": place["after"], "after": now}], returned=True)
        earlier = [items for _, last, items in self._samples if last < held["onset"]]
        moves = []
        for place in _places(alert) if earlier else ():
            shares, now = [_share(place, items, columns) for items in earlier], _share(place, latest, columns)
            beyond = max(now - max(shares), min(shares) - now)
            usual = round(float(np.mean(shares)), 4)
            if abs(now - usual) >= least and beyond >= least / 2:
                moves.append(place | {"before": usual, "after": now})
        if not moves:
            return None
        moves.sort(key=lambda move: move["before"] - move["after"])
        self._told = {"kind": kind, "place": moves[0]}
        return _retold(alert, kind, moves, returned=False)

    def dump(self) -> dict[str, Any]:
        return {"samples": self._samples, "held": self._held, "told": self._told, "count": self._count}


def _first_outside(times: Floats, start: int, low: float, high: float) -> int:
    """The place, from `start` on, of the first time that is not between these two, or else the number of times."""
    rest = times[max(start, 0) :]
    outside = np.flatnonzero((rest <= low) | (rest >= high))
    return len(times) - len(rest) + int(outside[0]) if len(outside) else len(times)


def _places(alert: Alert) -> list[dict[str, Any]]:
    places = [place for name in _EVIDENCE for place in alert["detail"].get(name, ())]
    steps = {(*place["from"][-1:], place["to"]): place for place in reversed(places) if "to" in place}
    return [place | {"from": place["from"][-1:]} for place in reversed(steps.values())] or places


def _share(place: dict[str, Any], items: list[Any], columns: list[str]) -> float:
    if "symbol" in place:
        hits = items.count(str(place["symbol"]))
    elif "to" in place:
        step = [*map(str, place["from"]), str(place["to"])]
        hits = sum(item[-len(step) :] == step for item in items)
    else:
        tests = [(columns.index(name), bounds) for name, bounds in place["bounds"].items() if name in columns]
        hits = sum(all(_within(item[column], bounds) for column, bounds in tests) for item in items)
    return round(hits / len(items), 4)


def _within(value: Any, bounds: dict[str, Any]) -> bool:
    if "in" in bounds or isinstance(value, str):
        return value in bounds.get("in", ())
    return bool((bounds["min"] is None or value >= bounds["min"]) and (bounds["max"] is None or value < bounds["max"]))


def _retold(alert: Alert, kind: str, moves: list[dict[str, Any]], *, returned: bool) -> Alert:
    alert["detail"] |= {kind: moves, "measured_on": _LATEST} | ({"returned": True} if returned else {})
    for side in ("before", "after") if kind == "symbols" else ():
        alert[side] = {"shares": {str(move["symbol"]): move[side] for move in moves}}
    return alert
