"""Notices that times with no zone are local ones, by the hour that they skip or repeat when the clocks change."""

from collections.abc import Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from producers.read.results import Event
from producers.read.table import times_of
from producers.times import iso

# One for each set of dates and hours.
_ZONES = (
    "Europe/Paris Europe/London Europe/Athens America/New_York America/Santiago Australia/Sydney Pacific/Auckland "
    "Asia/Jerusalem Africa/Cairo Asia/Beirut Atlantic/Azores America/Havana America/Nuuk Africa/Casablanca"
)
_HOUR = 3600
# Among rarer events, an hour without one is no sign.
_LONGEST_STEP = 900


class ClockChanges:
    def __init__(self) -> None:
        self._last: list[float] = []

    def find(self, events: Sequence[Event]) -> str | None:
        """What to tell the user, if the clocks changed among these events or just before them."""
        times = np.concatenate([self._last, times_of(events)])
        times = times[~np.isnan(times)]
        known = len(self._last)
        self._last = times[-20:].tolist()
        steps = np.diff(times)
        for at in np.flatnonzero(np.abs(np.abs(steps) - _HOUR) <= 2 * _LONGEST_STEP).tolist():
            middle = datetime.fromtimestamp(times[at] + steps[at] / 2, UTC).replace(tzinfo=None)
            zones = [zone for zone in _ZONES.split() if _is_skipped_or_repeated(middle, ZoneInfo(zone))]
            if zones and at + 1 >= known and not 0 < steps[at] < _HOUR and np.median(np.abs(steps)) <= _LONGEST_STEP:
                before, after = (iso(time)[:16].replace("T", " ") for time in times[at : at + 2])
                return (
                    f"its times go from {before} to {after}, as the clocks did in {zones[0]}: "
                    "give your zone in --timezone, or UTC if they are not local times"
                )
        return None


def _is_skipped_or_repeated(local: datetime, zone: ZoneInfo) -> bool:
    return zone.utcoffset(local) != zone.utcoffset(local.replace(fold=1))
