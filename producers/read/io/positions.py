"""Where a follower has got to, and how it knows a file again after it is renamed, copied or compressed."""

import hashlib
import itertools
import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path

import orjson

from producers.errors import InputError
from producers.read.io.bytes import Damaged, decompressed

VERSION = 2
HEAD_BYTES = 4096
WITNESS_BYTES = 512
_PACKED = r"(?:\.(?:gz|zst|bz2|xz))?"


@dataclass(frozen=True)
class Position:
    name: str  # the path that is followed; the file may since have another
    inode: int
    head: str  # the digest of its first `head_bytes`
    head_bytes: int
    size: int
    lines: int
    tail: str | None = None  # the digest of the bytes just before `size`; version 1 has none

    def fits(self, head: bytes) -> bool:
        """Whether a file that begins so is this one, or a copy of it."""
        return digest(head[: self.head_bytes]) == self.head

    def is_within(self, path: str) -> bool:
        """Whether the file still ends what was read as it did. One that was truncated and has regrown does not."""
        start = max(self.size - WITNESS_BYTES, 0)
        try:
            with open(path, "rb") as file:
                last = os.pread(file.fileno(), self.size - start, start)
        except (OSError, OverflowError):
            return False
        return len(last) == self.size - start and self.tail in (None, digest(last))


@dataclass(frozen=True)
class Positions:
    files: list[Position]
    # The digests of the heads of rotated files that need no reading.
    done: list[str]


def digest(head: bytes) -> str:
    return hashlib.sha256(head).hexdigest()[:32]


def head_of(descriptor: int) -> bytes:
    """A file's first bytes, as they were before any compression."""
    pieces = (os.pread(descriptor, 1 << 16, at) for at in itertools.count(0, 1 << 16))
    head = b""
    try:
        for chunk in decompressed(itertools.takewhile(bool, pieces)):
            if len(head := (head + chunk).lstrip(b"\0")) >= HEAD_BYTES:
                break
    except Damaged:
        pass
    return head[:HEAD_BYTES]


def rotation_age(path: str, name: str) -> tuple[int, str] | None:
    """If `path` is named like a rotated `name`, a key that puts the oldest first."""
    if os.path.dirname(path) != os.path.dirname(name):
        return None
    base = os.path.basename(name)
    stem, suffix = map(re.escape, os.path.splitext(base))
    after_name = rf"{stem}{suffix}[._-](\d[\d._T-]*?)"
    before_suffix = rf"{stem}(?:\.(\d+)|[._-](\d{{4}}-?\d\d[\w.-]*?)){suffix}"
    found = re.fullmatch(rf"(?:{after_name}|{before_suffix}){_PACKED}", os.path.basename(path))
    if found is None:
        return None
    mark = found[1] or found[2] or found[3]
    return (-int(mark), "") if mark.isdecimal() and len(mark) < 5 else (1, mark)


def load(path: Path) -> Positions | None:
    try:
        stored = orjson.loads(path.read_bytes())
        if stored["version"] > VERSION:
            raise InputError(f"{path} was written by a newer Driftline (version {stored['version']}): upgrade this one")
        files = [Position(**entry) for entry in stored["files"]]
        if any(type(number) is not int for at in files for number in (at.inode, at.head_bytes, at.size, at.lines)):
            raise TypeError
        return Positions(files, list(map(str, stored["done"])))
    except FileNotFoundError:
        return None
    except (orjson.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged: delete it to read the files again from their start") from None


def save(path: Path, positions: Positions) -> None:
    """Whole or not at all, whenever the power fails."""
    draft = path.with_name(path.name + ".new")
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("wb") as file:
        file.write(orjson.dumps({"version": VERSION, **asdict(positions)}))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def key_of(path: str) -> str:
    """An absolute path as text that JSON can hold."""
    return os.fsencode(os.path.abspath(path)).decode(errors="backslashreplace")
