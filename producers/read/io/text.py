"""From bytes to lines of text, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from producers.read.results import MAX_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Each byte that is not UTF-8, by the surrogate that Python's decoder leaves for it.
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Western languages seldom have so many accents together. Other scripts have little else.
_OTHER_SCRIPT = re.compile(rb"(?>(?:[\x80-\xff][\x40-\x7e]?){4,})|[\x80-\xff]{3}")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_CODE_PAGES = ["cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "koi8_r", "euc_jp"]


def _marked_encoding(head: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)


def find_encoding(head: bytes) -> str | None:
    """The encoding that a file's start shows, unless that is plain UTF-8."""
    pairs = min(len(head), 400) // 2
    if pairs >= 4 and _marked_encoding(head) is None:
        even, odd = head[: 2 * pairs : 2].count(0), head[1 : 2 * pairs : 2].count(0)
        if min(even, odd) == 0 and max(even, odd) > 0.7 * pairs:
            return "utf-16-le" if odd else "utf-16-be"
    return _marked_encoding(head)


def guess_code_page(head: bytes) -> str | None:
    """For text that is plainly neither UTF-8 nor cp1252. The junk that scanners leave in a log is not text."""
    if head.isascii():
        return None
    lines = [line for line in head.split(b"\n")[:-1] if not line.isascii()]
    stray = b"\n".join(line for line in lines if line.decode(errors="ignore").encode() != line)
    if 2 * len(stray) <= sum(map(len, lines)) or _CONTROL.search(stray):
        return None
    if 2 * _high_bytes(b"".join(_OTHER_SCRIPT.findall(stray))) <= _high_bytes(stray):
        return None
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff ]*+", stray))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else None


def _high_bytes(data: bytes) -> int:
    return len(data.translate(None, bytes(range(128))))


def as_utf8(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for chunk in chunks:
        yield decoder.decode(chunk).encode(errors="replace")
    yield decoder.decode(b"", final=True).encode(errors="replace")


def _with_stray_bytes(data: bytes) -> str:
    return data.decode(errors="surrogateescape").translate(_AS_CP1252)


def record_text(value: bytes, encoding: str | None) -> str:
    """UTF-8 comes first whatever the source's encoding, since that is what `produce` sends."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        encoding = _marked_encoding(value) or encoding
    try:
        return (
            value.decode(encoding, "replace").encode(errors="replace").decode()
            if encoding
            else _with_stray_bytes(value)
        )
    except UnicodeError:
        return _with_stray_bytes(value)


def gathered(chunks: Iterator[bytes], limit: int) -> Iterator[bytes]:
    """Chunks joined up to a line's end, so that a very long line is not copied once for each of them."""
    held = bytearray()
    for chunk in chunks:
        held += chunk
        if not chunk or b"\n" in chunk or len(held) > limit:
            yield bytes(held)
            held.clear()
    yield bytes(held)


class Overlong(str):
    """The start of a line that is over the limit."""


class Lines:
    """Lines of UTF-8 that are still one run of bytes, with a line feed between them."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._edges = np.concatenate([[-1], np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")), [len(data)]])

    def __len__(self) -> int:
        return len(self._edges) - 1

    def __getitem__(self, at: int) -> str:
        return self.data[self._edges[at] + 1 : self._edges[at + 1]].decode().rstrip("\r")

    @property
    def longest(self) -> int:
        return int(np.diff(self._edges).max()) - 1

    def split(self) -> list[str]:
        return _split(self.data.decode(), "\n")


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
        self.first_stray: int | None = None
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
            lines.append(Overlong(_with_stray_bytes(data[:1000])))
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
        lines = Lines(b"".join([self._tail, memoryview(chunk)[:last]]))
        if lines.longest > self._limit or not (lines.data.isascii() or _is_utf8(lines.data)):
            return None
        self._tail = chunk[last + 1 :]
        self.lines += len(lines)
        return Lines(lines.data.replace(b"\r\n", b"\n").removesuffix(b"\r")) if b"\r" in lines.data else lines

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
        except UnicodeDecodeError as error:
            self.first_stray = self.first_stray or self.lines + data.count(end, 0, error.start) + 1
            text = _with_stray_bytes(data)
        lines = _split(text, end.decode())
        self.lines += len(lines)
        return lines
