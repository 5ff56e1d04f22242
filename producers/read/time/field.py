"""Finds the field of an object that holds its time, and makes it `time`."""

import re
from collections.abc import Iterable
from operator import itemgetter
from typing import Any

import numpy as np

from producers.read.options import suggest
from producers.read.results import Event, Unfit
from producers.read.time.names import is_recent_epoch, plain_name, time_names, unusual_time_names
from producers.read.time.spellings import Clock, from_serial, is_epoch, is_serial, looks_like_date
from producers.times import many_from_micros, utc_seconds

# What a field called `time` is renamed to when it does not hold the time.
DISPLACED = "time_2"
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?:\s?[AaPp][Mm])?Z?")
_NUMERIC = re.compile(r"-?\d{1,20}(?:\.\d{1,20})?")
_FEW = 100


def find_name(wanted: str, names: Iterable[str]) -> str | None:
    """The exact name, or else the first that differs only in letter case."""
    names = list(names)
    return wanted if wanted in names else next((name for name in names if name.lower() == wanted.lower()), None)


def no_such_field(wanted: str, names: Iterable[str]) -> str:
    names = [name[:60] for name in names][:100]
    return f'there is no field "{wanted}" to take the time from{suggest(wanted, names)}; there are: {", ".join(names)}'


class Timing:
    """Changes objects in place. Doing it again changes nothing, so an event survives the trip through Kafka."""

    def __init__(self, clock: Clock, named: str | None) -> None:
        self._clock, self.named = clock, named

    def apply(self, event: Event) -> None:
        """Raises `Unfit`."""
        if self.named and self.apply_named(event):
            return
        if self.named and "time" not in event:
            raise Unfit(no_such_field(self.named, event))
        names = time_names(event)
        for name in names:
            value = event[name]
            if name == "time" and (value is None or value == ""):
                event[name] = None
                return
            if isinstance(value, str) and TIME_OF_DAY.fullmatch(value) and (date := find_name("date", names)):
                self._put(event, name, f"{event.pop(date)} {value}")
                return
            if is_epoch(value) or (isinstance(value, str) and looks_like_date(value)) or _is_dated_serial(name, value):
                self._put(event, name, value)
                return
        if "time" not in event:
            self._apply_unusual(event)
        # A small number is a measurement or a counter that happens to be called time.
        value = event.get("time", 0)
        if type(value) not in (int, float) and not (isinstance(value, str) and _NUMERIC.fullmatch(value)):
            event["time"] = self._clock.read(value)

    def _apply_unusual(self, event: Event) -> None:
        """A guess, so it takes only what is plainly a moment, and leaves the field where it is."""
        for name in unusual_time_names(event):
            value = event[name]
            if is_recent_epoch(name, value):
                event["time"] = self._clock.read(value)
                return
            if isinstance(value, str) and (time := self._clock.read_iso(value)) and time > "1971":
                event["time"] = time
                return

    def apply_named(self, event: Event) -> bool:
        """Take the time from the field that the user named, if the event has it."""
        if self.named is None:
            return False
        if (name := find_name(self.named, event)) is not None:
            self._put(event, name, event[name])
            return True
        value: Any = event
        for step in self.named.split("."):
            if not isinstance(value, dict) or step not in value:
                return False
            value = value[step]
        self._put(event, None, value)
        return True

    def _put(self, event: Event, name: str | None, value: Any) -> None:
        if name and _is_dated_serial(name, value):
            value = from_serial(value)
        time = None if value is None or value == "" else self._clock.read(value)
        if name != "time":
            if name is not None:
                del event[name]
            if event.get("time", time) != time:
                event[DISPLACED] = event["time"]
        event["time"] = time

    def apply_all(self, events: list[Event], names: set[str]) -> bool:
        """`apply` to many at once, given all their field names. If that cannot be done, change none and say so."""
        named = [name for name in names if self.named and name.lower() == self.named.lower()]
        found = named or time_names(names)
        if self.named and (len(named) > 1 or "." in self.named or not (named or "time" in names)):
            return False
        if not found:
            return self._apply_unusual_to_all(events, unusual_time_names(names))
        name = found[0]
        if name != "time" and "time" in names:
            return False
        try:
            values = list(map(itemgetter(name), events))
        except KeyError:
            return False
        if (times := (self._read_texts if isinstance(values[0], str) else epoch_times)(values)) is None:
            return False
        if name != "time":
            for event, time in zip(events, times, strict=True):
                del event[name]
                event["time"] = time
        elif times is not values:
            for event, time in zip(events, times, strict=True):
                event["time"] = time
        return True

    def _apply_unusual_to_all(self, events: list[Event], names: list[str]) -> bool:
        # A column of small numbers, such as `queue_time`, must not slow the stream.
        for name in names:
            values: list[Any] = [event.get(name) for event in events]
            kinds = set(map(type, values))
            if kinds <= {int, float} and is_recent_epoch(name, min(values)) and is_recent_epoch(name, max(values)):
                times = epoch_times(values)
            elif kinds <= {int, float, bool, type(None)} and max(filter(None, values), default=0) < 1e9:
                continue
            else:
                times = self._read_texts(values) if kinds == {str} else None
            if times is None or min(times) < "1971":
                return False
            for event, time in zip(events, times, strict=True):
                event["time"] = time
            break
        return True

    def _read_texts(self, values: list[Any]) -> list[Any] | None:
        """The times, if all are in ISO 8601."""
        if len(values) >= _FEW and values[0].endswith("Z") and not np.isnan(utc_seconds(values)).any():
            return values
        try:
            times = list(map(self._clock.read_iso, values))
        except TypeError:
            return None
        return times if all(times) else None


def _is_dated_serial(name: str, value: Any) -> bool:
    """A single record has no neighbours to show that its number is a spreadsheet's date. Only its name can."""
    return type(value) in (int, float) and is_serial(value) and "date" in plain_name(name)


def epoch_times(values: list[Any]) -> list[str] | None:
    """The times, if all are epoch numbers of one unit, from 1979 to 2096."""
    try:
        # Unlike numpy's conversion, `sum` takes nothing but numbers.
        whole = isinstance(sum(values), int)
        numbers: Any = np.fromiter(values, np.int64 if whole else np.float64, len(values))
    except (TypeError, OverflowError):
        return None
    low, high = numbers.min(), numbers.max()
    for per_second in (1, 10**3, 10**6, 10**9):
        # In those years no number can be mistaken for a date such as 202603040900.
        if 3e8 * per_second <= low and high < 4e9 * per_second:
            if per_second == 10**9:
                return many_from_micros(numbers // 1000) if whole else None
            micros = numbers * (10**6 // per_second)
            return many_from_micros(micros if whole else np.rint(micros).astype(np.int64))
    return None
