"""What the traffic detectors share: who each value is from, and a bounded table of the parts of a stream."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from detectors.core.base import Change, Detector
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats, numbers
from detectors.families.symbols.alphabet import Array, signed

ORIGIN = np.dtype([("visitor", "<u8"), ("part", "<u8")])
"""Hashes of who sent a value, and of the route, source or other part of the stream that it belongs to. 0 is unknown."""

WAYS = 8
DAY = 86_400.0


# What a kernel has to say of the value at which it stops.
NOTHING, DEPARTED, GOES_ON, BACK, SETTLED = range(5)
Stop = tuple[int, int]
"""The place of that value, or -1, and what it says."""


class TrafficDetector(Detector):
    """Runs a kernel that stops at each value of which it has something to say.

    A change's `detail` has `since`, the time of its onset, and `weight`, how much it has held so far. Its figures
    cover all of it, from the index and time in `began` on.
    """

    def update_many(
        self,
        values: Sequence[Any] | Array,
        *,
        times: Sequence[float] | Array | None = None,
        sessions: Sequence[str | int] | None = None,
    ) -> list[Change]:
        return [change for change in self.observe(values, times=times) if change.kind != "update"]

    def observe(self, values: Sequence[Any] | Array, **context: Any) -> list[Change]:
        array = self._check(values)
        places = self._count + np.arange(len(array))
        times = context.get("times")
        # Where events have no time, each stands for a second.
        seconds = places.astype(np.float64) if times is None else np.where(np.isnan(times), places, times)
        origins = context.get("origins")
        origins = np.zeros(len(array), ORIGIN) if origins is None else origins
        changes = []
        at, said = self._run(array, seconds, origins, 0)
        while said != NOTHING:
            changes.append(self._report(self._count + at, said))
            at, said = self._run(array, seconds, origins, at + 1)
        self._count += len(array)
        return changes

    def _check(self, values: Any) -> Array:
        return numbers(values, self.name, 0)

    def _run(self, values: Array, times: Floats, origins: Array, start: int) -> Stop:
        """Step through `values[start:]`, up to one of which there is something to say."""
        raise NotImplementedError

    def _report(self, index: int, said: int) -> Change:
        raise NotImplementedError

    def _pack(self) -> list[bytes]:
        return [pack_rows(getattr(self, name)) for name in self._arrays]

    def _unpack(self, parts: list[bytes], version: int) -> None:
        for name, part in zip(self._arrays, parts, strict=True):
            unpack_rows(getattr(self, name), part)


def kind_of(said: int) -> Literal["change", "update"]:
    return "change" if said in (DEPARTED, BACK) else "update"


def ending(said: int) -> dict[str, bool]:
    return {"returned": said == BACK} if said in (BACK, SETTLED) else {}


@kernel
def is_round(count: int) -> bool:
    """A power of two. A change is measured again each time that it has doubled."""
    return count & (count - 1) == 0


def pack_rows(table: Array) -> bytes:
    """A bit for each row, then the rows that are not all zeros."""
    rows = table.view(np.uint8).reshape(len(table), -1)
    used = rows.any(axis=1)
    return np.packbits(used).tobytes() + rows[used].tobytes()


def unpack_rows(table: Array, packed: bytes) -> None:
    """Fill a table of zeros from `pack_rows`."""
    rows, raw, head = table.view(np.uint8).reshape(len(table), -1), np.frombuffer(packed, np.uint8), -(-len(table) // 8)
    used = np.unpackbits(raw[:head])[: len(table)].astype(np.bool_)
    rows[used] = raw[head:].reshape(np.count_nonzero(used), rows.shape[1])


SLOT = np.dtype([("part", "<u8"), ("weight", "<f8")])


@kernel
def claim(slots: Array, part: np.uint64) -> tuple[int, bool]:
    """The place of a part, and whether it is new there. It displaces the lightest of the `WAYS` that it may have."""
    first = signed((part >> np.uint64(33)) % np.uint64(len(slots) // WAYS)) * WAYS
    lightest = first
    for way in range(WAYS):
        slot = slots[np.uintp(first + way)]
        if slot.part == part and slot.weight > 0:
            return first + way, False
        if slot.weight < slots[np.uintp(lightest)].weight:
            lightest = first + way
    slots[lightest].part, slots[lightest].weight = part, 0.0
    return lightest, True
