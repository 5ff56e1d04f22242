"""One column's labels, numbered as they come.

A busy stream brings thousands in each batch, and few are ever shown. So they are told apart by a 64-bit hash, and
their texts stay in one array of bytes.
"""

import functools
import secrets
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.core.kernel import kernel
from detectors.families.symbols.alphabet import Symbols, hashed, symbols
from detectors.tally.rows import MISSING, Codes

Label = str | None
Hashes = NDArray[np.uint64]
Places = NDArray[np.intp]
Bytes = NDArray[np.uint8]

LONGEST = 300
"""A label is cut to so many characters."""
_FREE = -1
_SLOT = np.dtype([("hash", "u8"), ("code", "i8")])
# Only the speed depends on it, and so no stream can be made to fill one slot.
_SALT = np.uint64(secrets.randbits(64) | 1)


class _Texts(NamedTuple):
    """Text `i` is `data[starts[i] : starts[i + 1]]`, which a NUL ends."""

    data: Bytes
    starts: Places


class Labelled(NamedTuple):
    """Some events' labels."""

    texts: _Texts
    hashes: Hashes
    symbols: Hashes
    """The hashes of the whole texts, which are the same in every process."""
    which: Places
    """For each event, the place of its own."""


def labelled(labels: Sequence[Label], which: Places) -> Labelled:
    missing = [] if all(labels) else [at for at, label in enumerate(labels) if label is None]
    whole = symbols([label or "" for label in labels] if missing else labels, "a tally takes")
    found = _cut_short(whole, lambda: labels, which)
    found.hashes[missing] = 0
    return found


def labelled_lines(lines: str, count: int, which: Places) -> Labelled:
    """As `labelled`, for so many labels in one text, with a line feed after each."""
    if "\0" in lines:
        return labelled(lines.split("\n")[:-1], which)
    whole = hashed(lines[:-1].encode(errors="backslashreplace").replace(b"\n", b"\0"), np.zeros(count, np.bool_))
    return _cut_short(whole, lambda: lines.split("\n")[:-1], which)


def _cut_short(whole: Symbols, labels: Callable[[], Sequence[Label]], which: Places) -> Labelled:
    found = whole
    if np.diff(found.starts).max(initial=0) > LONGEST + 1:
        found = symbols([(label or "")[:LONGEST] for label in labels()], "a tally takes")
    texts = _Texts(np.frombuffer(bytearray(found.text + b"\0"), np.uint8), found.starts)
    return Labelled(texts, found.hashes * _SALT, whole.hashes, which)


@functools.lru_cache(4096)
def _hash_of(label: Label) -> np.uint64:
    return np.uint64(labelled([label], np.zeros(0, np.intp)).hashes[0])


