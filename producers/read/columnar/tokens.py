"""Cuts lines into tokens by templates: with a pattern, or with a kernel once there is enough input to pay for it."""

import functools
import math
import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from producers.read.column import Column, Places, Texts, encode_hashable
from producers.read.columnar import kernels
from producers.read.io.text import PADDING

ODD: Any = object()
"""In the place of a token's value: its lines must be read one at a time."""

# Tokens are told apart by a 64-bit hash. With this key, no log can be made to give two the same.
_SEED = secrets.randbits(62)
_QUOTED = r"[ !#-\[\]-~]"


class Step(NamedTuple):
    """A fixed text, and then a token: all the characters that follow and are of a class, perhaps none."""

    before: str
    name: str
    allowed: str
    """The inside of a pattern's brackets. Only ASCII counts, and it must hold no line feed or NUL."""
    most: int = 1 << 16
    may_be_quoted: bool = False
    """Whether the token may instead be a JSON string with no escapes."""


Template = Sequence[Step]


class _Compiling:
    """Loading or compiling the kernels is paid once for the process, and only some commands gain. So those ask."""

    def __init__(self) -> None:
        self._due = math.inf

    def after(self, size: float, compiler: Callable[[Any], Any], known: int | None = None) -> None:
        """Use the kernels once so many bytes have been cut, or at once if the input is `known` to be larger.

        `compiler` is the decorator `kernel`, which belongs to a package that this one may not import.
        """
        self._due = 0 if known and known > size else size
        self.cut, self.intern, self.gather = _compiled(compiler)

    @property
    def on(self) -> bool:
        return self._due <= 0

    def rehearse(self) -> None:
        """Cut a line, so that the kernels are compiled if they are on."""
        Cutter([Step("", "word", "a-z")]).cut(b"a" + PADDING, 1).texts("word")

    def count(self, size: int) -> None:
        self._due -= size


compiling = _Compiling()


@functools.cache
def _compiled(compiler: Callable[[Any], Any]) -> list[Callable[..., int]]:
    return list(map(compiler, (kernels.cut, kernels.intern, kernels.gather)))


class Tokens:
    """Of the lines that fit a template. `rows` are their numbers, and `good` marks those with no `ODD` token so far."""

    def __init__(self, rows: Places, texts: Callable[[str], Texts], strings: Sequence[str] = ()) -> None:
        """`strings` names the steps whose tokens are all known to be JSON strings, or null."""
        self.rows = rows
        self.texts = functools.cache(texts)
        self.all_fit = functools.cache(functools.partial(_all_fit, self.texts))
        """Whether each token of a step fits a pattern."""
        self.strings = strings
        self.good = np.ones(len(rows), np.bool_)

    def checked(self, column: Column, instead: Any = None) -> Column:
        if ODD not in column.values:
            return column
        self.good &= np.array([value is not ODD for value in column.values])[column.codes]
        return column.each(lambda value: instead if value is ODD else value)

    def read(self, name: str, value_of: Callable[[str], Any], instead: Any = None) -> Column:
        """`value_of` is called once for each distinct token."""
        return self.checked(self.texts(name).each(value_of), instead)

    def parsed(self, name: str, form: str, number: Callable[[str], Any], missing: Mapping[str, Any]) -> Column:
        """For numbers, of which many differ. A token that is not `missing` must fit the pattern `form`."""
        column = self.texts(name)
        if self.all_fit(name, "|".join([form, *map(re.escape, missing)])):
            return column.each(lambda text: missing[text] if text in missing else number(text))
        fits = re.compile(form).fullmatch
        return self.read(name, lambda text: missing[text] if text in missing else number(text) if fits(text) else ODD)


def _all_fit(texts: Callable[[str], Texts], name: str, form: str) -> bool:
    return bool(re.fullmatch(f"(?>(?:(?:{form})\n)*)", texts(name).lines))


def floats(column: Column) -> NDArray[np.float64]:
    """NaN for None."""
    return np.array(column.values, np.float64).take(column.codes)


