"""Older state, carried over.

Version 1 gives its latest values, the widest swings that it had seen, and its profile. Version 2 gives all of its
baseline and noise, and the departure that was open.
"""

import math
from typing import Any

import numpy as np

from detectors.auto.departures import Departures
from detectors.auto.stages import history
from detectors.auto.state import (
    BLOCK_SIZE,
    CYCLE,
    FIRST,
    LANE,
    LEVEL,
    NOISE,
    RECENT,
    SCALE,
    SCALES,
    SHORT,
    STATE,
    newest,
)
from detectors.auto.story import KEPT, Story, figures
from detectors.auto.stream import NO_TIMES, Stream
from detectors.auto.watcher import Watcher
from detectors.core.base import NEAR
from detectors.core.numeric import Floats
from detectors.families.cycle import VISITS


def _layout(size: int, /, **fields: tuple[int, Any]) -> np.dtype[Any]:
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size})


# Only the fields that are read. A habit's records are of scores: asinh of the gap from the centre, in units.
_HABIT = _layout(24, blocks=(0, "f4"), low=(16, "f4"), high=(20, "f4"))
_STATE = _layout(
    7848,
    seen=(8, "i8"),
    binary=(32, "i8"),
    cyclic_until=(48, "i8"),
    length=(3256, "i8"),
    units=(3296, ("f8", 2)),
    habits=(3440, (_HABIT, (12, 3))),
    recent=(5800, ("f8", RECENT)),
)
_CYCLE = _layout(
    4168, period=(0, "f8"), first=(8, "f8"), now=(16, "f8"), offset=(24, "f8"), actual=(2120, ("f8", RECENT))
)
_PHASE = _layout(24, level=(0, "f8"), visits=(16, "f4"))

_SCALE_2 = np.dtype([*SCALE.descr, ("routine", "f4")])
_MEMO_2 = _layout(
    368,
    onset=(8, "i8"),
    way=(24, "i8"),
    figure=(32, "i8"),
    away=(40, "i8"),
    held=(48, "i8"),
    size=(88, "f8"),
    home=(104, ("f8", 5)),
    noise=(144, (NOISE, 2)),
)
_STATE_2 = _layout(
    10424,
    seen=(0, "i8"),
    start=(8, "i8"),
    quiet_until=(16, "i8"),
    binary=(24, "i8"),
    signed=(32, "i8"),
    zeros=(40, "i8"),
    longest_zero_run=(56, "i8"),
    squares=(64, "f8"),
    gap=(72, "f8"),
    memo=(144, _MEMO_2),
    lanes=(512, (np.dtype([*LANE.descr[:-1], ("scales", _SCALE_2, SCALES)]), 2)),
    recent=(7856, ("f8", RECENT)),
    cycles=(9904, (np.dtype(CYCLE.descr[:-2]), 2)),
)


def from_version_2(watcher: Watcher, parts: list[bytes]) -> None:
    if len(parts) == 1:
        watcher.unpack(parts)
        return
    olds = np.frombuffer(parts[0], _STATE_2)
    states = np.zeros(len(olds), STATE)
    _copy(olds, states)
    watcher.unpack([states.tobytes(), *parts[1:]])
    stream = watcher.stream
    for cycle in stream.state["cycles"]:
        _wind(cycle, stream.past[cycle["start"] * VISITS :][: cycle["bins"] * cycle["visits"]])
    _begin_history(stream)
    stream.state["runs"]["counts"][1] = olds[0]["zeros"]
    stream.state["runs"]["longest"][1] = olds[0]["longest_zero_run"]
    _reopen(stream, olds[0]["memo"])


def _copy(old: Any, new: Any) -> None:
    """The fields that have kept their names."""
    if new.dtype.names is None:
        new[...] = old
    for name in set(new.dtype.names or ()) & set(old.dtype.names or ()):
        _copy(old[name], new[name])


def _wind(cycle: Any, ring: Any) -> None:
    """Version 2 kept each bin's visits together, and the laps' levels, with the newest first."""
    if not len(ring):
        return
    bins = np.arange(cycle["bins"])
    closed = int(cycle["slot"]) - 1
    latest = closed - (closed - bins) % len(bins)
    slots = latest[:, None] - len(bins) * np.arange(cycle["visits"])
    ring[slots.ravel() % len(ring)] = ring.copy()
    cycle["levels"][(cycle["laps"] - 1 - np.arange(VISITS)) % VISITS] = cycle["levels"].copy()


