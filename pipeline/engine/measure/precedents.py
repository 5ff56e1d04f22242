"""Whether a change of mix or shape that has lasted is large and unusual, and whether it is over.

A detector of shares says that the stream has changed, and where to look. The share of the latest values in each such
place is then set against the range that samples from the last week have shown there.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from detectors.core.numeric import Floats
from detectors.core.search import first_outside
from detectors.families.symbols import alphabet
from detectors.traffic.base import DAY
from pipeline.config import Monitor
from pipeline.engine.episodes.episodes import Episode, own_end
from pipeline.engine.episodes.rules import LATEST
from pipeline.engine.episodes.signal import Point, Signal
from pipeline.engine.values import Values, unlog
from producers.read.column import Column

_SAMPLE = 48
_SAMPLES = 56
_SAMPLE_EVERY = 3 * 3600.0
_FURTHEST_BACK = 2048
_EVIDENCE = ("symbols", "transitions", "regions")

Items = Callable[[int, int], list[Any]]
"""Gives the items from one place up to another. Few are ever looked at, so they are made only then."""


class Precedents:
    """One key's. An item is a symbol, a step from one symbol to the next as a list of two, or a row as a list."""

    def __init__(self) -> None:
        self.samples: list[list[Any]] = []
        """Each is the time of its first item, the position of its last, and its items."""
        self.latest: list[list[Any]] = []
        """Each a time and an item. They are kept only while a change waits."""
        self._sessions = np.zeros(0, np.uint64)
        self._symbols: list[Any] = []
        """Both are of the latest values, if the items are steps. Sessions go by their hashes."""

    def items(self, monitor: Monitor, values: Values) -> Items:
        column = values.item_column
        if not column:
            return lambda start, end: list(values.numbers[start:end, None].tolist())
        if isinstance(monitor.value, tuple):
            logged = monitor.transform == "log"
            return lambda start, end: [
                [unlog(cell) if logged and type(cell) is float else cell for cell in row]
                for row in column.at(slice(start, end)).entries
            ]
        if "sessions" in monitor.method.needs:
            return self.follow(np.full(len(column), "", object) if values.sessions is None else values.sessions, column)
        return lambda start, end: column.at(slice(start, end)).entries

    def follow(self, sessions: np.ndarray, symbols: Column) -> Items:
        """Each symbol after the one before it in its session, or after None if that is too many values back."""
        known = len(self._sessions)
        own = sessions if sessions.dtype == np.uint64 else alphabet.symbols(sessions, "sessions are").hashes
        hashes = np.concatenate([self._sessions, own])
        earlier = self._symbols
        self._sessions = hashes[-_FURTHEST_BACK:].copy()
        self._symbols = (earlier + symbols.at(slice(-_FURTHEST_BACK, None)).entries)[-_FURTHEST_BACK:]

        def symbol(at: int) -> Any:
            return earlier[at] if at < known else symbols[at - known]

        def step(at: int) -> list[Any]:
            first = max(at - _FURTHEST_BACK, 0)
            [same] = (hashes[first:at] == hashes[at]).nonzero()
            return [symbol(first + int(same[-1])) if len(same) else None, symbol(at)]

        return lambda start, end: list(map(step, range(known + start, known + end)))

    def extend(self, items: Items, times: Floats, start: int, first_position: int, *, waiting: bool) -> None:
        """Take in the items from `start` to the end of `times`. A young history is sampled more often."""
        recent = max(start, len(times) - LATEST)
        fresh = zip(times[recent:].tolist(), items(recent, len(times)), strict=True) if waiting else ()
        self.latest = [*self.latest, *map(list, fresh)][-LATEST:] if waiting else []
        samples = self.samples
        while start < len(times):
            if samples and (lacking := _SAMPLE - len(samples[-1][2])) > 0:
                end = min(start + lacking, len(times))
                samples[-1][1] = first_position + end - 1
                samples[-1][2] += items(start, end)
                start = end
                continue
            last = samples[-1][0] if samples else 0.0
            pause = _SAMPLE_EVERY * min(1, len(samples) / 16)
            start = first_outside(times, start, len(times), last - pause, last + pause)
            if start < len(times):
                samples.append([float(times[start]), first_position + start, []])
                del samples[:-_SAMPLES]

    def confirm(self, monitor: Monitor, episode: Episode, signal: Signal) -> Signal | None:
        """The signal with its shares measured again, or the episode's end, or nothing."""
        columns = list(monitor.value_names)
        latest = [item for _, item in self.latest]
        told = episode.notes.get("told")
        if not latest:
            return None
        if told and (end := self._end(episode, signal, _share(told["place"], latest, columns))):
            return end
        earlier = [items for _, last, items in self.samples if last < signal.onset.position]
        least = monitor.min_shift or 0.0
        moves = []
        for place in _places(signal) if earlier and signal.kind == "departure" else ():
            now = _share(place, latest, columns)
            usual = _usual(now, (_share(place, items, columns) for items in earlier), least / 2)
            if usual is not None and abs(now - usual) >= least:
                moves.append(place | {"before": usual, "after": now})
        moves.sort(key=lambda move: move["before"] - move["after"])
        if not moves or (told and _name(told["place"]) in map(_name, moves)):
            return None
        kind = next(name for name in _EVIDENCE if signal.detail.get(name))
        episode.notes["told"] = {"kind": kind, "place": moves[0]}
        return _with_moves(signal, kind, moves)

    def _end(self, episode: Episode, signal: Signal, now: float) -> Signal | None:
        kind = episode.notes["told"]["kind"]
        place = episode.notes["told"]["place"]
        returned = abs(now - place["before"]) < abs(now - place["after"]) / 2
        if not returned and signal.detected.clock - episode.onset.clock < DAY:
            return None
        onset = signal.detected
        if returned:
            time = math.nan if math.isnan(onset.time) else self.latest[0][0]
            onset = Point(onset.position + 1 - len(self.latest), time)
        end = own_end(episode, onset, signal.detected, signal.raised, returned=returned)
        return _with_moves(end, kind, [place | {"before": place["after" if returned else "before"], "after": now}])

    def dump(self) -> bytes:
        return orjson.dumps([self.samples, self.latest, self._sessions.tolist(), self._symbols])

    def restore(self, saved: bytes) -> None:
        self.samples, self.latest, sessions, self._symbols = orjson.loads(saved)
        self._sessions = np.array(sessions, np.uint64)


