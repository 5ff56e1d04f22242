"""A watcher's parameters. Many watchers can share one set, and only the period shapes what they save."""

import math
import re
from typing import NamedTuple, Self

from detectors.core import duration

_PERCENTAGE = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?%")
SURE = 1.5  # the standard errors by which a change must pass `min_change`


class Settings(NamedTuple):
    false_alarm_every: float = 1e6
    least_amount: float = 0.0
    least_share: float = 0.0
    period: float = 0.0
    """A known cycle, in seconds. With none, days and weeks are looked for."""
    by_count: bool = False
    """Whether `period` is a number of values instead."""
    log_unit: float | None = None

    @classmethod
    def read(
        cls, false_alarm_every: float, min_change: float | str | None, period: int | str | None, log_unit: float | None
    ) -> Self:
        """From the parameters of `auto`."""
        amount, share = (0.0, _share(min_change)) if isinstance(min_change, str) else (min_change or 0.0, 0.0)
        length = _seconds(period) if isinstance(period, str) else period or 0
        return cls(false_alarm_every, amount, share, length, isinstance(period, int), log_unit)

    def matters(self, before: float, after: float, error: float) -> bool:
        """Whether a figure has surely moved by `min_change`."""
        after -= math.copysign(min(SURE * error, abs(after - before)), after - before)
        if self.log_unit:
            before, after = (math.copysign(math.expm1(min(abs(x), 700)) * self.log_unit, x) for x in (before, after))
        return abs(after - before) >= max(self.least_amount, self.least_share * abs(before))


def _share(text: str) -> float:
    found = _PERCENTAGE.fullmatch(text.strip())
    if not found:
        raise ValueError(f'min_change must be a number or a percentage like "10%", not {text!r}')
    return float(found[1]) / 100


def _seconds(text: str) -> float:
    try:
        seconds = duration.seconds(text)
    except ValueError as error:
        raise ValueError(f"period must be a number of values or a duration: {error}") from None
    if not seconds:
        raise ValueError(f"period must be longer than {text!r}")
    return seconds
