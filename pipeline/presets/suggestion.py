"""A monitor that a preset proposes."""

from typing import Any, NamedTuple

from pipeline.config import condition

SAMPLE = 5000
"""A preset is chosen from this many of the first events."""


class Suggestion(NamedTuple):
    name: str
    purpose: str
    keys: dict[str, Any]
    """The keys of its `[[monitor]]` table, apart from name and source."""

    def with_flags(self, flags: dict[str, Any]) -> dict[str, Any]:
        """Its keys, with those from the command line. Tests and parameters add to its own."""
        if self.keys.get("transform") == "category":
            # Flags that ask for numbers leave a mix its own way of being watched.
            flags = {name: flags[name] for name in flags.keys() & {"key", "where", "explain"}}
        params = dict(flags.get("params", {}))
        keys = self.keys | flags
        # Where the detector lacks `min_change`, the monitor applies it.
        if "detector" in self.keys and (least := params.pop("min_change", None)) and "lasts" not in keys:
            keys["min_change"] = least
        where = {field: condition.clauses(test) for field, test in self.keys.get("where", {}).items()}
        for field, test in flags.get("where", {}).items():
            where[field] = where.get(field, {}) | test
        return keys | {"params": self.keys.get("params", {}) | params, "where": where}
