"""From bytes to lines of text, whatever the encoding and the line ends."""

import codecs
import functools
from collections.abc import Iterator

import numpy as np

from producers.read.results import MAX_BYTES

PADDING = b"\n" * 9
"""A line's end, and room for a kernel to read a word from there. It goes in while the lines are copied anyway."""

# What files are saved in today. Among all that it knows, chardet finds a rare one that fits a few words better.
_CODE_PAGES = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "koi8-r")
_CODE_PAGES_OF_ASIA = ("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949")
_UNICODE = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")


def _encoding_of(data: bytes, choices: tuple[str, ...]) -> str | None:
    import chardet

    return chardet.detect(data, include_encodings=choices, no_match_encoding=None, compat_names=False)["encoding"]


def unicode_form(head: bytes) -> str | None:
    """Of a file whose lines cannot be cut as they are, or that begins with a mark."""
    return _encoding_of(head, _UNICODE) if b"\0" in head[:400] or not head[:1].isascii() else None


def as_utf8(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for chunk in chunks:
        yield decoder.decode(chunk).encode(errors="replace")
    yield decoder.decode(b"", final=True).encode(errors="replace")


def record_text(value: bytes, encoding: str | None) -> str:
    """UTF-8 comes first whatever the source's encoding, since that is what `produce` sends."""
    if _is_utf8(value):
        return value.decode()
    return b"".join(as_utf8(iter([value]), encoding or "cp1252")).decode()


class Overlong(str):
    """The start of a line that is over the limit."""


class Lines:
    """Lines of UTF-8 that are still one run of bytes, with a line feed between them and `PADDING` after them."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.size = len(data) - len(PADDING)
        self._is_end = np.frombuffer(data, np.uint8, self.size) == ord("\n")
        self._count = int(np.count_nonzero(self._is_end)) + 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, at: int) -> str:
        return self.data[self._edges[at] + 1 : self._edges[at + 1]].decode().rstrip("\r")

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        return np.concatenate([[-1], np.flatnonzero(self._is_end), [self.size]])

    def around(self, byte: int) -> str:
        start = self.data.rfind(b"\n", 0, byte) + 1
        return self.data[start : self.data.find(b"\n", start)].decode().rstrip("\r")

    def may_pass(self, limit: int) -> bool:
        """Whether some line may be that long. Then some stretch of half the length has no line feed."""
        half = max(limit // 2, 1)
        return any(self.data.find(b"\n", at, at + half) < 0 for at in range(0, self.size - half + 1, half))

    def split(self) -> list[str]:
        return _split(self.data[: self.size].decode(), "\n")


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _split(text: str, end: str) -> list[str]:
    lines = text.split(end)
    return [line.rstrip("\r") for line in lines] if "\r" in text else lines


class Splitter:
    """Cuts a stream of UTF-8 into lines. It keeps at most one line's worth of bytes, given chunks under the limit."""

    def __init__(self, limit: int = MAX_BYTES) -> None:
        self._limit = limit
        self.lines = 0
        # The number of the first line that is not UTF-8, and what such lines are read as.
        self.first_stray: int | None = None
        self.code_page = "utf-8"
        self._tail = b""
        self._dropping = False
        self._end: bytes | None = None

    def feed(self, chunk: bytes) -> list[str]:
        """The lines that this chunk completes. Only the first can be `Overlong`."""
        # A file that was truncated under a writer starts with a hole.
        data = self._tail + chunk if self._tail or self._dropping else chunk.lstrip(b"\0")
        end = self._line_end(data)
        if self._dropping:
            _, ended, data = data.partition(end)
            self._dropping = not ended
        lines: list[str] = []
        if len(data) > self._limit and data.find(end, 0, self._limit + 1) < 0:
            lines.append(Overlong(data[:1000].decode(errors="replace")))
            self.lines += 1
            _, ended, data = data.partition(end)
            self._dropping = not ended
        whole, ended, self._tail = data.rpartition(end)
        return lines + self._split(whole, end) if ended else lines

    def feed_whole(self, chunk: bytes) -> Lines | None:
        """What `feed` would give, for a chunk of any size. If anything is unusual, None, and the chunk is not taken."""
        last = chunk.rfind(b"\n")
        if self._end != b"\n" or self._dropping or last < 0 or len(chunk) - last > self._limit or chunk[0] == 0:
            return None
        lines = Lines(b"".join([self._tail, memoryview(chunk)[:last], PADDING]))
        if lines.may_pass(self._limit) or not (lines.data.isascii() or _is_utf8(lines.data)):
            return None
        self._tail = chunk[last + 1 :]
        self.lines += len(lines)
        return Lines(lines.data.replace(b"\r\n", b"\n")) if b"\r" in lines.data else lines

    def finish(self) -> list[str]:
        """The last line, if no line end followed it."""
        tail, self._tail = self._tail.rstrip(b"\0\x1a"), b""
        return self._split(tail, self._end or b"\r") if tail else []

    def _line_end(self, data: bytes) -> bytes:
        """A lone carriage return ends lines only in a file that has no line feeds."""
        if self._end is None:
            self._end = b"\n" if b"\n" in data else b"\r" if data.count(b"\r") > 2 else None
        return self._end or b"\n"

    def _split(self, data: bytes, end: bytes) -> list[str]:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = end.decode().join(self._with_strays(data.split(end)))
        lines = _split(text, end.decode())
        self.lines += len(lines)
        return lines

    def _with_strays(self, lines: list[bytes]) -> Iterator[str]:
        """A scanner's junk in one line of a log must not garble the others."""
        if self.first_stray is None:
            strays = [line for line in lines if not _is_utf8(line)]
            self.first_stray = self.lines + lines.index(strays[0]) + 1
            self.code_page = _encoding_of(b"\n".join(strays), _CODE_PAGES + _CODE_PAGES_OF_ASIA) or self.code_page
        return (record_text(line, self.code_page) for line in lines)