def _begin_history(stream: Stream) -> None:
    """From the latest values, which are all that the older versions kept."""
    state = stream.state
    seen = int(state["seen"])
    values = stream.adjusted(max(seen - state["start"], 1))
    raw = stream.traced(len(values))["value"]
    history.begin(state, float(np.median(values)))
    state["history"]["first"] = seen // BLOCK_SIZE + 1
    state["history"]["samples"] = np.clip(np.median(raw) - np.median(values), -1e37, 1e37)
    repeated = raw[1:] == raw[:-1]
    state["runs"]["counts"][0] = repeated.sum() / len(raw) * (seen - state["start"])
    state["runs"]["longest"][0] = np.diff(np.flatnonzero(np.r_[True, ~repeated, True])).max()


def _reopen(stream: Stream, memo: Any) -> None:
    """Version 2 missed many returns, so its departure is open only if the stream is still away."""
    age = int(stream.state["seen"] - memo["onset"])
    if not memo["away"] or age < 1:
        return
    story = Story(min(age, KEPT), int(memo["figure"]), memo["home"].copy(), figures(stream.adjusted(min(age, 32))))
    if story.shift * memo["way"] > NEAR * memo["size"]:
        Departures(stream).open(0, story, memo["home"], memo["noise"])
        departure = stream.state["departures"][0]
        departure["total"] *= age / story.length
        departure["needed"] = min(departure["needed"], 32) if not departure["rare"] else departure["needed"]
        departure["onset"] = departure["step"] = memo["onset"]
        departure["told"] = not memo["held"]
        departure["held"] = memo["held"]


def from_version_1(watcher: Watcher, parts: list[bytes], count: int) -> None:
    if len(parts) != (3 if watcher.settings.period else 1):
        raise ValueError("its parts do not fit its parameters")
    [old] = np.frombuffer(parts[0], _STATE)
    values = newest(old["recent"], old["seen"], max(old["length"], 1))
    if not watcher.settings.period and count < FIRST:
        watcher.update_many(old["recent"][:count].copy())
        return
    watcher.stream = stream = Stream(watcher.settings)
    actual = values
    if watcher.settings.period:
        [cycle] = np.frombuffer(parts[1], _CYCLE)
        _teach_profile(stream, cycle, np.frombuffer(parts[2], _PHASE))
        values = values - cycle["offset"] + np.median(stream.adjusted(FIRST)) if len(values) else stream.adjusted(1)
        actual = newest(cycle["actual"], old["seen"], len(values)) if old["seen"] else values
    else:
        stream.begin(values, NO_TIMES)
    state = stream.state
    places = np.arange(count - len(values), count) % RECENT
    state["seen"] = count
    state["binary"] = old["binary"]
    state["recent"][places] = values
    if len(stream.traces):
        stream.traces["value"][places] = actual
    state["lanes"]["scales"] = 0
    stream.restart(len(values))
    _set_precedents(state["lanes"][LEVEL], old)
    _begin_history(stream)


def _teach_profile(stream: Stream, cycle: Any, profile: Any) -> None:
    """Play the old profile to the new cycles, as laps without noise that end where the stream stands."""
    period = float(cycle["period"])
    now = float(cycle["now"])
    first = float(cycle["first"])
    if not abs(now / period) < 1e9:
        stream.begin(np.zeros(1), NO_TIMES)
        return
    step = period / len(profile)
    elapsed = abs(now - first)
    span = elapsed if elapsed < period else period * min(max(elapsed // period, 3, 1 + FIRST / len(profile)), 8)
    phases = round(now / step) - np.arange(math.floor(span / step) + 1)[::-1]
    phases = phases[profile["visits"][phases % len(profile)] > 0] if profile["visits"].any() else phases
    stream.begin(
        profile["level"][phases % len(profile)] + cycle["offset"], now + (phases - round(now / step)) * float(step)
    )
    state = stream.state
    state["cycles"]["scored"] = state["cycles"]["jitter"] = 0
    state["cycles"]["was_on"] = state["cycles"]["on"]
    state["quiet_until"] *= 1 - state["cycles"][0]["on"]


def _set_precedents(lane: Any, old: Any) -> None:
    """The latest values show the noise of the finest scales, unless edges of a cycle were part of it."""
    habits = old["habits"][:SCALES, 0]
    variance = lane["noise"]["variance"]
    half: Floats = (
        np.sinh(habits["high"].clip(0, 9)) * old["units"][1] + np.sinh(-habits["low"].clip(-9, 0)) * old["units"][0]
    ) / 2
    for j in range(0 if old["cyclic_until"] > old["seen"] else 2, SCALES):
        if habits["blocks"][j] >= 8 * SHORT and variance > 0:
            swing = min(float(half[j]) / math.sqrt(variance / (SHORT << j)), 1e6)
            lane["scales"][j]["peaks"] = swing
