"""One key's labelled examples, from which its models are rebuilt."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import orjson

from pipeline.models.examples import Features, Label

Span = tuple[int, int]
"""Positions in the store, from the first up to but not including the second."""

_BLOCK = 100


class Example(NamedTuple):
    features: Features
    label: Label
    time: float
    number: int
    """Its place among the key's examples, with a label or not."""
    loss: float | None
    loss_number: int
    """How many losses the key had before it: the index that the monitor of the losses gives it."""


class Store:
    """Examples in numbered blocks. A full block is compressed and never changes, so it is saved only once."""

    def __init__(self, end: int = 0, blocks: dict[int, bytes] | None = None) -> None:
        self.end = end
        self._full = blocks or {}
        self._open = _unpack(self._full.pop(end // _BLOCK)) if end % _BLOCK else []
        self._changed: set[int] = set()

    @property
    def start(self) -> int:
        """The position from which every example is still here."""
        block = self.end // _BLOCK
        while block - 1 in self._full:
            block -= 1
        return block * _BLOCK

    def add(self, example: Example) -> bool:
        """Keep an example, and say whether it filled a block."""
        block = self.end // _BLOCK
        self._open.append(example)
        self._changed.add(block)
        self.end += 1
        if len(self._open) == _BLOCK:
            self._full[block], self._open = _pack(self._open), []
        return not self._open

    def read(self, *spans: Span) -> Iterator[Example]:
        for first, stop in spans:
            for block in range(first // _BLOCK, (stop + _BLOCK - 1) // _BLOCK):
                examples = self._open if block == self.end // _BLOCK else _unpack(self._full[block])
                yield from examples[max(first - block * _BLOCK, 0) : stop - block * _BLOCK]

    def keep_only(self, spans: Sequence[Span]) -> None:
        for block in list(self._full):
            if not any(first < (block + 1) * _BLOCK and stop > block * _BLOCK for first, stop in spans):
                del self._full[block]
                self._changed.add(block)

    def changes(self) -> dict[int, bytes | None]:
        """The blocks that changed since this was last called, with None for those that were dropped."""
        changed, self._changed = self._changed, set()
        last = self.end // _BLOCK
        return {block: _pack(self._open) if block == last else self._full.get(block) for block in changed}


def _pack(examples: list[Example]) -> bytes:
    return zlib.compress(orjson.dumps([[*example.features, *example[1:]] for example in examples]), 1)


def _unpack(block: bytes) -> list[Example]:
    rows = orjson.loads(zlib.decompress(block))
    return [Example(Features(numbers, categories), *rest) for numbers, categories, *rest in rows]
