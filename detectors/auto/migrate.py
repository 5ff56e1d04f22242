"""The state of version 1, carried over: its latest values, the widest swings that it had seen, and its profile."""

import math
from typing import Any

import numpy as np

from detectors.auto.state import FIRST, LEVEL, RECENT, SCALES, SHORT, newest
from detectors.auto.stream import NO_TIMES, Stream
from detectors.auto.watcher import Watcher
from detectors.core.numeric import Floats


def _layout(size: int, **fields: tuple[int, Any]) -> np.dtype[Any]:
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
    state, places = stream.state, np.arange(count - len(values), count) % RECENT
    state["seen"], state["binary"], state["recent"][places] = count, old["binary"], values
    if len(stream.traces):
        stream.traces["value"][places] = actual
    state["lanes"]["scales"] = 0
    stream.restart(len(values))
    _set_precedents(state["lanes"][LEVEL], old)


def _teach_profile(stream: Stream, cycle: Any, profile: Any) -> None:
    """Play the old profile to the new cycles, as laps without noise that end where the stream stands."""
    period, now, first = float(cycle["period"]), float(cycle["now"]), float(cycle["first"])
    if not abs(now / period) < 1e9:
        stream.begin(np.zeros(1), NO_TIMES)
        return
    step, elapsed = period / len(profile), abs(now - first)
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
    habits, variance = old["habits"][:SCALES, 0], lane["noise"]["variance"]
    half: Floats = (
        np.sinh(habits["high"].clip(0, 9)) * old["units"][1] + np.sinh(-habits["low"].clip(-9, 0)) * old["units"][0]
    ) / 2
    for j in range(0 if old["cyclic_until"] > old["seen"] else 2, SCALES):
        if habits["blocks"][j] >= 8 * SHORT and variance > 0:
            swing = min(float(half[j]) / math.sqrt(variance / (SHORT << j)), 1e6)
            lane["scales"][j]["peaks"] = swing
