"""Version 2 kept a key's visits, heavy hitters and held alert in one entry. This moves them to the key's row."""

import hashlib
import struct
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from detectors.core import codec
from detectors.tally.rows import MISSING, POSITION, TIME, VALUE, WEIGHT, Rows
from detectors.tally.tally import SYMBOL, Tally
from detectors.traffic import visits
from detectors.traffic.base import pack_rows, unpack_rows
from pipeline.engine.episodes.episodes import Episode
from pipeline.engine.episodes.signal import UNKNOWN, Point, Signal
from pipeline.engine.fields import identify
from pipeline.engine.monitor_state import MonitorState
from pipeline.engine.records.base import seconds_of
from producers.read.column import Column

SHELF = "stages"

_HEAD = struct.Struct("<H3I")
_ROWS_OF_A_PANE = 512
_UNSAMPLED = pack_rows(np.zeros(1))


def restore(state: MonitorState, last_seen: float, text: bytes, saved: bytes) -> None:
    keys = state.keys
    if not keys.keeps_events:
        return
    label = orjson.loads(text)
    row = keys.rows.get(identify(label))
    if row is None:
        row = keys.insert(identify(label), label, last_seen)
        keys.start([row])
    ends = np.cumsum([_HEAD.size, *_HEAD.unpack_from(saved)[1:]]).tolist()
    arrays = [saved[start:end] for start, end in pairwise(ends)]
    rest = orjson.loads(codec.inflated(saved[ends[-1] :]))
    count = keys.detectors.counts([row])[0]
    if state.monitor.visitor and any(arrays):
        keys.visits.take(row).restore(codec.framed([*arrays[:2], _narrowed(arrays[2]), _UNSAMPLED]))
    if keys.layout and rest["explanation"] and rest["explanation"]["hitters"]["labels"]:
        _restore_tally(keys.tallies.take(row), rest["explanation"], None if state.buckets else count)
    if "precedents" in keys.shelves and rest["confirmation"]:
        _restore_confirmation(state, row, rest, count)
    for part, (value, share) in rest["parts"].items():
        episode = Episode(None, UNKNOWN, None, {}, value, _stand_in(state, row, part))
        episode.notes = {} if share is None else {"share": share}
        keys.episodes.take(row).open[int(part)] = episode


def _stand_in(state: MonitorState, row: int, part: str) -> str:
    """For the id of an alert that was told before episodes were kept."""
    named = orjson.dumps([state.monitor.name, state.keys.labels[row], part])
    return hashlib.blake2b(named, digest_size=12).hexdigest()


def _narrowed(saved: bytes) -> bytes:
    """The table of visits, whose counts took four bytes each."""
    table = np.zeros(visits.SIZE, [(name, "<u4") for name in visits.VISIT.names or ()])
    unpack_rows(table, saved)
    return pack_rows(table.astype(visits.VISIT))


def _restore_confirmation(state: MonitorState, row: int, rest: dict[str, Any], count: int) -> None:
    saved = rest["confirmation"]
    shift = count - saved["count"]
    precedents = state.keys.precedents.take(row)
    precedents.samples = [[time, last + shift, items] for time, last, items in saved["samples"]]
    sessions = np.array([session for session, _ in rest["previous"]], object)
    if state.monitor.visitor and state.monitor.session:
        sessions = np.array(list(map(int, sessions)), np.uint64)
    precedents.follow(sessions, Column([symbol for _, symbol in rest["previous"]]))
    held = saved["held"]
    if not (held or saved["told"]):
        return
    now = Point(count - 1, held["time"] if held else saved["samples"][-1][0])
    signal = _signal(held["alert"]) if held else Signal("", "update", None, now, now, now.time)
    episode = Episode(None, signal.onset, None, signal.before)
    episode.waiting = [(state.keys.rules.due(signal.detected), signal)]
    if held:
        precedents.latest = [[held["time"], item] for item in held["latest"]]
    if saved["told"]:
        episode.id = _stand_in(state, row, "0")
        episode.notes["told"] = saved["told"]
    state.keys.episodes.take(row).open[0] = episode


def _signal(alert: dict[str, Any]) -> Signal:
    onset, detected = (Point(alert[name]["index"], seconds_of(alert[name]["time"])) for name in ("onset", "detected"))
    figures = {name: alert[name] for name in ("before", "after", "detail")}
    return Signal(alert["id"], "departure", alert["direction"], onset, detected, detected.time, **figures)


def _restore_tally(tally: Tally, saved: dict[str, Any], count: int | None) -> None:
    """`count` is that of the key's values, if those are its events."""
    hitters = saved["hitters"]
    numbers = np.array(hitters["numbers"], np.float64)
    panes = hitters["panes"]
    end = sum(size for size, *_ in panes) + len(numbers) if count is None else count
    start = end - len(numbers)
    values = numbers[:, 1:] if numbers.shape[1] > 1 else 1.0
    latest = _blank(tally, numbers[:, 0], np.arange(start, end), 1.0, values)
    for field, labels in zip(["", *saved["fields"]], hitters["labels"], strict=True):
        _label(tally, latest, field, labels)
    tally.extend(latest)
    for size, first, last, fields in reversed(panes):
        start -= size
        tally.put_first(
            _sample(tally, start, size, (first, last), dict(zip(["", *saved["fields"]], fields, strict=True)))
        )


def _sample(tally: Tally, position: int, size: int, span: tuple[float, float], fields: dict[str, Any]) -> Rows:
    """Rows with a pane's totals for each field. It did not keep how its fields went together."""
    whole = np.array(fields[""][1]).sum(axis=0)
    width = len(whole) // 2
    mean = whole[1 : 1 + width] / whole[0] if width else np.ones(1)
    steps = (np.arange(_ROWS_OF_A_PANE) + 0.5) / _ROWS_OF_A_PANE
    rows = _blank(
        tally, span[0] + steps * (span[1] - span[0]), position + np.floor(steps * size), size / len(steps), mean
    )
    for turn, (field, (labels, totals)) in enumerate(fields.items()):
        sums = np.array(totals)
        # Odd strides spread each label over the pane, and each field in a way of its own.
        spread = steps[np.arange(len(steps)) * (197 + 34 * turn) % len(steps)]
        chosen = np.searchsorted(np.cumsum(sums[:, 0]) / whole[0], spread)
        _label(tally, rows, field, [labels[at] if at < len(labels) else None for at in chosen.tolist()])
        if width and turn == 1:
            means = np.vstack((sums[:, 1 : 1 + width] / sums[:, :1], mean))
            rows.numbers[:, VALUE:] = means[chosen]
    return rows


def _blank(tally: Tally, times: Any, positions: Any, weight: float, values: Any) -> Rows:
    numbers = np.empty((len(times), VALUE + tally.layout.values))
    numbers[:, TIME] = times
    numbers[:, POSITION] = positions
    numbers[:, WEIGHT] = weight
    numbers[:, VALUE:] = values
    return Rows(numbers, np.full((len(times), len(tally.layout.columns)), MISSING, np.int32))


def _label(tally: Tally, rows: Rows, field: str, labels: list[Any]) -> None:
    """For a monitor of symbols each label is a pair, with the symbol second. The field "" is all events."""
    column = tally.column(field or SYMBOL)
    names = [label[not field] if isinstance(label, list) else label for label in labels]
    if column is not None:
        rows.codes[:, column] = tally.encode(column, names)
