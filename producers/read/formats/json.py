"""JSON as logs have it: the usual flaws mended, and nesting limited."""

import re
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from typing import Any

import orjson

from producers.read.formats.fields import IN_QUOTES
from producers.read.results import MAX_BYTES, Unfit

MAX_DEPTH = 64
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"

_FLAW = re.compile(
    rf'(?P<text>"{IN_QUOTES}(?:"|\\?\Z))'
    r"|(?P<number>-?Infinity|NaN)"
    r"|(?P<nothing>:\s*+-?(?=\s*+[,}]))"
    r"|,(?=\s*+(?:[]}]|\Z))",
    re.DOTALL,
)
_FLAW_IN_TEXT = re.compile(
    r"(?P<bytes>(?>(?:\\x[0-9a-fA-F]{2})+))"
    r"|\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w"
    r"|(?P<half>\\u[dD][89a-fA-F]\w\w)"
    r"|\\."
    r"|(?P<control>[\x00-\x1f])"
)
_TO_BRACKET = re.compile(rb'(?>(?:[^]["{}]++|"%s")*)' % IN_QUOTES.encode(), re.DOTALL)
_DOCUMENT = re.compile(rb"\s*+(?:\[\s*+\{|\{[ \t\r]*+\n|\[\s*+(?:-?[\d.]++\s*+,|\]\s*+\Z))")


def loads(text: str) -> Any:
    """Raises `Unfit`. Mends nginx's \\x escapes and unquoted empty values, Python's NaN, and trailing commas."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg or "recursion" in error.msg:
            raise Unfit(_TOO_DEEP) from None
        try:
            return orjson.loads(_FLAW.sub(_mend, text))
        except orjson.JSONDecodeError:
            raise Unfit(f"not valid JSON at character {error.pos + 1}: {error.msg}") from None


def object_in(line: str) -> dict[str, Any]:
    """Empty if the line is no JSON object."""
    try:
        return dict(loads(line)) if line.startswith("{") else {}
    except Unfit:
        return {}


def dumps(value: Any) -> bytes:
    """A record of a typed format as JSON: decimals and lengths of time become numbers, and bytes text."""
    return orjson.dumps(value, _untyped, orjson.OPT_UTC_Z | orjson.OPT_NON_STR_KEYS)


def _untyped(value: Any) -> Any:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    return (
        float(value)
        if isinstance(value, Decimal)
        else value.total_seconds()
        if isinstance(value, timedelta)
        else str(value)
    )


def _mend(flaw: re.Match[str]) -> str:
    if flaw["text"]:
        return _FLAW_IN_TEXT.sub(_mend_text, flaw[0])
    return "null" if flaw["number"] else ":null" if flaw["nothing"] else ""


def _mend_text(flaw: re.Match[str]) -> str:
    if flaw["half"]:
        return "\ufffd"
    if flaw["bytes"]:
        return orjson.dumps(bytes.fromhex(flaw[0].replace("\\x", "")).decode(errors="backslashreplace")).decode()[1:-1]
    return f"\\u{ord(flaw[0]):04x}" if flaw["control"] else flaw[0]


def check_depth(objects: list[Any], brackets: int) -> None:
    """`brackets`, the number of { and [ in the objects' text, nearly always shows that there is no need to look."""
    if brackets - len(objects) < MAX_DEPTH:
        return
    level = objects
    for _ in range(MAX_DEPTH):
        inner = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
        if not level:
            return
    raise Unfit(_TOO_DEEP)


def is_document(head: bytes) -> bool:
    """Whether a file holds an array or indented objects, rather than an object a line."""
    return bool(_DOCUMENT.match(head))


def one_a_line(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Rewrite a JSON document, as it streams, with each item of its outer arrays on a line of its own."""
    depth, in_array, rest = 0, False, b""
    for chunk in chunks:
        data, at, pieces = rest + chunk, 0, []
        while found := _TO_BRACKET.match(data, at):
            between, bracket = found[0].translate(None, b"\r\n"), data[found.end() : found.end() + 1]
            pieces.append(between if depth else _bare_items(between))
            at = found.end()
            if bracket in (b"", b'"'):
                break
            at += 1
            if not depth and bracket == (b"]" if in_array else b"["):
                in_array = not in_array
                pieces.append(b"" if in_array else b"\n")
                continue
            depth = depth + 1 if bracket in b"[{" else max(depth - 1, 0)
            pieces.append(bracket)
            if not depth and not in_array:
                pieces.append(b"\n")
        rest = data[at:]
        if len(rest) > MAX_BYTES:
            # A text that never closes: hand it on, to be refused for its length.
            pieces.append(rest.translate(None, b"\r\n") + b"\n")
            depth, rest = 0, b""
        yield b"".join(pieces)
    yield rest


def _bare_items(between: bytes) -> bytes:
    return between.strip().replace(b",", b"\n")
