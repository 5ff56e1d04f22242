"""Puts any number of events in time order, in bounded memory: sorted runs go to a temporary file, and are merged."""

import heapq
import math
import os
import tempfile
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import IO

import orjson

from producers.read.results import Event
from producers.times import epoch_seconds

# A run is sorted in memory, and merging holds one block of each run.
RUN_BYTES = 16 << 20
_BLOCK_BYTES = 16 << 10
_BATCH = 4096
# What Python needs to hold an entry, beside its text.
_OVERHEAD = 150

_Entry = tuple[float, bytes]


class Sorter:
    """Events of one time keep their order, or with `backwards` come last first. One with no time stays by the last."""

    def __init__(self, *, backwards: bool) -> None:
        self._backwards = backwards
        self._held: list[_Entry] = []
        self._held_bytes = 0
        self._last = math.inf if backwards else -math.inf
        self._file: IO[bytes] | None = None
        self._runs: list[tuple[int, int]] = []

    def add(self, events: list[Event]) -> None:
        for time, event in zip(epoch_seconds([event.get("time") for event in events]).tolist(), events, strict=True):
            self._last = self._last if math.isnan(time) else time
            # orjson's own result keeps a buffer of a kilobyte or more.
            text = bytes(memoryview(orjson.dumps(event)))
            self._held.append((self._last, text))
            self._held_bytes += len(text) + _OVERHEAD
            if self._held_bytes >= RUN_BYTES:
                self._spill()

    def batches(self) -> Iterator[list[Event]]:
        runs = [*(self._read(*run) for run in self._runs), iter(self._take_sorted())]
        merged = heapq.merge(*(runs[::-1] if self._backwards else runs), key=itemgetter(0))
        while batch := [orjson.loads(text) for _, text in islice(merged, _BATCH)]:
            yield batch

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _take_sorted(self) -> list[_Entry]:
        held, self._held, self._held_bytes = self._held, [], 0
        return sorted(held[::-1] if self._backwards else held, key=itemgetter(0))

    def _spill(self) -> None:
        self._file = self._file or tempfile.TemporaryFile(prefix="driftline-")  # noqa: SIM115
        start = self._file.tell()
        try:
            self._file.writelines(b"%r %b\n" % entry for entry in self._take_sorted())
            self._file.flush()
        except OSError as error:
            cause = f"{error.strerror}. Sorting needs room there: set TMPDIR to another folder"
            raise OSError(error.errno, cause, tempfile.gettempdir()) from None
        self._runs.append((start, self._file.tell()))

    def _read(self, start: int, end: int) -> Iterator[_Entry]:
        assert self._file
        rest = b""
        for at in range(start, end, _BLOCK_BYTES):
            *lines, rest = (rest + os.pread(self._file.fileno(), min(_BLOCK_BYTES, end - at), at)).split(b"\n")
            for line in lines:
                time, _, text = line.partition(b" ")
                yield float(time), text
