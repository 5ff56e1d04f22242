"""Follows files by name as they grow, are rotated and are truncated."""

import contextlib
import os
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from producers.errors import InputError
from producers.read.io.bytes import CHUNK, IDLE_SECONDS, open_file
from producers.read.io.positions import (
    HEAD_BYTES,
    WITNESS_BYTES,
    Position,
    Positions,
    digest,
    head_of,
    key_of,
    load,
    rotation_age,
    save,
)
from producers.read.options import ReadOptions
from producers.read.results import Batch, Refusal, Tally
from producers.read.stream import Stream

# A server goes on writing to a rotated file until it has reopened its log, which may take hours. Such a file is closed
# once it has been quiet for a day, or sooner if it has been deleted or rotated again, or its last line has no end.
_LONGEST_QUIET_SECONDS = 86_400
_SUPERSEDED_SECONDS = 60
_QUIET_SECONDS = 5
_MOST_REMEMBERED = 10_000


class _File:
    """One open file. It stays the same file under whatever name it is given."""

    def __init__(self, name: str, path: str, options: ReadOptions, tally: Tally, resumed: Position | None) -> None:
        self.name = name
        self._descriptor = open_file(path)
        status = os.fstat(self._descriptor)
        self.inode = status.st_ino
        self.modified = status.st_mtime_ns
        self.head = head_of(self._descriptor)
        self.offset = 0
        self.truncated = self.ending = self.ended = False
        self._resumed = resumed if resumed and resumed.inode == self.inode else None
        self._first = self._last = b""
        self.stream = Stream(
            path, self._chunks(), options, tally, delivered=resumed.lines if resumed else 0, growing=True
        )
        self._batches = iter(self.stream)

    def drain(self) -> Iterator[Batch]:
        """The batches of what has been written since the last call."""
        for batch in self._batches:
            if batch is None:
                return
            yield batch
        self.ended = True

    def position(self) -> Position:
        if self._resumed and self.offset < self._resumed.size:
            return replace(self._resumed, lines=self.stream.delivered)
        head = (digest(self.head), len(self.head))
        return Position(key_of(self.name), self.inode, *head, self.offset, self.stream.delivered, digest(self._last))

    def is_finished(self, *, rotated_again: bool) -> bool:
        """Of a file that has lost its name: whether no more is likely to be written to it."""
        status = self.status()
        quiet = abs(time.time() - status.st_ctime)
        if not self._last.endswith(b"\n") and self._last:
            return quiet > _QUIET_SECONDS
        return quiet > (_SUPERSEDED_SECONDS if rotated_again or not status.st_nlink else _LONGEST_QUIET_SECONDS)

    def status(self) -> os.stat_result:
        return os.fstat(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)

    def _chunks(self) -> Iterator[bytes]:
        while True:
            data = b"" if self.truncated else self._read()
            if data:
                yield data
            elif self.ending:
                return
            if len(data) < CHUNK and not self.ending:
                yield b""

    def _read(self) -> bytes:
        data = os.pread(self._descriptor, CHUNK, self.offset)
        head = head_of(self._descriptor) if data and len(self.head) < HEAD_BYTES else self.head
        # Its size does not show that a file was truncated, if it has grown again since.
        first = os.pread(self._descriptor, len(self._first), 0)
        last = os.pread(self._descriptor, len(self._last), self.offset - len(self._last))
        if (first, last) != (self._first, self._last):
            self.truncated = True
            return b""
        self.head, self.offset = head, self.offset + len(data)
        self._first += data[: WITNESS_BYTES - len(self._first)]
        self._last = (self._last + data[-WITNESS_BYTES:])[-WITNESS_BYTES:]
        return data


