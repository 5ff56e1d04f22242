"""Reads files and pipes, one after another or for ever."""

import contextlib
import itertools
import math
import os
import statistics
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from producers.errors import InputError
from producers.read.formats.fields import kind_of
from producers.read.formats.flows.pcap import is_capture
from producers.read.io.bytes import Damaged, chunks_of, compression_of, decompressed
from producers.read.io.excerpt import excerpt
from producers.read.io.follow import Follower
from producers.read.io.positions import rotation_age
from producers.read.options import KINDS, ReadOptions
from producers.read.results import Batch, Event, Tally
from producers.read.stream import Stream, is_lines
from producers.read.time.order import Outline
from producers.read.time.sorting import in_time_order

_MOST_GLIMPSES = 5000
_PEEK_BYTES = 1 << 16
# Logs are nearly always in order, and unpacking all of one to make sure would slow every run.
_MOST_LOG_UNPACKED = 2 << 20


@dataclass(frozen=True)
class _Start:
    """What a file's first event shows."""

    kind: str | None = None
    time: str = ""


class Reader:
    """Iterating gives batches of events, and an empty batch about five times a second while a pipe or a followed file
    is idle. It raises `InputError` for input that cannot be read at all.

    `format` and `kind` ("web", "flow" or "table") are known once an event has come. With `sort`, files that are out of
    time order are read to their end first, and their events come in time order.
    """

    def __init__(
        self,
        paths: Sequence[str],
        options: ReadOptions,
        *,
        follow: bool = False,
        positions: Path | None = None,
        sort: bool = False,
    ) -> None:
        self.format, self.kind = "auto", "table"
        self.tally = Tally()
        self.glimpses: list[Event] = []
        """With `sort`, some objects from all over the JSON files, whose first may lack a field."""
        self.lines: dict[str, int] = {}
        """How many each input had, once it has been read to its end."""
        self._paths = list(dict.fromkeys(map(os.fspath, paths))) if follow else list(map(os.fspath, paths))
        self._options, self._positions = options, positions
        self._pipes = {
            path for path in self._paths if path == "-" or (os.path.exists(path) and not os.path.isfile(path))
        }
        self._follow = follow and self._pipes != set(self._paths)
        self._sort = sort
        self._follower: Follower | None = None
        self._bytes_read = 0
        self._size = None if self._pipes or follow else sum(map(os.path.getsize, filter(os.path.isfile, self._paths)))

    @property
    def progress(self) -> tuple[int, int | None]:
        """Bytes read, and bytes in all where that is known."""
        return self._follower.bytes_read if self._follower else self._bytes_read, self._size

    def commit(self) -> None:
        """With `follow` and `positions`, record durably that every batch so far is delivered."""
        if self._follower:
            self._follower.commit()

    def __iter__(self) -> Iterator[Batch]:
        if self._follow and self._pipes:
            raise InputError("--follow takes either files or a pipe, not both")
        paths = self._in_time_order()
        if self._sort and not (self._follow or self._pipes) and (outline := self._disorder(paths)):
            self.tally.note(
                f"{self._describe(outline)}, so they were sorted by time; --keep-order leaves them as they are"
            )
            yield from in_time_order(self._batches(paths), backwards=outline.newest_first)
            return
        outline = Outline()
        try:
            with contextlib.closing(self._batches(paths)) as batches:
                for batch in batches:
                    outline.add(batch.block)
                    yield batch
        finally:
            if outline.is_disordered(self.kind):
                self.tally.note(f"{self._describe(outline)}. {self._remedy()}")

    def _batches(self, paths: list[str]) -> Generator[Batch]:
        known = False
        self._follower = Follower(paths, self._options, self.tally, self._positions) if self._follow else None
        with contextlib.closing(self._follower.batches() if self._follower else self._once(paths)) as batches:
            for name, batch in batches:
                if name and not known:
                    known = bool(first := list(batch.block[:100]))
                    self.format, self.kind = name, _usual_kind(first) if known else KINDS.get(name, "table")
                    self._check_times(first)
                yield batch

    def _check_times(self, events: list[Event]) -> None:
        times = [event.get("time") for event in events]
        if times and self.kind != "table" and not any(times):
            self.tally.note("no time was found in the events, so rates cannot be watched")
        elif times and all(isinstance(time, str) and time.startswith("1970-01-0") for time in times):
            self.tally.note("the times are small numbers, which were read as seconds since 1970")

    def _once(self, paths: list[str]) -> Generator[tuple[str | None, Batch]]:
        for path in paths:
            used, refused = self.tally.used, self.tally.refused
            stream = self._stream(path, self._counted(chunks_of(path)), self.tally)
            for batch in stream:
                yield stream.format, batch or Batch()
            self.lines[path] = stream.delivered
            if len(paths) == 1 and self.tally.refused > refused and self.tally.used == used:
                refusal = self.tally.first_refusals[0]
                raise InputError(f"{refusal.origin}: nothing can be read: {refusal.reason}")
        if not self.tally.used:
            self.tally.note(f"no {self.tally.unit} holds an event" if self.tally.read else "the input is empty")

    def _describe(self, outline: Outline) -> str:
        where = "these files" if len(self._paths) > 1 else "stdin" if self._paths[0] == "-" else self._paths[0]
        return f"the events of {where} {'come newest first' if outline.newest_first else 'are not in time order'}"

    def _remedy(self) -> str:
        if not self._sort:
            return "They were left so, and a rise may look like a fall"
        if self._pipes or self._follow:
            what = "A pipe" if self._pipes else "A followed file"
            return f"{what} cannot be sorted, and a rise may look like a fall: read them from a finished file"
        return "That showed too late to sort them, and a rise may look like a fall: unpack them first"

    def _disorder(self, paths: list[str]) -> Outline | None:
        """An outline of the files, from excerpts, if it shows that they are out of order."""
        outline, kind = Outline(), "table"
        for path in paths:
            # The reading itself will say what is wrong with a file.
            with contextlib.suppress(InputError, Damaged, OSError):
                kind = self._glance(path, outline) or kind
        return outline if outline.is_disordered(kind) else None

    def _glance(self, path: str, outline: Outline) -> str | None:
        """Add to the outline, and give the kind of the file's events if they have times."""
        with contextlib.closing(chunks_of(path, _PEEK_BYTES)) as chunks:
            start = next(chunks, b"")
            head = next(filter(None, decompressed(itertools.chain([start], chunks))), b"")
        if is_capture(head):
            return None
        is_packed_log = compression_of(start) and self._start(path).kind != "table"
        lines = excerpt(path, _MOST_LOG_UNPACKED if is_packed_log else math.inf) if is_lines(head) else None
        kind = None
        stream = self._stream(path, iter([lines]) if lines else chunks_of(path), Tally())
        for batch in stream:
            if batch and batch.events:
                if kind is None and not any(isinstance(event.get("time"), str) for event in batch.events):
                    break
                kind = kind or _usual_kind(batch.events)
                outline.add(batch.block)
                if stream.format == "jsonl" and len(self.glimpses) < _MOST_GLIMPSES:
                    self.glimpses += batch.events[:: len(batch.events) // 500 + 1]
        return kind

    def _stream(self, path: str, chunks: Iterator[bytes], tally: Tally) -> Stream:
        again = (lambda: chunks_of(path)) if path not in self._pipes else None
        return Stream("stdin" if path == "-" else path, chunks, self._options, tally, again=again)

    def _counted(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self._bytes_read += len(chunk)
            yield chunk

    def _in_time_order(self) -> list[str]:
        """By each file's first event. Where those do not settle it, rotation numbers do, or else the order given."""
        if len(self._paths) < 2:
            return self._paths
        starts = {path: self._start(path) for path in self._paths}
        kinds = {start.kind: path for path, start in starts.items() if start.kind}
        if len(kinds) > 1:
            (one, first), (other, second), *_ = kinds.items()
            raise InputError(f"{first} holds {one} events and {second} {other} events: read them in separate runs")
        live = min(self._paths, key=len)
        paths = self._paths
        if all(path == live or rotation_age(path, live) for path in paths):
            paths = sorted(paths, key=lambda path: rotation_age(path, live) or (2, ""))
        if any(not start.time and (start.kind or path == "-") for path, start in starts.items()):
            return paths
        return sorted(paths, key=lambda path: starts[path].time or "9")

    def _start(self, path: str) -> _Start:
        if path in self._pipes and not os.path.isdir(path):
            return _Start()
        try:
            with contextlib.closing(chunks_of(path, _PEEK_BYTES)) as chunks:
                for batch in self._stream(path, chunks, Tally()):
                    if batch and batch.events:
                        times = (time for event in batch.events if isinstance(time := event.get("time"), str))
                        return _Start(_usual_kind(batch.events), next(times, "").rstrip("Z"))
        except InputError:
            # A followed file may be between rotations, or have only begun.
            if not self._follow:
                raise
        return _Start()


def _usual_kind(events: list[Event]) -> str:
    return statistics.mode(map(kind_of, events[:100]))
