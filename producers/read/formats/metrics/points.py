"""What the readers of metrics share."""

import math
from collections.abc import Mapping
from typing import Any

from producers.read.results import Event


def labelled(event: Event, *groups: Mapping[str, Any]) -> Event:
    """Add labels under their own names. One whose name is taken becomes `name_2`."""
    for labels in groups:
        for name, value in labels.items():
            event[f"{name}_2" if name in event else name] = value
    return event


def finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def by_time(events: list[Event]) -> list[Event]:
    """Answers list one series after another, and some the newest point first."""
    return sorted(events, key=lambda event: (event["time"] or "").rstrip("Z"))
