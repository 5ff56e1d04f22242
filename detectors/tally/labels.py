"""One column's labels, numbered as they come.

They are told apart by Python's 64-bit `hash`, which several tallies can share. Its salt shows in no result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.core.kernel import kernel
from detectors.tally.rows import Codes

Label = str | None
Hashes = NDArray[np.int64]
Places = NDArray[np.intp]

_FREE = -1
_SLOT = np.dtype([("hash", "i8"), ("code", "i8")])


class Labelled(NamedTuple):
    """Some events' labels."""

    labels: Sequence[Label]
    hashes: Hashes
    which: Places
    """For each event, the place of its own."""


def labelled(labels: Sequence[Label], which: Places) -> Labelled:
    return Labelled(labels, np.fromiter(map(hash, labels), np.int64, len(labels)), which)


class Labels:
    def __init__(self) -> None:
        self.by_code: list[Label] = []
        self._slots = np.zeros(0, _SLOT)
        self.encode([None])

    def __len__(self) -> int:
        return len(self.by_code)

    def encode(self, labels: Sequence[Label]) -> Codes:
        codes = np.empty((len(labels), 1), np.int32)
        places = np.arange(len(labels))
        self.fill(codes, 0, labelled(labels, places), places)
        return codes[:, 0]

    def fill(self, codes: Codes, column: int, events: Labelled, chosen: Places) -> None:
        """Write the codes of the `chosen` events to a column. Only their labels take room."""
        most_new = min(len(events.labels), len(chosen))
        if 3 * (len(self) + most_new) >= 2 * len(self._slots):
            self._lay_out(self._slots[self._slots["code"] != _FREE], len(self) + most_new)
        new = np.empty(most_new, np.intp)
        own = np.zeros(len(events.labels), np.int32)
        added = _encode(self._slots, len(self), events.hashes, events.which, chosen, own, codes, column, new)
        self.by_code += map(events.labels.__getitem__, new[:added].tolist())

    def code_of(self, label: Label) -> int:
        """One that no row has, if it is unknown."""
        return int(self._slots["code"][_slot_of(self._slots, hash(label))])

    def keep(self, used: NDArray[np.bool_]) -> Codes:
        """Forget the others, and give each old code's new one."""
        renumbered: Codes = np.cumsum(used, dtype=np.int32) - np.int32(1)
        entries = self._slots[self._slots["code"] != _FREE]
        entries = entries[used[entries["code"]]]
        entries["code"] = renumbered[entries["code"]]
        self._lay_out(entries, len(entries))
        self.by_code = list(map(self.by_code.__getitem__, np.flatnonzero(used).tolist()))
        return renumbered

    def _lay_out(self, entries: NDArray[np.void], room: int) -> None:
        self._slots = np.zeros(1 << (3 * room // 2).bit_length(), _SLOT)
        self._slots["code"] = _FREE
        _insert(self._slots, entries)


@kernel
def _slot_of(slots: NDArray[np.void], hashed: int) -> int:
    """The one that has it, or else the free one where it belongs."""
    last = len(slots) - 1
    at = hashed & last
    while slots[np.uintp(at)]["code"] != _FREE and slots[np.uintp(at)]["hash"] != hashed:
        at = (at + 1) & last
    return at


@kernel
def _insert(slots: NDArray[np.void], entries: NDArray[np.void]) -> None:
    for entry in entries:
        slots[_slot_of(slots, entry["hash"])] = entry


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
