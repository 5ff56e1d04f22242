"""A loop as entries of a compacted topic: JSON and compressed JSON, never code.

An entry's name is a JSON list. `["model"]` has the version and how far each partition was read. `["alerts"]` has
alerts that came early, `["key", K]` a key's model, `["block", K, N]` some of its examples and `["waiting", ID]`
half of a join.
"""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import orjson

from pipeline.errors import DriftlineError
from pipeline.models.loop import Loop
from pipeline.models.tasks import TASKS
from pipeline.models.triggers import Cause

_VERSION = 1
_HEAD = b'["model"]'
# Stored examples are of no use to a model for which one of these is different.
_MEANING = {"source", "label", "features", "key", "prediction", "id"}

Entries = dict[bytes, bytes | None]
Positions = dict[str, Any]


class UnusableState(DriftlineError):
    """Trying again would not help."""


class State:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._meaning = loop.model.model_dump(mode="json", include=_MEANING, exclude_defaults=True)
        self._obsolete: list[bytes] = []
        self._early: list[Cause] = []

    def changes(self, positions: Positions) -> Entries:
        """The entries that changed since the last call, None for those that went. Store all of them or none."""
        loop = self._loop
        entries: Entries = dict.fromkeys(self._obsolete)
        self._obsolete = []
        head = {"version": _VERSION, "meaning": self._meaning, "positions": positions, "task": loop.task.name}
        entries[_HEAD] = _json(
            head | {"labels": loop.first_labels, "classes": list(loop.classes), "clock": loop.event_time}
        )
        if loop.early != self._early:
            self._early = list(loop.early)
            entries[_json(["alerts"])] = _json(loop.early)
        while loop.touched:
            key = loop.touched.pop()
            name = key.record_key.decode()
            entries[_json(["key", name])] = _json(key.save())
            entries |= {_json(["block", name, number]): block for number, block in key.store.changes().items()}
        return entries | {_json(["waiting", name]): half and _json(half) for name, half in loop.join.changes().items()}

    def restore(self, entries: Mapping[bytes, bytes]) -> tuple[Positions, bool]:
        """Load a new loop. Return the positions, and whether the models had to start afresh for a changed config."""
        if not entries:
            return {}, False
        name = self._loop.model.name
        try:
            head = orjson.loads(entries[_HEAD])
            if head["version"] > _VERSION:
                raise UnusableState(f"the state of model {name!r} is from a newer release: upgrade Driftline")
            changed = head["meaning"] != self._meaning or self._loop.model.task not in ("auto", head["task"])
            if changed:
                self._obsolete = list(entries)
            else:
                self._load(head, entries)
            return head["positions"], changed
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, zlib.error) as error:
            raise UnusableState(
                f"the state of model {name!r} is damaged ({error!r}): delete the topic {name}.state to start afresh"
            ) from None

    def _load(self, head: dict[str, Any], entries: Mapping[bytes, bytes]) -> None:
        loop = self._loop
        loop.task, loop.classes, loop.event_time = TASKS[head["task"]], set(head["classes"]), head["clock"]
        if loop.task.name == "regression" and loop.model.learner == "naive_bayes":
            raise UnusableState(f"model {loop.model.name!r} has been regressing, but naive_bayes only classifies")
        if loop.first_labels is not None:
            loop.first_labels = head["labels"]
        blocks: dict[str, dict[int, bytes]] = defaultdict(dict)
        others: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, value in entries.items():
            kind, *rest = orjson.loads(name)
            if kind == "block":
                blocks[rest[0]][rest[1]] = value
            else:
                others[kind]["".join(rest)] = orjson.loads(value)
        for key, saved in others["key"].items():
            loop.key_model(saved["key"], regardless=True).restore(saved, blocks[key])
        loop.touched.clear()
        loop.join.restore(others["waiting"])
        self._early = [Cause.load(cause) for cause in others["alerts"].get("", ())]
        loop.early = list(self._early)


def _json(value: Any) -> bytes:
    return orjson.dumps(value, default=list)
