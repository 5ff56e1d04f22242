"""What one key has in one bucket, and the values that closed buckets give."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.engine.buckets.quiet import Label
from pipeline.engine.fields import Identity
from pipeline.engine.values import Values
from producers.read.column import Column

_Run = tuple[int, int, int, int]
"""A number of buckets, the first of them, the place of the event that closed them, and the bucket being closed."""


@dataclass(slots=True)
class Cell:
    label: Label
    events: int
    state: Any
    earlier: dict[str, float] = field(default_factory=dict)
    """By the length of its long events' lives: what they had in each bucket before this one."""


def add_lives(cell: Cell, events: list[tuple[float, int]]) -> None:
    for amount, length in events:
        cell.state += amount
        if length > 1:
            cell.earlier[str(length)] = cell.earlier.get(str(length), 0.0) + amount


class Closed:
    """Values of closed buckets, on their way out."""

    def __init__(self) -> None:
        self.identities: list[Identity] = []
        self.labels: list[Label] = []
        self.numbers: list[float] = []
        self.earlier: dict[int, list[tuple[int, float]]] = {}
        """By a value's place, its cell's `earlier`."""
        self.runs: list[int] = []
        """For each run of values, its number of keys and then its `_Run`."""

    def add(self, identities: list[Identity], labels: list[Label], numbers: list[float], run: _Run) -> None:
        """The same values for each bucket of a run."""
        buckets = run[0]
        self.identities += identities * buckets
        self.labels += labels * buckets
        self.numbers += numbers * buckets
        self.runs += len(identities), *run

    def backdate(self, at: int, cell: Cell) -> None:
        """For the value that will be so many places from the end."""
        if cell.earlier:
            self.earlier[len(self.numbers) + at] = [(int(length), amount) for length, amount in cell.earlier.items()]

    def take(self, every: float, key_width: int) -> Values:
        runs = np.array(self.runs, np.int64).reshape(-1, 5)
        lengths = runs[:, 0] * runs[:, 1]
        widths, _, firsts, places, closing = np.repeat(runs, lengths, axis=0).T.copy()
        buckets = firsts + (np.arange(len(places)) - np.repeat(np.cumsum(lengths) - lengths, lengths)) // widths
        values = Values(
            places,
            Column(self.identities),
            [Column([label[at] for label in self.labels]) for at in range(key_width)],
            buckets * float(every),
            np.array(self.numbers, np.float64),
            watermarks=np.maximum(buckets, closing) * float(every),
        )
        if self.earlier:
            values.lives = Column([self.earlier.get(at, ()) for at in range(len(places))])
        self.identities, self.labels, self.numbers, self.runs = [], [], [], []
        self.earlier = {}
        return values
