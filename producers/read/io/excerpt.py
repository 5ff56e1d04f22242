"""A few lines from all over a file, which show its order without the cost of reading it."""

import contextlib
import os
from collections.abc import Iterator

from producers.read.io.bytes import Damaged, chunks_of, compression_of, decompressed
from producers.read.results import MAX_BYTES

_PIECES = 64
_PIECE_BYTES = 512
# Enough for the titles and the header.
_HEAD_BYTES = 4096
_SMALL = 4 * _PIECES * _PIECE_BYTES


def excerpt(path: str, most_unpacked: float) -> bytes | None:
    """Its first lines, then lines at even steps. None if the file is small enough to read whole.

    A compressed file cannot be entered in the middle, so only its first `most_unpacked` bytes are looked at.
    """
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if compression_of(file.read(10)):
            with contextlib.closing(chunks_of(path)) as chunks:
                return _of_stream(decompressed(chunks), most_unpacked)
        if size <= _SMALL:
            return None
        file.seek(0)
        pieces = [file.read(_HEAD_BYTES) + file.readline(MAX_BYTES)]
        for step in range(1, _PIECES + 1):
            if (at := (size - _PIECE_BYTES) * step // _PIECES) > file.tell():
                file.seek(at)
                file.readline(MAX_BYTES)
                pieces.append(file.read(_PIECE_BYTES) + file.readline(MAX_BYTES))
    return b"".join(pieces)


def _of_stream(chunks: Iterator[bytes], most: float) -> bytes | None:
    pieces: list[bytes] = []
    seen, step, due = 0, 2 * _HEAD_BYTES, 0
    with contextlib.suppress(Damaged):
        for chunk in chunks:
            while due < seen + len(chunk):
                start = chunk.find(b"\n", due - seen) + 1 if due else 0
                end = chunk.find(b"\n", start + (_PIECE_BYTES if due else _HEAD_BYTES)) + 1
                pieces.append(chunk[start:end] if start or not due else b"")
                if len(pieces) > 2 * _PIECES:
                    pieces, step = pieces[::2], 2 * step
                due = max(due + step, seen + end)
            if (seen := seen + len(chunk)) > most:
                break
    return b"".join(pieces) if seen > _SMALL and pieces[0] else None
