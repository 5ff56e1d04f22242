"""Cutting lines into tokens, finding the distinct ones, and joining tokens into lines, over the raw bytes.

They are written for numba, and run only once compiled: see `tokens.compiling`. Indices are made unsigned, which spares
each load a test for a negative one.
"""

from typing import Any

from numpy import uint64, uintp
from numpy.typing import NDArray

Array = NDArray[Any]

_LINE_FEED, _SPACE, _QUOTE = b'\n "'
_NULL = int.from_bytes(b"null")
_BARE, _INSIDE_QUOTES = 1, 2
_AHEAD = 128
_ODD_FACTOR = uint64(0x9E3779B97F4A7C15)
_ALL_BITS = uint64(2**64 - 1)


def cut(
    data: Array, lines: int, before: Array, allowed: Array, most: Array, spans: Array, rows: Array, bare: Array
) -> int:
    """Match each line with the first template that fits it, and return how many lines had one.

    For each template and step, `before` has a text that 0 ends, `allowed` has 1 for each byte of the token (2 inside
    quotes), and `most` its greatest length. `rows` gets the lines' numbers, and `spans` each token's start and stop.
    `bare` is set for each step that has a token which is neither in quotes nor `null`.
    """
    start = at = fitted = 0
    for line in range(lines):
        for template in range(len(most)):
            at, fits, way = start, True, uintp(template)
            for number in range(most.shape[1]):
                step, place = uintp(number), 0
                while before[way, step, uintp(place)] == data[uintp(at)] != 0:
                    at += 1
                    place += 1
                first = at
                if data[uintp(at)] == _QUOTE and allowed[way, step, _SPACE] & _INSIDE_QUOTES:
                    at += 1
                    while allowed[way, step, data[uintp(at)]] & _INSIDE_QUOTES:
                        at += 1
                    fits = data[uintp(at)] == _QUOTE
                    at += fits
                else:
                    while allowed[way, step, data[uintp(at)]] & _BARE:
                        at += 1
                    word = 0
                    for letter in range(4 * (at - first == 4)):
                        word = word << 8 | data[uintp(first + letter)]
                    bare[step] |= word != _NULL
                spans[step, 0, uintp(fitted)] = first
                spans[step, 1, uintp(fitted)] = at
                if not fits or before[way, step, uintp(place)] != 0 or at - first > most[way, step]:
                    fits = False
                    break
            if fits and data[uintp(at)] == _LINE_FEED:
                rows[uintp(fitted)] = line
                fitted += 1
                break
        while data[uintp(at)] != _LINE_FEED:
            at += 1
        start = at + 1
    return fitted


def intern(data: Array, words: Array, spans: Array, seed: int, slots: Array, codes: Array, texts: Array) -> int:
    """Number the distinct tokens as they first come, copy each to `texts` as a line, and return the bytes copied.

    `words[at]` is the 8 bytes from `at`, little-endian. `slots` is a hash table of zeros, whose size is a power of 2.
    """
    distinct = copied = 0
    for row in range(len(codes)):
        if row & (_AHEAD - 1) == 0:
            # With no branch between these loads, the processor waits for memory once and not for each token.
            touched = 0
            for later in range(row, row + _AHEAD if row + _AHEAD < len(codes) else len(codes)):
                touched |= data[uintp(spans[1, uintp(later)])]
            texts[uintp(copied)] = touched
        start = spans[0, row]
        size = spans[1, row] - start
        whole = size & -8
        last_bytes = ~(_ALL_BITS << uint64(8 * (size & 7)))
        rest = words[uintp(start + whole)] & last_bytes
        mixed = (uint64(seed) ^ rest) * _ODD_FACTOR
        at = 0
        while at < whole:
            mixed = (mixed ^ (mixed >> uint64(29)) ^ words[uintp(start + at)]) * _ODD_FACTOR
            at += 8
        slot = ((mixed ^ (mixed >> uint64(29))) * _ODD_FACTOR) >> uint64(32)
        while True:
            slot &= uint64(len(slots) - 1)
            if slots[slot] == 0:
                slots[slot], codes[row] = row + 1, distinct
                distinct += 1
                at = 0
                while at < size:
                    texts[uintp(copied + at)] = data[uintp(start + at)]
                    at += 1
                texts[uintp(copied + size)] = _LINE_FEED
                copied += size + 1
                break
            seen = uintp(slots[slot] - 1)
            other = spans[0, seen]
            if spans[1, seen] - other == size and words[uintp(other + whole)] & last_bytes == rest:
                at = 0
                while at < whole and words[uintp(start + at)] == words[uintp(other + at)]:
                    at += 8
                if at == whole:
                    codes[row] = codes[seen]
                    break
            slot += uint64(1)
    return copied


def gather(data: Array, stops: Array, sizes: Array, numbers: Array, joined: Array) -> int:
    """Copy the pieces of `data` that have these numbers to `joined`, and return the bytes copied."""
    copied = 0
    for number in numbers:
        size = sizes[uintp(number)]
        start = stops[uintp(number)] - size
        for at in range(size):
            joined[uintp(copied + at)] = data[uintp(start + at)]
        copied += size
    return copied
