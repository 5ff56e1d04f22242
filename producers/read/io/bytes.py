"""Streams of bytes, as iterators of chunks of bounded size. An empty chunk means that nothing has arrived just now."""

import bz2
import itertools
import lzma
import os
import re
import select
import stat
import sys
import time
import zlib
from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

import zstandard

from producers.errors import InputError

# Small enough for a chunk, its lines and their events to stay in the processor's cache.
CHUNK = 1 << 17
IDLE_SECONDS = 0.2
_TRICKLE = 4096
# zstd cannot be told to stop after so much output. It grows 32,768-fold at most, which makes this 8 MiB.
_ZSTD_SIP = 256

_OPENING = re.compile(
    rb"(?P<gzip>\x1f\x8b)"
    rb"|(?P<bzip2>BZh.(?:1AY&SY|\x17rE8P\x90))"
    rb"|(?P<xz>\xfd7zXZ\x00)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "gzip": lambda: zlib.decompressobj(31),
    "bzip2": bz2.BZ2Decompressor,
    "xz": lambda: lzma.LZMADecompressor(memlimit=1 << 28),
    "zstd": lambda: zstandard.ZstdDecompressor().decompressobj(),
}

_Idle = TypeVar("_Idle")


class Damaged(Exception):
    """The rest of a stream cannot be read. The message says why."""


def open_file(path: str) -> int:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if stat.S_ISDIR(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise InputError(f"{path} is a folder: name the files in it, as in {os.path.join(path, '*')}")
    return descriptor


def chunks_of(path: str, size: int = CHUNK) -> Generator[bytes]:
    """A file, a pipe, or stdin for "-"."""
    if path == "-" and sys.stdin is None:
        raise InputError("stdin is closed")
    descriptor = os.dup(sys.stdin.fileno()) if path == "-" else open_file(path)
    try:
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            yield from iter(lambda: os.read(descriptor, size), b"")
        else:
            yield from _as_it_arrives(descriptor)
    finally:
        os.close(descriptor)


def _as_it_arrives(descriptor: int) -> Iterator[bytes]:
    while True:
        data, wait = b"", IDLE_SECONDS
        while len(data) < CHUNK and select.select([descriptor], [], [], wait)[0]:
            if not (more := os.read(descriptor, CHUNK - len(data))):
                yield data
                return
            data, wait = data + more, 0
        yield data


def in_bulk(chunks: Iterator[bytes], wanted: Callable[[], int]) -> Iterator[bytes]:
    """Chunks joined up to the size that is `wanted` just then, for as long as they come in a flood."""
    held: list[bytes] = []
    size, since = 0, 0.0
    try:
        for chunk in chunks:
            since = since if held else time.monotonic()
            held.append(chunk)
            size += len(chunk)
            if size >= wanted() or len(chunk) < _TRICKLE or time.monotonic() - since > IDLE_SECONDS:
                whole, held, size = b"".join(held), [], 0
                yield whole
                if whole and not chunk:
                    yield chunk
    except Exception:
        # What came before the trouble is still good.
        yield from filter(None, [b"".join(held)])
        raise
    yield from filter(None, [b"".join(held)])


def peek(
    chunks: Iterator[bytes], enough: Callable[[bytes], bool], idle: _Idle
) -> Generator[_Idle, None, tuple[bytes, Iterator[bytes]]]:
    """Returns the stream's start and the whole stream. While it waits for `enough`, it yields `idle`."""
    head = b""
    for chunk in chunks:
        head += chunk
        if enough(head):
            break
        if not chunk:
            yield idle
    return head, itertools.chain([head] if head else [], chunks)


def compression_of(head: bytes) -> str | None:
    return found.lastgroup if (found := _OPENING.match(head)) else None


def decompressed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The stream itself if it is not compressed. Raises `Damaged` after giving all that can be read."""
    head, chunks = yield from peek(chunks, lambda head: len(head) >= 10 or b"\n" in head, b"")
    if (name := compression_of(head)) is None:
        yield from chunks
        return
    drain = _drain_zstd if name == "zstd" else _drain
    member = None
    for chunk in chunks:
        if not chunk:
            yield b""
        # Files may be joined end to end, and padded.
        while chunk := chunk if member else chunk.lstrip(b"\0"):
            member = member or _DECOMPRESSORS[name]()
            try:
                chunk = yield from drain(member, chunk)
            except (zlib.error, OSError, lzma.LZMAError, zstandard.ZstdError) as error:
                raise Damaged(f"the {name} data is damaged ({error})") from None
            member = None if member.eof else member
    if member:
        raise Damaged(f"the {name} data ends early: the file is cut short")


# Each of these yields all that `data` holds, and returns what is left of it after the end of a member.


def _drain(member: Any, data: bytes) -> Generator[bytes, None, bytes]:
    while not member.eof and (chunk := member.decompress(data, CHUNK)):
        yield chunk
        # Only zlib hands back the input that it has not used.
        data = getattr(member, "unconsumed_tail", b"")
    return bytes(member.unused_data)


def _drain_zstd(member: Any, data: bytes) -> Generator[bytes, None, bytes]:
    ready = bytearray()
    for at in range(0, len(data), _ZSTD_SIP):
        ready += member.decompress(data[at : at + _ZSTD_SIP])
        last = member.eof or at + _ZSTD_SIP >= len(data)
        while len(ready) >= CHUNK or (last and ready):
            yield bytes(ready[:CHUNK])
            del ready[:CHUNK]
        if member.eof:
            return bytes(member.unused_data) + data[at + _ZSTD_SIP :]
    return b""
