"""A monitor's state as named entries.

[monitor]               the version, its counts, its clocks and its open buckets
[monitor, key]          when the key was last seen, its label, its counter's reading, its history and its detector
[monitor, key, shelf]   its visits, tally, precedents or episodes
"""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

import orjson

from detectors.core.codec import newer
from pipeline.config import meaning
from pipeline.engine import rates
from pipeline.engine.fields import Identity, from_json, identify
from pipeline.engine.keys.detectors import params_in
from pipeline.engine.monitor_state import MonitorState
from pipeline.engine.saved import stages

VERSION = 3

_HEAD = struct.Struct("<dI")


def changes(state: MonitorState) -> Iterator[tuple[bytes, bytes | None]]:
    """Those that changed since the last call, None for those that went. A later one takes an earlier one's place."""
    keys = state.keys
    gone = sorted(_name(state, identity, shelf) for identity, shelf in keys.gone)
    rows = sorted(keys.detectors.dirty)
    shelved = {name: sorted(shelf.dirty) for name, shelf in keys.shelves.items()}
    is_due = state.touched or rows or any(shelved.values())
    forget_changes(state)
    yield from ((name, None) for name in gone)
    if is_due:
        yield from ((name, saved or None) for name, saved in _entries(state, rows, shelved))


def forget_changes(state: MonitorState) -> None:
    state.keys.forget_changes()
    state.touched = False


def snapshot(state: MonitorState) -> Iterator[tuple[bytes, bytes]]:
    shelved = {name: list(shelf.held) for name, shelf in state.keys.shelves.items()}
    return (entry for entry in _entries(state, list(state.keys.rows.values()), shelved) if entry[1])


def _entries(state: MonitorState, rows: list[int], shelved: dict[str, list[int]]) -> Iterator[tuple[bytes, bytes]]:
    keys = state.keys
    yield _own_entry(state)
    for row, saved in zip(rows, keys.detectors.dump(rows), strict=True):
        label = orjson.dumps(keys.labels[row])
        if keys.rates:
            label = keys.rates.dump(row, label)
        yield _name(state, keys.identities[row]), _HEAD.pack(keys.last_seen[row], len(label)) + label + saved
    for name, its_rows in shelved.items():
        held = keys.shelves[name].held
        for row in its_rows:
            yield _name(state, keys.identities[row], name), held[row].dump() if row in held else b""


def _own_entry(state: MonitorState) -> tuple[bytes, bytes]:
    own = {
        "version": VERSION,
        "fingerprint": meaning.fingerprint(state.monitor),
        "full": state.keys.full,
        "tally": dict(state.ledger.counts),
        "sweep": repr(state.keys.sweep),
        "clock": state.keys.watermark.dump(),
        "blamed": state.ledger.dump(),
        "buckets": state.buckets and state.buckets.dump(),
    }
    return orjson.dumps([state.monitor.name]), orjson.dumps(own)


def _name(state: MonitorState, identity: Identity, shelf: str = "") -> bytes:
    return orjson.dumps([state.monitor.name, identity, shelf] if shelf else [state.monitor.name, identity])


def _unpack(saved: bytes) -> tuple[float, bytes, bytes]:
    last_seen, size = _HEAD.unpack_from(saved)
    end = _HEAD.size + size
    return last_seen, saved[_HEAD.size : end], saved[end:]


class Saved:
    """One monitor's entries, as they were read."""

    def __init__(self) -> None:
        self._own = b"null"
        self._keys: list[bytes] = []
        self._shelved: list[tuple[bytes, list[Any], bytes]] = []
        self.names: list[bytes] = []

    @staticmethod
    def by_monitor(entries: Mapping[bytes, bytes]) -> dict[str, "Saved"]:
        found: dict[str, Saved] = {}
        for name, value in entries.items():
            monitor, *rest = orjson.loads(name)
            saved = found.get(monitor) or found.setdefault(monitor, Saved())
            saved.names.append(name)
            if not rest:
                saved._own = value
            elif len(rest) == 1:
                saved._keys.append(value)
            else:
                saved._shelved.append((name, rest, value))
        return found

    def restore(self, name: str, state: MonitorState | None) -> list[bytes] | None:
        """Give the names of the entries that are of no more use, or None if the monitor cannot carry on from these."""
        own = orjson.loads(self._own)
        if own["version"] > VERSION:
            raise newer(f"the state of monitor {name!r}", own["version"], VERSION)
        if not (state and self._means_the_same(state, own)):
            return None
        _restore_own(state, own)
        for saved in self._keys:
            _restore_key(state, *_unpack(saved))
        obsolete = [
            entry for entry, (key, shelf), saved in self._shelved if not _restore_shelf(state, key, shelf, saved)
        ]
        state.keys.voided = {row for row, episodes in state.keys.episodes.held.items() if episodes.has_void}
        state.touched = False
        # What could not be saved again is damaged too, and is better refused now than at a checkpoint.
        _own_entry(state)
        return obsolete

    def _means_the_same(self, state: MonitorState, own: dict[str, Any]) -> bool:
        if own["fingerprint"] == meaning.fingerprint(state.monitor):
            return True
        params = params_in(_unpack(self._keys[0])[2]) if self._keys else {}
        return own["version"] == 1 and own["fingerprint"] in meaning.first_fingerprints(state.monitor, params)


def _restore_own(state: MonitorState, own: dict[str, Any]) -> None:
    state.ledger.counts.update({what: int(count) for what, count in own["tally"].items()})
    state.ledger.restore(own.get("blamed", {}))
    state.keys.sweep = float(own["sweep"])
    state.mark_full(bool(own.get("full")))
    if own["clock"]:
        state.keys.watermark.restore(own["clock"])
    if state.buckets:
        state.buckets.restore(own["buckets"])


def _restore_key(state: MonitorState, last_seen: float, text: bytes, saved: bytes) -> None:
    keys = state.keys
    label = orjson.loads(rates.label_in(text) if keys.rates else text)
    row = keys.insert(identify(label), label, last_seen)
    keys.detectors.restore(row, saved)
    if keys.rates:
        keys.rates.restore(row, text)


def _restore_shelf(state: MonitorState, key: Any, name: str, saved: bytes) -> bool:
    """Say whether the entry is still of use."""
    if name == stages.SHELF:
        stages.restore(state, *_unpack(saved))
        return False
    shelf = state.keys.shelves.get(name)
    row = state.keys.rows.get(from_json(key))
    if shelf is None or row is None:
        return False
    shelf.take(row).restore(saved)
    shelf.dirty.discard(row)
    return True
