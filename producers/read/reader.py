"""Reads files and pipes, one after another or for ever."""

import contextlib
import os
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from producers.errors import InputError
from producers.read.formats.fields import kind_of
from producers.read.io.bytes import chunks_of
from producers.read.io.follow import Follower
from producers.read.io.positions import rotation_age
from producers.read.options import KINDS, ReadOptions
from producers.read.results import Batch, Tally
from producers.read.stream import Stream

_PEEK_BYTES = 1 << 16


@dataclass(frozen=True)
class _Start:
    """What a file's first event shows."""

    kind: str | None = None
    time: str = ""


class Reader:
    """Iterating gives batches of events, and an empty batch about five times a second while a pipe or a followed file
    is idle. It raises `InputError` for input that cannot be read at all.

    `format` and `kind` ("web", "flow" or "table") are known once an event has come.
    """

    def __init__(
        self, paths: Sequence[str], options: ReadOptions, *, follow: bool = False, positions: Path | None = None
    ) -> None:
        self.format, self.kind = "auto", "table"
        self.tally = Tally()
        self._paths = list(dict.fromkeys(map(os.fspath, paths))) if follow else list(map(os.fspath, paths))
        self._options, self._positions = options, positions
        pipes = [path for path in self._paths if path == "-" or (os.path.exists(path) and not os.path.isfile(path))]
        self._follow = follow and not pipes
        self._follow_with_pipe = follow and 0 < len(pipes) < len(self._paths)
        self._follower: Follower | None = None
        self._bytes_read = 0
        self._size = None if pipes or follow else sum(map(os.path.getsize, filter(os.path.isfile, self._paths)))

    @property
    def progress(self) -> tuple[int, int | None]:
        """Bytes read, and bytes in all where that is known."""
        return self._follower.bytes_read if self._follower else self._bytes_read, self._size

    def commit(self) -> None:
        """With `follow` and `positions`, record durably that every batch so far is delivered."""
        if self._follower:
            self._follower.commit()

    def __iter__(self) -> Iterator[Batch]:
        if self._follow_with_pipe:
            raise InputError("--follow takes either files or a pipe, not both")
        known = False
        with contextlib.closing(self._followed() if self._follow else self._once()) as batches:
            for name, batch in batches:
                if name and not known:
                    known = bool(batch.events)
                    self.format, self.kind = name, kind_of(batch.events[0]) if known else KINDS.get(name, "table")
                yield batch

    def _followed(self) -> Generator[tuple[str | None, Batch]]:
        self._follower = Follower(self._in_time_order(), self._options, self.tally, self._positions)
        yield from self._follower

    def _once(self) -> Generator[tuple[str | None, Batch]]:
        latest: tuple[str, str] | None = None
        for path in self._in_time_order():
            used, refused, first = self.tally.used, self.tally.refused, True
            stream = self._stream(path, self._counted(chunks_of(path)), self.tally)
            for batch in stream:
                if batch and batch.events and isinstance(time := batch.events[0 if first else -1].get("time"), str):
                    if first and latest and time[:13] < latest[0][:13]:
                        self.tally.note(f"{latest[1]} and {path} overlap in time; they were read one after the other")
                    latest, first = (str(batch.events[-1].get("time") or time), path), False
                yield stream.format, batch or Batch()
            if len(self._paths) == 1 and self.tally.refused > refused and self.tally.used == used:
                refusal = self.tally.first_refusals[0]
                raise InputError(f"{refusal.origin}: nothing can be read: {refusal.reason}")
        if not self.tally.used:
            self.tally.note(f"no {self.tally.unit} holds an event" if self.tally.read else "the input is empty")

    def _stream(self, path: str, chunks: Iterator[bytes], tally: Tally) -> Stream:
        again = (lambda: chunks_of(path)) if path != "-" and os.path.isfile(path) else None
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
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)):
            return _Start()
        try:
            with contextlib.closing(chunks_of(path, _PEEK_BYTES)) as chunks:
                for batch in self._stream(path, chunks, Tally()):
                    if batch and batch.events:
                        time = batch.events[0].get("time")
                        return _Start(kind_of(batch.events[0]), time.rstrip("Z") if isinstance(time, str) else "")
        except InputError:
            # A followed file may be between rotations, or have only begun.
            if not self._follow:
                raise
        return _Start()