class Labels:
    def __init__(self) -> None:
        self._count = 0
        self._texts = _Texts(np.zeros(0, np.uint8), np.zeros(1, np.intp))
        self._slots = np.zeros(0, _SLOT)
        self.encode([None])

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, code: int) -> Label:
        data, starts = self._texts
        return None if code == MISSING else data[starts[code] : starts[code + 1] - 1].tobytes().decode()

    def of(self, codes: np.ndarray) -> list[Label]:
        """As `__getitem__`, for many."""
        places = codes.astype(np.intp)
        data, _ = _appended(_Texts(np.zeros(0, np.uint8), np.zeros(1, np.intp)), 0, self._texts, places)
        labels: list[Label] = [*data.tobytes().decode().split("\0", len(places))[:-1]]
        for at in np.flatnonzero(places == MISSING).tolist():
            labels[at] = None
        return labels

    def encode(self, labels: Sequence[Label]) -> Codes:
        codes = np.empty((len(labels), 1), np.int32)
        places = np.arange(len(labels))
        self.fill(codes, 0, labelled(labels, places), places)
        return codes[:, 0]

    def fill(self, codes: Codes, column: int, events: Labelled, chosen: Places) -> None:
        """Write the codes of the `chosen` events to a column. Only their labels take room."""
        most_new = min(len(events.hashes), len(chosen))
        if 3 * (self._count + most_new) >= 2 * len(self._slots):
            self._lay_out(np.arange(self._count, dtype=np.int32), self._count + most_new)
        new = np.empty(most_new, np.intp)
        own = np.zeros(len(events.hashes), np.int32)
        added = _encode(self._slots, self._count, events.hashes, events.which, chosen, own, codes, column, new)
        if added:
            self._texts = _appended(self._texts, self._count, events.texts, new[:added])
            self._count += added

    def code_of(self, label: Label) -> int:
        """One that no row has, if it is unknown."""
        return int(self._slots["code"][_slot_of(self._slots, _hash_of(label))])

    def keep(self, used: NDArray[np.bool_]) -> Codes:
        """Forget the others, and give each old code's new one."""
        renumbered: Codes = np.cumsum(used, dtype=np.int32) - np.int32(1)
        self._lay_out(np.where(used, renumbered, np.int32(_FREE)), self._count)
        self._texts = _appended(self._texts, 0, self._texts, np.flatnonzero(used))
        self._count = int(renumbered[-1]) + 1
        return renumbered

    def _lay_out(self, renumbered: Codes, room: int) -> None:
        old = self._slots
        self._slots = np.zeros(1 << (3 * room // 2).bit_length(), _SLOT)
        self._slots["code"] = _FREE
        _move(old, np.append(np.int32(_FREE), renumbered), self._slots)


def _appended(texts: _Texts, count: int, source: _Texts, places: Places) -> _Texts:
    """The first `count` of these texts, and then some of the source's. It is done in place while there is room."""
    data, starts = texts
    size = starts[count] + (source.starts.take(places + 1) - source.starts.take(places)).sum()
    if size > len(data):
        data = np.concatenate([data, np.zeros(size, np.uint8)])
    if count + len(places) >= len(starts):
        starts = np.concatenate([starts, np.zeros(count + len(places), np.intp)])
    _append(data, starts, count, *source, places)
    return _Texts(data, starts)


@kernel
def _append(data: Bytes, starts: Places, count: int, source: Bytes, source_starts: Places, places: Places) -> None:
    """The source may be the same arrays, if the places rise."""
    end = starts[count]
    for at in range(len(places)):
        first = source_starts[places[at]]
        size = source_starts[places[at] + 1] - first
        for offset in range(size):
            data[np.uintp(end + offset)] = source[np.uintp(first + offset)]
        starts[count + at] = end
        end += size
    starts[count + len(places)] = end


@kernel
def _slot_of(slots: NDArray[np.void], word: np.uint64) -> int:
    """The one that has it, or else the free one where it belongs."""
    last = len(slots) - 1
    at = int(np.int64(word >> np.uint64(32))) & last
    while slots[np.uintp(at)]["code"] != _FREE and slots[np.uintp(at)]["hash"] != word:
        at = (at + 1) & last
    return at


@kernel
def _move(old: NDArray[np.void], renumbered: Codes, slots: NDArray[np.void]) -> None:
    """`renumbered` starts with a free slot's, so that only those that stay take a branch."""
    for at in range(len(old)):
        code = renumbered[np.uintp(old[at]["code"] - _FREE)]
        if code != _FREE:
            slot = slots[np.uintp(_slot_of(slots, old[at]["hash"]))]
            slot["hash"] = old[at]["hash"]
            slot["code"] = code


@kernel
def _encode(
    slots: NDArray[np.void],
    known: int,
    hashes: Hashes,
    which: Places,
    chosen: Places,
    own: Codes,
    codes: Codes,
    column: int,
    new: Places,
) -> int:
    """List in `new` the places of the labels that it adds, and count them. `own` gets each label's code, plus 1."""
    added = 0
    for at in range(len(chosen)):
        label = np.uintp(which[np.uintp(chosen[at])])
        if not own[label]:
            slot = slots[np.uintp(_slot_of(slots, hashes[label]))]
            if slot["code"] == _FREE:
                slot["hash"] = hashes[label]
                slot["code"] = known + added
                new[added] = label
                added += 1
            own[label] = slot["code"] + 1
        codes[at, np.uintp(column)] = own[label] - 1
    return added


def in_order(codes: Codes, size: int, places: NDArray[np.uint16]) -> Codes:
    """The distinct codes, all under `size`, as they first come. `places` gets each one's place among those."""
    distinct = codes.copy()
    return distinct[: _in_order(distinct, np.zeros(size, np.int32), places)]


@kernel
def _in_order(codes: Codes, numbers: Codes, places: NDArray[np.uint16]) -> int:
    distinct = 0
    for at in range(len(codes)):
        code = codes[at]
        if not numbers[code]:
            codes[distinct] = code
            distinct += 1
            numbers[code] = distinct
        places[at] = numbers[code] - 1
    return distinct
