"""Writing to the terminal. Data goes to stdout, messages to stderr, and users' text never acts as a control code."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import orjson

COMPILING = "compiling for this machine, which takes 10 to 20 seconds on first use"

# Control characters, line separators, the bidirectional overrides, and surrogates, which cannot be encoded.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# JSON escapes the first 32 by itself.
_UNSAFE_IN_JSON = re.compile(rb"\x7f|\xc2[\x80-\x9f]|\xe2\x80[\xa8-\xae]|\xe2\x81[\xa6-\xa9]")


def printable(text: object) -> str:
    """`text` on one line, with anything that a terminal would act on spelled out."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def say(message: str) -> None:
    """One line on stderr."""
    print(printable(message), file=sys.stderr, flush=True)


def show(line: str = "") -> None:
    """One line for a person on stdout."""
    print(printable(line), flush=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns on stdout."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def show_json(objects: Iterable[Any]) -> None:
    """JSON Lines on stdout."""
    show_json_text(b"".join([orjson.dumps(item, option=orjson.OPT_APPEND_NEWLINE) for item in objects]))


def show_json_text(data: bytes) -> None:
    if not data.isascii() or b"\x7f" in data:
        data = _UNSAFE_IN_JSON.sub(lambda found: b"\\u%04x" % ord(found[0].decode()), data)
    sys.stdout.flush()
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