def _places(signal: Signal) -> list[dict[str, Any]]:
    places = [place for name in _EVIDENCE for place in signal.detail.get(name, ())]
    steps = {(*place["from"][-1:], place["to"]): place for place in reversed(places) if "to" in place}
    return [place | {"from": place["from"][-1:]} for place in reversed(steps.values())] or places


def _name(place: dict[str, Any]) -> list[Any]:
    return [place.get(part) for part in ("symbol", "from", "to")]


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


def _usual(now: float, shares: Iterable[float], margin: float) -> float | None:
    """Their mean, if `now` is beyond all of them by the margin."""
    seen = []
    low = math.inf
    high = -math.inf
    for share in shares:
        seen.append(share)
        low = min(low, share)
        high = max(high, share)
        if max(now - high, low - now) < margin:
            return None
    return round(float(np.mean(seen)), 4)


def _within(value: Any, bounds: dict[str, Any]) -> bool:
    if "in" in bounds or isinstance(value, str):
        return value in bounds.get("in", ())
    return bool((bounds["min"] is None or value >= bounds["min"]) and (bounds["max"] is None or value < bounds["max"]))


def _with_moves(signal: Signal, kind: str, moves: list[dict[str, Any]]) -> Signal:
    signal = replace(signal, detail=signal.detail | {kind: moves, "measured_on": LATEST})
    if kind != "symbols":
        return signal
    before, after = ({"shares": {str(move["symbol"]): move[side] for move in moves}} for side in ("before", "after"))
    return replace(signal, before=before, after=after)
