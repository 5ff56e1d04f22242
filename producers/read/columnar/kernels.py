"""Cutting lines into tokens, finding the distinct ones, and joining tokens into lines, over the raw bytes.

They are written for numba, and run only once compiled: see `tokens.compiling`. Indices are made unsigned, which spares
each load a test for a negative one.
"""

from typing import Any

from numpy import uint64, uintp
from numpy.typing import NDArray

Array = NDArray[Any]

_LINE_FEED, _SPACE, _QUOTE = b'\n "'
_NULL = int.from_bytes(b"null", "little")
_BARE, _INSIDE_QUOTES = 1, 2
_FIRST_FACTOR = uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = uint64(0x94D049BB133111EB)
_NEXT_KEY = uint64(0x9E3779B97F4A7C15)
_ALL_BITS = uint64(2**64 - 1)


def cut(
    data: Array,
    words: Array,
    lines: int,
    before: Array,
    allowed: Array,
    sizes: Array,
    seed: int,
    spans: Array,
    hashes: Array,
    rows: Array,
    bare: Array,
) -> int:
    """Match each line with the first template that fits it, and return how many lines had one.

    `words[at]` is the 8 bytes from `at`, little-endian. For each template and step, `before` has a text as such words,
    `allowed` has 1 for each byte of the token (2 inside quotes), and `sizes` the text's length and the token's most.
    `rows` gets the lines' numbers, `spans` each token's start and stop, and `hashes` 64 bits that stand for it.
    `bare` is set for each step that has a token which is neither in quotes nor `null`.
    """
    start = at = fitted = 0
    for line in range(lines):
        for template in range(len(sizes)):
            at = start
            way = uintp(template)
            fits = True
            for number in range(sizes.shape[1]):
                step = uintp(number)
                first = at + sizes[way, step, 0]
                place = 0
                while first - at >= 8 and words[uintp(at)] == before[way, step, uintp(place)]:
                    at += 8
                    place += 1
                rest = words[uintp(at)] & ~(_ALL_BITS << uint64(8 * ((first - at) & 7)))
                if first - at >= 8 or rest != before[way, step, uintp(place)]:
                    fits = False
                    break
                at = first
                if data[uintp(at)] == _QUOTE and allowed[way, step, _SPACE] & _INSIDE_QUOTES:
                    at += 1
                    while allowed[way, step, data[uintp(at)]] & _INSIDE_QUOTES:
                        at += 1
                    fits = data[uintp(at)] == _QUOTE
                    at += fits
                else:
                    while allowed[way, step, data[uintp(at)]] & _BARE:
                        at += 1
                    if not bare[step]:
                        bare[step] = (at - first != 4) | (words[uintp(first)] & uint64(0xFFFFFFFF) != _NULL)
                if not fits or at - first > sizes[way, step, 1]:
                    fits = False
                    break
                spans[step, uintp(fitted), 0] = first
                spans[step, uintp(fitted), 1] = at
                key = uint64(seed)
                # Most tokens are one word, which can stand for itself.
                hashed = words[uintp(first)] << uint64(8 * max(first + 8 - at, 0)) if first < at else uint64(0)
                first += 8
                while first < at:
                    word = (words[uintp(first)] << uint64(8 * max(first + 8 - at, 0))) ^ key
                    word = (word ^ (word >> uint64(30))) * _FIRST_FACTOR
                    word = (word ^ (word >> uint64(27))) * _SECOND_FACTOR
                    hashed += word ^ (word >> uint64(31))
                    key += _NEXT_KEY
                    first += 8
                hashes[step, uintp(fitted)] = hashed
            if fits and data[uintp(at)] == _LINE_FEED:
                rows[uintp(fitted)] = line
                fitted += 1
                break
        while data[uintp(at)] != _LINE_FEED:
            at += 1
        start = at + 1
    return fitted


def intern(
    words: Array, spans: Array, hashes: Array, seed: int, slots: Array, codes: Array, firsts: Array, text: Array
) -> int:
    """Number the distinct tokens as they first come, copy each to `text` as a line, and return the bytes copied.

    `slots` is a hash table of zeros, whose size is a power of 2. `text` is words, as `words` is.
    """
    distinct = 0
    for row in range(len(codes)):
        word = (hashes[row] ^ uint64(seed)) * _FIRST_FACTOR
        slot = ((word ^ (word >> uint64(32))) * _SECOND_FACTOR >> uint64(32)) & uint64(len(slots) - 1)
        while slots[slot] and hashes[uintp(firsts[uintp(slots[slot] - 1)])] != hashes[row]:
            slot = (slot + uint64(1)) & uint64(len(slots) - 1)
        if not slots[slot]:
            firsts[uintp(distinct)] = row
            distinct += 1
            slots[slot] = distinct
        codes[row] = slots[slot] - 1
    copied = 0
    for code in range(distinct):
        start = spans[uintp(firsts[code]), 0]
        size = spans[uintp(firsts[code]), 1] - start
        for at in range(0, size, 8):
            text[uintp(copied + at)] = words[uintp(start + at)]
        text[uintp(copied + size)] = _LINE_FEED
        copied += size + 1
    return copied


def gather(words: Array, stops: Array, sizes: Array, numbers: Array, joined: Array) -> int:
    """Copy the pieces that have these numbers to `joined`, and return the bytes copied. Both texts are as words."""
    copied = 0
    for number in numbers:
        size = sizes[uintp(number)]
        start = stops[uintp(number)] - size
        for at in range(0, size, 8):
            joined[uintp(copied + at)] = words[uintp(start + at)]
        copied += size
    return copied