class Follower:
    """Its batches never end. Each comes with its stream's format, and one is empty when there is nothing."""

    def __init__(self, paths: Sequence[str], options: ReadOptions, tally: Tally, store: Path | None) -> None:
        self._paths, self._options, self._tally, self._store = paths, options, tally, store
        self._names = _live_names(paths)
        self._files: list[_File] = []
        self._done: list[str] = []
        self._saved: Positions | None = None
        self._started = False

    def batches(self) -> Generator[tuple[str | None, Batch]]:
        try:
            self._start()
            while True:
                busy = False
                self._look_for_copies()
                for file in list(self._files):
                    for batch in self._drain(file):
                        busy = True
                        yield file.stream.format, batch
                busy |= self._look_round()
                if not busy:
                    yield None, Batch()
                    time.sleep(IDLE_SECONDS)
        finally:
            for file in self._files:
                file.close()

    @property
    def bytes_read(self) -> int:
        return sum(file.offset for file in self._files)

    def commit(self) -> None:
        positions = Positions([file.position() for file in self._files], self._done[-_MOST_REMEMBERED:])
        if self._store and self._started and positions != self._saved:
            save(self._store, positions)
            self._saved = positions

    def _start(self) -> None:
        saved = load(self._store) if self._store else None
        names = {key_of(name): name for name in self._names}
        if saved:
            self._done = list(saved.done)
            for position in saved.files:
                if position.name in names and position.head_bytes:
                    self._recover(names[position.name], position, among_live=True)
        else:
            for path in self._paths:
                self._open(next((name for name in self._names if rotation_age(path, name)), path), path)
            self._done = [digest(head) for name in self._names for _, head in self._unread(_rotations(name))]
        for name in self._names:
            self._catch_up(name)
        self._started = True

    def _drain(self, file: _File) -> Iterator[Batch]:
        try:
            yield from file.drain()
        except InputError as error:
            if not self._tally.used:
                raise
            # One unreadable file among a log's rotations does not end the run. It is left alone from here on.
            refusals = [Refusal(file.stream.source, str(error), b"")]
            self._tally.refuse(refusals)
            yield Batch(refusals=refusals)

    def _look_for_copies(self) -> None:
        """An empty file that was filled, copied and truncated between two looks shows it only by its date."""
        for file in [file for file in self._files if not file.offset]:
            status = file.status()
            if (status.st_size or status.st_mtime_ns != file.modified) and _inode_and_size(file.name)[0] == file.inode:
                file.modified = status.st_mtime_ns
                self._catch_up(file.name)
                self._files.remove(file)
                self._files.append(file)

    def _look_round(self) -> bool:
        """Close what is finished and open what is new. True if there may be more to read at once."""
        before = [(file, file.ending) for file in self._files]
        for file in list(self._files):
            live = _inode_and_size(file.name)
            if file.truncated and not file.ending:
                file.ending = True
                if self._recover(file.name, file.position(), among_live=False):
                    self._close(file)
            elif file.ended and (file.truncated or live[0] != file.inode):
                self._done.append(digest(file.head))
                self._close(file)
            elif live[0] != file.inode and (live[1] or not file.status().st_nlink):
                later = [other for other in self._files[self._files.index(file) + 1 :] if other.name == file.name]
                file.ending = file.is_finished(rotated_again=len(later) > 1)
        for name in filter(self._is_unopened, self._names):
            self._catch_up(name)
        return before != [(file, file.ending) for file in self._files]

    def _catch_up(self, name: str) -> None:
        """Open the rotations of `name` that came and went unseen, and then the file that has the name now."""
        with contextlib.suppress(InputError):
            for path, _ in self._unread(_rotations(name)):
                self._open(name, path)
        if self._is_unopened(name):
            try:
                self._open(name, name)
            except InputError:
                # A new log may get its permissions a moment after its name.
                if not self._started:
                    raise

    def _recover(self, name: str, position: Position, *, among_live: bool) -> bool:
        """Find what became of a file, and carry on in it."""
        fitting = []
        for path in (*_relatives(name), *[name] * among_live):
            inode = _inode_and_size(path)[0]
            same = inode == position.inode
            if inode in self._inodes() or (same and not position.is_within(path)):
                continue
            head = _head_at(path)
            if position.fits(head) and (same or digest(head) not in self._done):
                fitting.append((not same, path))
        if not fitting:
            self._tally.note(f"{name} was replaced after line {position.lines:,}, and no copy of the old file is there")
            return False
        self._open(name, min(fitting, key=lambda found: found[0])[1], position)
        return True

    def _unread(self, paths: list[str]) -> Iterator[tuple[str, bytes]]:
        for path in paths:
            if _inode_and_size(path)[0] not in self._inodes() and (head := _head_at(path)):
                known = digest(head) in self._done or any(file.head == head for file in self._files)
                if not known:
                    yield path, head

    def _is_unopened(self, name: str) -> bool:
        return _inode_and_size(name)[0] not in self._inodes() | {None}

    def _inodes(self) -> set[int | None]:
        return {file.inode for file in self._files if not file.truncated}

    def _open(self, name: str, path: str, resumed: Position | None = None) -> None:
        self._files.append(_File(name, path, self._options, self._tally, resumed))

    def _close(self, file: _File) -> None:
        self._files.remove(file)
        file.close()


def carry_on(paths: Sequence[str], sent: Sequence[Position]) -> Positions:
    """Where a new follower of these paths starts, so that it leaves out what was `sent` without following."""
    names = _live_names(paths)
    latest = {position.name: position for position in sent}
    files = [latest[name] for name in map(key_of, names) if name in latest]
    done = []
    for path in (path for name in names for path in _rotations(name)):
        head = _head_at(path)
        wanted = path in paths and not was_sent(path, sent)
        if not wanted and not any(position.fits(head) for position in files):
            done.append(digest(head))
    return Positions(files, done)


def position_after(path: str, lines: int) -> Position:
    """That of a file of which so many lines have been read."""
    head = _head_at(path)
    return Position(key_of(path), _inode_and_size(path)[0] or 0, digest(head), len(head), 0, lines)


def was_sent(path: str, sent: Sequence[Position]) -> bool:
    head = _head_at(path)
    return any(position.fits(head) for position in sent)


def _live_names(paths: Sequence[str]) -> list[str]:
    """Rotated files among the paths are read once. Following their names too would read every line again."""
    return [path for path in paths if not any(rotation_age(path, other) for other in paths)]


def _inode_and_size(path: str) -> tuple[int | None, int]:
    try:
        status = os.stat(path)
    except OSError:
        return None, 0
    return status.st_ino, status.st_size


def _head_at(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return head_of(file.fileno())
    except OSError:
        return b""


def _relatives(name: str) -> list[str]:
    """The files beside `name` that an old copy of it might be, the oldest first."""
    folder, base = os.path.split(name)
    try:
        entries = sorted(os.listdir(folder or "."))
    except OSError:
        return []
    paths = [os.path.join(folder, entry) for entry in entries if entry != base and os.path.splitext(base)[0] in entry]
    return sorted(filter(os.path.isfile, paths), key=lambda path: rotation_age(path, name) or (2, ""))


def _rotations(name: str) -> list[str]:
    return [path for path in _relatives(name) if rotation_age(path, name)]