class Cutter:
    """A template must fit a whole line. The `other` has the same names for its steps, and fits other lines."""

    def __init__(self, template: Template, other: Template | None = None) -> None:
        self._templates = [template, other] if other else [template]
        self._steps = {step.name: at for at, step in enumerate(template)}

    def cut(self, data: bytes, lines: int) -> Tokens:
        """`data` is so many lines, with a line feed between them and `PADDING` after them."""
        if compiling.on:
            return self._by_kernel(data, lines)
        tokens = self._by_pattern(data)
        compiling.count(len(data) * len(tokens.rows) // lines)
        return tokens

    def _by_pattern(self, data: bytes) -> Tokens:
        """Splitting gives all the tokens in one list: for each line, each step's and the line itself if it is unfit."""
        width = len(self._steps) + 2
        first, other = self._patterns[0], self._patterns[-1]
        flat = first.split(data.removesuffix(PADDING[1:]).decode("latin-1"))
        unfit = flat[width - 1 :: width]
        missed = [] if unfit.count(None) == len(unfit) else [at for at, line in enumerate(unfit) if line]
        fits = np.ones(len(unfit), np.bool_)
        for at in missed:
            found = other.match(unfit[at])
            assert found
            flat[at * width + 1 : (at + 1) * width] = found.groups()
            fits[at] = found.lastindex != width - 1
        if 2 * len(missed) > len(unfit):
            self._patterns = self._patterns[::-1]

        def distinct(name: str) -> Texts:
            column = flat[self._steps[name] + 1 :: width]
            return _distinct(list(compress(column, fits.tolist())) if missed else column)

        return Tokens(np.flatnonzero(fits), distinct)

    @functools.cached_property
    def _patterns(self) -> list[re.Pattern[str]]:
        """The one that fits most lines comes first."""
        return [re.compile(f"{''.join(map(_pattern, template))}\\n|(.*+\\n)", re.ASCII) for template in self._templates]

    def _by_kernel(self, data: bytes, lines: int) -> Tokens:
        padded = np.frombuffer(data, np.uint8)
        words = words_of(padded)
        spans = np.empty((len(self._steps), lines, 2), np.int32)
        hashes = np.empty((len(self._steps), lines), np.uint64)
        rows = np.empty(lines, np.intp)
        bare = np.zeros(len(self._steps), np.bool_)
        fitted = compiling.cut(padded, words, lines, *self._tables, _SEED, spans, hashes, rows, bare)

        def distinct(name: str) -> Texts:
            step = self._steps[name]
            slots = np.zeros(2 << fitted.bit_length(), np.int32)
            codes, firsts = np.empty((2, fitted), np.intp)
            text = np.empty(len(padded), np.uint8)
            size = compiling.intern(words, spans[step], hashes[step], _SEED, slots, codes, firsts, words_of(text))
            return Texts(str(text[:size].data, "ascii"), int(codes.max(initial=-1)) + 1, codes)

        return Tokens(rows[:fitted], distinct, [name for name, at in self._steps.items() if not bare[at]])

    @functools.cached_property
    def _tables(self) -> tuple[NDArray[np.uint64], NDArray[np.uint8], NDArray[np.int64]]:
        def of_steps(entry: Callable[[Step], Any], kind: Any) -> Any:
            return np.array([list(map(entry, template)) for template in self._templates], kind)

        width = max(len(step.before.encode()) for template in self._templates for step in template) // 8 * 8 + 8
        return (
            of_steps(lambda step: np.frombuffer(step.before.encode().ljust(width, b"\0"), "<u8"), np.uint64),
            of_steps(lambda step: _bytes_in(_class(step)) + 2 * step.may_be_quoted * _bytes_in(_QUOTED), np.uint8),
            of_steps(lambda step: (len(step.before.encode()), step.most), np.int64),
        )


def words_of(data: NDArray[np.uint8]) -> NDArray[np.uint64]:
    """The 8 bytes from each place on."""
    return np.ndarray(len(data) - 7, "<u8", data, strides=(1,))


def _distinct(texts: list[str]) -> Texts:
    column = encode_hashable(texts)
    return Texts("\n".join([*column.values, ""]), column.width, column.codes)


def _class(step: Step) -> str:
    return f"[{step.allowed}]" if step.allowed else r"[^\s\S]"


def _pattern(step: Step) -> str:
    plain = f"{_class(step)}{{0,{step.most}}}+" if step.allowed else ""
    quoted = f'"{_QUOTED}{{0,{step.most - 2}}}+"|' * step.may_be_quoted
    return f"{re.escape(step.before)}({quoted}{plain})"


@functools.cache
def _bytes_in(characters: str) -> NDArray[np.bool_]:
    return np.isin(np.arange(256), list(b"".join(re.findall(characters.encode(), bytes(range(128))))))
