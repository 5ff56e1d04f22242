"""A loop as entries of a compacted topic: JSON, compressed JSON and the engine's own bytes, never code.

An entry's name is a JSON list, whose first item is its kind:

    model                          the version, and how far each partition was read
    key, block                     a key's model, and some of its examples
    waiting                        what has come of one id
    alerts, impact                 alerts that came early, and the drifts and rises that may belong together
    watch, series, settled, losses a key's watch; one of its series, with its baseline and some pending losses
    twin                           an entry of the engine that runs the twins
    totals                         the last point of a cumulative histogram
    outbox                         an alert that the runtime has still to send
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import orjson

from pipeline.errors import DriftlineError
from pipeline.models.loop import Loop
from pipeline.models.tasks import TASKS
from pipeline.models.triggers import Cause
from pipeline.models.watch.model_watch import Name

_VERSION = 2
_HEAD = b'["model"]'
# Stored examples are of no use to a model for which one of these is different.
_MEANING = {"source", "label", "features", "key", "prediction", "id"}
# Nor are losses, for one of these.
_MEANING_OF_LOSSES = {"metric", "positive", "threshold", "version"}
_OF_LOSSES = ("watch", "series", "settled", "losses")
_BYTES = ("block", "losses", "twin", "totals")

Entries = dict[bytes, bytes | None]
Positions = dict[str, Any]
_Kinds = dict[str, dict[Name, Any]]


class UnusableState(DriftlineError):
    """Trying again would not help."""


class State:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._meaning = loop.model.model_dump(mode="json", include=_MEANING, exclude_defaults=True)
        self._of_losses = loop.model.model_dump(mode="json", include=_MEANING_OF_LOSSES, exclude_defaults=True)
        self._owed: Entries = {}
        self._whole: Entries = {}
        self.outbox: dict[str, Any] = {}
        """By the alerts' ids. The runtime changes it as it likes."""
        self.lacks_losses = False
        """Whether it was restored from version 1, which left the baselines of the losses to a worker."""

    def changes(self, positions: Positions) -> Entries:
        """The entries that changed since the last call, None for those that went. Store all of them or none."""
        entries = self._owed
        self._owed = {}
        entries[_HEAD] = _json(self._head(positions))
        whole: Entries = {_json(name): _json(value) for name, value in self._compared()}
        entries |= {name: whole.get(name) for name, _ in whole.items() ^ self._whole.items()}
        self._whole = whole
        for name, value in self._tracked():
            entries[_json(name)] = value if value is None or isinstance(value, bytes) else _json(value)
        return entries

    def _head(self, positions: Positions) -> dict[str, Any]:
        loop = self._loop
        return {
            "version": _VERSION,
            "meaning": self._meaning,
            "losses": self._of_losses,
            "positions": positions,
            "task": loop.task.name,
            "labels": loop.guess.first_labels,
            "classes": list(loop.guess.classes),
            "clock": loop.early.time,
            "predicted": loop.time,
            "join": loop.join.tally,
        }

    def _compared(self) -> Iterator[tuple[Name, Any]]:
        """Small entries, which are written when they differ from what was saved."""
        if self._loop.early.causes:
            yield ("alerts",), self._loop.early.causes
        if any(impact := self._loop.watch.impact.save()):
            yield ("impact",), impact
        yield from ((("outbox", name), value) for name, value in self.outbox.items())

    def _tracked(self) -> Iterator[tuple[Name, Any]]:
        loop = self._loop
        while loop.touched:
            key = loop.touched.pop()
            name = key.record_key.decode()
            yield ("key", name), key.save()
            yield from ((("block", name, number), block) for number, block in key.store.changes().items())
        yield from ((("waiting", name), waiting) for name, waiting in loop.join.changes().items())
        yield from ((("twin", name.decode()), value) for name, value in loop.twins.changes())
        yield from ((("totals", name.decode()), value) for name, value in loop.histograms.changes().items())
        yield from loop.watch.changes()

    def restore(self, entries: Mapping[bytes, bytes]) -> tuple[Positions, bool]:
        """Load a new loop. Return the positions, and whether the models had to start afresh for a changed config."""
        if not entries:
            return {}, False
        name = self._loop.model.name
        try:
            head = orjson.loads(entries[_HEAD])
            if head["version"] > _VERSION:
                raise UnusableState(f"the state of model {name!r} is from a newer release: upgrade Driftline")
            changed = head["meaning"] != self._meaning or self._loop.model.known_task not in ("auto", head["task"])
            if changed:
                self._owed = dict.fromkeys(entries)
            else:
                self._load(head, entries)
            return head["positions"], changed
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, zlib.error) as error:
            raise UnusableState(
                f"the state of model {name!r} is damaged ({error!r}): delete the topic {name}.state to start afresh"
            ) from None

    def _load(self, head: dict[str, Any], entries: Mapping[bytes, bytes]) -> None:
        kinds: _Kinds = defaultdict(dict)
        for name, value in entries.items():
            kind, *rest = orjson.loads(name)
            kinds[kind][tuple(rest)] = value if kind in _BYTES else orjson.loads(value)
            if kind in ("alerts", "impact", "outbox"):
                self._whole[name] = value
        if head["version"] == 1:
            self._migrate(head, kinds)
        if head["losses"] != self._of_losses:
            self._owed |= {_json([kind, *rest]): None for kind in _OF_LOSSES for rest in kinds.pop(kind, ())}
            self.lacks_losses = False
        self._load_task(head)
        self._load_keys(kinds)
        loop = self._loop
        loop.join.restore({name: saved for (name,), saved in kinds["waiting"].items()})
        loop.join.tally.update({name: int(count) for name, count in head["join"].items()})
        loop.early.time = head["clock"]
        loop.time = head.get("predicted")
        loop.early.causes = [Cause.load(cause) for cause in kinds["alerts"].get((), ())]
        loop.watch.restore(kinds)
        loop.watch.impact.restore(kinds["impact"].get((), [[], [], []]))
        loop.twins.restore({name.encode(): value for (name,), value in kinds["twin"].items()})
        loop.histograms.restore({name.encode(): value for (name,), value in kinds["totals"].items()})
        self.outbox |= {name: saved for (name,), saved in kinds["outbox"].items()}

    def _load_task(self, head: dict[str, Any]) -> None:
        guess = self._loop.guess
        guess.task = TASKS[head["task"]]
        guess.classes = set(head["classes"])
        if guess.task.name == "regression" and self._loop.model.learner == "naive_bayes":
            raise UnusableState(f"model {self._loop.model.name!r} has been regressing, but naive_bayes only classifies")
        if guess.first_labels is not None:
            guess.first_labels = head["labels"]

    def _load_keys(self, kinds: _Kinds) -> None:
        blocks: dict[str, dict[int, bytes]] = defaultdict(dict)
        for (name, number), block in kinds["block"].items():
            blocks[name][number] = block
        for (name,), saved in kinds["key"].items():
            self._loop.key_model(saved["key"], regardless=True).restore(saved, blocks[name])
        self._loop.touched.clear()

    def _migrate(self, head: dict[str, Any], kinds: _Kinds) -> None:
        """From version 1, which had no trials, and one prediction for each id."""
        head |= {"losses": {}, "join": {}}
        for saved in kinds["key"].values():
            saved |= {"dropped": 0, "serves_from": saved["rebuilt_at"], "trial": None}
        for saved in kinds["waiting"].values():
            turn, time, example, label = saved
            saved[:] = [turn, time, [example] if example else [], label, []]
        self._owed |= {
            _json([kind, *rest]): _json(kinds[kind][rest]) for kind in ("key", "waiting") for rest in kinds[kind]
        }
        self.lacks_losses = True


def _json(value: Any) -> bytes:
    return orjson.dumps(value, default=list)
