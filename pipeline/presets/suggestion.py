"""A monitor that a preset proposes."""

from typing import Any, NamedTuple

SAMPLE = 5000
"""A preset is chosen from this many of the first events."""


class Suggestion(NamedTuple):
    name: str
    purpose: str
    keys: dict[str, Any]
    """The keys of its `[[monitor]]` table, apart from name and source."""
