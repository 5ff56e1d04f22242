"""The monitors' reference samples among an engine's entries. Each is written once, and stands in for its file."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import orjson

from pipeline.config import Monitor
from pipeline.config.features import Sample
from pipeline.engine.fields import Identity
from pipeline.errors import UsageError

_PREFIX = b"[null,"


def give(sample: Sample | None, identity: Identity, detector: Any) -> None:
    """Give a new detector its key's part of the sample. One that gets none learns from its own first rows."""
    if sample and (profile := sample.profile(identity)):
        detector.profile = profile


class References:
    def __init__(self, monitors: Sequence[Monitor]) -> None:
        self.monitors = {monitor.name: monitor for monitor in monitors if monitor.reference}
        self.unsaved = set(self.monitors)

    def require(self) -> None:
        for monitor in self.monitors.values():
            if not monitor.sample:
                raise UsageError(
                    f"monitor {monitor.name!r}: there is no file {monitor.reference_path}, and no reference is stored"
                )

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        return self._entries(sorted(self.monitors))

    def changes(self) -> Iterator[tuple[bytes, bytes]]:
        names, self.unsaved = sorted(self.unsaved), set()
        return self._entries(names)

    def _entries(self, names: list[str]) -> Iterator[tuple[bytes, bytes]]:
        samples = ((name, self.monitors[name].sample) for name in names)
        return ((orjson.dumps([None, name]), sample.dump()) for name, sample in samples if sample)

    def restore(self, entries: Mapping[bytes, bytes]) -> tuple[dict[bytes, bytes], list[bytes], list[str]]:
        """Give monitors that lack their file what was stored.

        Return the entries that are left for the monitors, those that are of no more use, and notices.
        """
        left = {entry: saved for entry, saved in entries.items() if not entry.startswith(_PREFIX)}
        obsolete, notices = [], []
        for entry in sorted(entries.keys() - left.keys()):
            name, stored = orjson.loads(entry)[1], Sample.load(entries[entry])
            monitor = self.monitors.get(name)
            if monitor and not monitor.sample and stored.asked == monitor.asked_of_reference():
                monitor = self.monitors[name] = monitor.model_copy()
                monitor.attach(stored)
            if not monitor:
                obsolete.append(entry)
            elif monitor.sample and (monitor.sample.digest, monitor.sample.asked) == (stored.digest, stored.asked):
                self.unsaved.discard(name)
            else:
                obsolete += [each for each in left if orjson.loads(each)[0] == name]
                notices.append(f"monitor {name!r} has a new reference and starts afresh")
        dropped = set(obsolete)
        return {entry: saved for entry, saved in left.items() if entry not in dropped}, obsolete, notices
