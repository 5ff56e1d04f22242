"""A monitor that a preset proposes."""

from typing import Any, NamedTuple


class Suggestion(NamedTuple):
    name: str
    purpose: str
    keys: dict[str, Any]
    """The keys of its `[[monitor]]` table, apart from name and source."""
