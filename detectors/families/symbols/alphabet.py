"""Symbols as kernels see them: a stable hash of each one's text, and a bounded table of their names."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import orjson
from numpy.typing import NDArray

from detectors.core.inputs import Coded
from detectors.core.kernel import kernel
from detectors.core.random import mix

Array = NDArray[Any]
# In a kernel `int` leaves an unsigned number unsigned.
signed = cast(Callable[[Any], int], np.int64)

NAME_BYTES = 94
ENTRY = np.dtype(
    [("hash", "u8"), ("weight", "u4"), ("hits", "u4"), ("length", "u1"), ("whole", "?"), ("text", "u1", NAME_BYTES)]
)
"""`hits` counts a symbol since it took the entry; `weight` adds what it inherited. `whole` marks an int."""

FADE_EVERY = 16_384
_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


class Symbols(NamedTuple):
    """A batch. The text of symbol `i` begins at `starts[i]`, and a NUL or the end of `text` ends it."""

    hashes: Array
    starts: Array
    text: bytes
    whole: Array


def symbols(values: Any, taker: str) -> Symbols:
    """Hash a batch, or raise `ValueError`. A whole number and its digits are the same symbol."""
    if isinstance(values, Coded):
        hashes, starts, text, whole = symbols(values.distinct, taker)
        return Symbols(hashes.take(values.codes), starts.take(values.codes), text, whole.take(values.codes))
    if isinstance(values, np.ndarray) and values.dtype == np.uint64 and values.ndim == 1:
        digits = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
        return hashed(digits[1:-1].replace(b",", b"\0"), np.ones(len(values), np.bool_))
    if isinstance(values, np.ndarray):
        values = values.tolist()
    try:
        whole = np.zeros(len(values), np.bool_)
    except TypeError:
        raise ValueError(f"{taker} a sequence of strings or whole numbers, not {values!r:.60}") from None
    try:
        joined = "\0".join(values)
    except TypeError:
        if set(map(type, values)) == {int}:
            whole[:] = True
            values = list(map(str, values))
        else:
            whole[:] = [not isinstance(value, str) for value in values]
            values = [_text(value, taker) for value in values]
        joined = "\0".join(values)
    batch = hashed(joined.encode(errors="backslashreplace"), whole)
    if len(values) and batch.starts[-1] <= len(batch.text):  # one of them holds a NUL
        return symbols([value.replace("\0", "\N{SYMBOL FOR NULL}") for value in values], taker)._replace(whole=whole)
    return batch


def hashed(text: bytes, whole: Array) -> Symbols:
    """A symbol for each item of `whole`, from their texts with a NUL between them."""
    hashes = np.empty(len(whole), np.uint64)
    starts = np.zeros(len(whole) + 1, np.int64)
    _hash(text, hashes, starts)
    return Symbols(hashes, starts, text, whole)


def _text(value: Any, taker: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Integral | np.bool_) or (
        isinstance(value, float | np.floating) and math.isfinite(value) and value == int(value)
    ):
        return str(int(value))
    raise ValueError(f"{taker} strings or whole numbers, not {value!r:.60}")


@kernel
def _hash(text: bytes, hashes: Array, starts: Array) -> None:
    at = 0
    for number in range(len(hashes)):
        word = _FNV_START
        while at < len(text) and text[np.uintp(at)] != 0:
            word = (word ^ np.uint64(text[np.uintp(at)])) * _FNV_PRIME
            at += 1
        at += 1
        # 0 marks an empty place in every table.
        hashes[number] = max(mix(word), np.uint64(1))
        starts[number + 1] = at


@kernel
def find(alphabet: Array, symbol: np.uint64) -> int:
    """The place of the symbol, or else the first empty one, or else -1."""
    for place in range(len(alphabet)):
        if alphabet[place]["hash"] == symbol or alphabet[place]["hash"] == 0:
            return place
    return -1


@kernel
def note(entry: Any, batch: Symbols, at: int) -> None:
    """Count the symbol `at` in an entry, which it takes over if it is another's."""
    if entry["hash"] != batch.hashes[at]:
        start = batch.starts[at]
        length = 0
        while length <= NAME_BYTES and start + length < len(batch.text) and batch.text[start + length]:
            length += 1
        entry["hash"], entry["hits"], entry["whole"] = batch.hashes[at], 0, batch.whole[at]
        entry["length"] = length
        for offset in range(min(length, NAME_BYTES)):
            entry["text"][offset] = batch.text[start + offset]
    entry["weight"] += 1
    entry["hits"] += 1


@kernel
def remember(alphabet: Array, batch: Symbols, at: int) -> None:
    """Space-Saving (Metwally et al., 2005), in sets of eight: a new symbol replaces the lightest of its set."""
    symbol = batch.hashes[at]
    first = 8 * signed((symbol >> np.uint64(40)) & np.uint64(len(alphabet) // 8 - 1))
    chosen = first
    for place in range(first, first + 8):
        if alphabet[place]["hash"] == symbol:
            chosen = place
            break
        if alphabet[place]["weight"] < alphabet[chosen]["weight"]:
            chosen = place
    note(alphabet[chosen], batch, at)


@kernel
def fade(alphabet: Array) -> None:
    for entry in alphabet:
        entry["weight"] -= entry["weight"] // 2
        entry["hits"] -= entry["hits"] // 2


def heaviest(alphabet: Array, size: int) -> Array:
    """A table for `remember`, of `size` entries (a power of two), with the commonest symbols of another table."""
    sets = np.zeros((size // 8, 8), ENTRY)
    homes = alphabet["hash"] >> np.uint64(40) & np.uint64(len(sets) - 1)
    for home, entries in enumerate(sets):
        kept = alphabet[(homes == home) & (alphabet["hash"] != 0)]
        entries[: len(kept)] = kept[np.argsort(kept["weight"], kind="stable")[::-1][:8]]
    return sets.reshape(-1)


def name(entry: Any) -> str | int:
    """The symbol itself. A long one is clipped, and ends in a little of its hash to tell it from its like."""
    text: str = entry["text"][: entry["length"]].tobytes().decode(errors="ignore")
    if entry["length"] > NAME_BYTES:
        return f"{text}…{int(entry['hash']) % 16**5:05x}"
    return int(text) if entry["whole"] and abs(int(text)) < 2**63 else text
