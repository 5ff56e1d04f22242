"""Events' times, between ISO 8601 text and seconds since 1970."""

import functools
import math
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# Below this many times, setting up the array operations costs more than it saves.
_FEW = 100
_LONGEST = len("2026-03-04T09:00:00.123456789Z")
_LOWEST, _HIGHEST = b"0000-00-00T00:00:00", b"9999-19-39T29:59:59"


def iso(seconds: float) -> str:
    """UTC with a "Z", and a fraction only when there is one: milliseconds if they suffice, else microseconds."""
    return iso_from_micros(round(seconds * 1e6))


def iso_from_micros(micros: int) -> str:
    return ((_EPOCH + micros * _MICROSECOND).isoformat() + "Z").replace("000Z", "Z")


def many_from_micros(micros: NDArray[np.int64]) -> list[str]:
    """`iso_from_micros` of each. orjson formats dates several times as fast as numpy does."""
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
    times: list[str] = orjson.loads(orjson.dumps(micros.view("M8[us]"), option=options).replace(b"000Z", b"Z"))
    return times


def epoch_seconds(times: list[Any]) -> NDArray[np.float64]:
    """The events' `time` values as seconds since 1970, with NaN for None or junk."""
    if len(times) < _FEW:
        return np.array([seconds_of(time) for time in times], dtype=np.float64)
    if times[0] is None and times.count(None) == len(times):
        return np.full(len(times), np.nan)
    seconds = utc_seconds(times)
    for at in np.flatnonzero(np.isnan(seconds)).tolist():
        seconds[at] = seconds_of(times[at])
    return seconds


def seconds_of(time: Any) -> float:
    """One time as `epoch_seconds` gives it."""
    try:
        moment = datetime.fromisoformat(time)
    except (TypeError, ValueError):
        return math.nan
    # The same two roundings as in `utc_seconds`, so that a time's value never depends on its batch.
    return float(((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH_UTC) // _MICROSECOND) / 1e6


def utc_seconds(times: list[Any]) -> NDArray[np.float64]:
    """Seconds for the times spelt as readers spell them (2026-03-04T09:00:00.25Z), and NaN for all others."""
    try:
        lines = "\n".join([*times, ""])
    except TypeError:
        return utc_seconds([time if isinstance(time, str) else "" for time in times])
    seconds = utc_seconds_in(lines)
    return seconds if len(seconds) == len(times) else utc_seconds([time.replace("\n", " ") for time in times])


def utc_seconds_in(lines: str) -> NDArray[np.float64]:
    """Likewise, for times that each end with a line feed."""
    text = _characters(lines)
    lowest, highest = (np.frombuffer(bound, np.uint8)[:, None] for bound in (_LOWEST, _HIGHEST))
    digits = text[:19] - lowest
    valid = (digits <= highest - lowest).all(axis=0)
    century, year, month, day, hour, minute, second = digits[[0, 2, 5, 8, 11, 14, 17]].astype(np.int32) * 10 + digits[
        [1, 3, 6, 9, 12, 15, 18]
    ].astype(np.int32)
    months = (century * 100 + year - 1) * 12 + month - 1
    days = _month_starts().take(months, mode="clip") + day - 1
    valid &= (months >= 0) & (month >= 1) & (month <= 12) & (day >= 1) & (hour < 24)
    valid &= days < _month_starts().take(months + 1, mode="clip")
    fraction, ends_well = _fraction(text[19:])
    micros = (days * 86400 + (hour * 3600 + minute * 60 + second)) * 1_000_000 + fraction
    return np.where(valid & ends_well, micros / 1e6, np.nan)


def _characters(lines: str) -> NDArray[np.uint8]:
    """A row for each position and a column for each time, which a line feed ends. What follows that is arbitrary."""
    flat = np.frombuffer(lines.encode("ascii", "replace") + b"\n" * (_LONGEST + 1), np.uint8)
    ends = flat[: len(lines)] == 10
    width = lines.find("\n") + 1
    if 20 < width <= _LONGEST + 1 and width * np.count_nonzero(ends) == len(lines) and ends[width - 1 :: width].all():
        return np.ascontiguousarray(flat[: len(lines)].reshape(-1, width).T)
    starts = np.append(0, np.flatnonzero(ends) + 1)[:-1]
    return np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(flat, _LONGEST + 1)[starts].T)


def _fraction(text: NDArray[np.uint8]) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """From what follows the seconds: the microseconds, and whether it is "Z" or a point, digits and "Z"."""
    ends_here = (text[:-1] == ord("Z")) & (text[1:] == 10)
    ends_well, going = ends_here[0].copy(), text[0] == ord(".")
    micros = np.zeros(text.shape[1], np.int32)
    for place in range(1, len(text) - 2):
        digit = text[place] - ord("0")
        going &= digit < 10
        if not going.any():
            break
        if place <= 6:
            micros += (digit * going).astype(np.int32) * 10 ** (6 - place)
        ends_well |= going & ends_here[place + 1]
    return micros, ends_well


@functools.cache
def _month_starts() -> NDArray[np.int64]:
    """Days from 1970 to the first of each month since the year 1."""
    return np.arange("0001-01", "3000-02", dtype="M8[M]").astype("M8[D]").view(np.int64)
