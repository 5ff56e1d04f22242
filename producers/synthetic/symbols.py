"""Streams of symbols: Zipf (Muthukrishnan, van den Berg and Wu) and Markov sessions (Yang and Wang)."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted, Scenario
from producers.synthetic.sessions import Visitors, stationary
from producers.synthetic.settings import choice, setting

_AT = "the share of the stream that comes before the change"


class Zipf(Scenario):
    """Symbols with Zipf frequencies, whose exponent shifts or two of which swap"""

    default_events = 100_000
    symbols = setting(10_000, "the size of the alphabet", 2, 10_000_000)
    z = setting(1.2, "the exponent at first", most=10)
    shift = setting(0.2, "what the change adds to the exponent", -10, 10)
    swap = setting((1.0, 1.0), "two ranks whose frequencies the change swaps", 1)
    at = setting(0.5, _AT, most=1)

    def _plant(self, random: Generator) -> list[Planted]:
        ranks = [int(rank) for rank in self.swap]
        if len(ranks) != 2 or max(ranks) > self.symbols or tuple(ranks) != self.swap:
            raise ValueError(f"swap must be two ranks from 1 to {self.symbols}, such as 2,5")
        self._onset = round(self.at * self.events)
        self._before = self._bounds(self.z, [])
        self._after = self._bounds(self.z + self.shift, [rank - 1 for rank in ranks])
        return [
            Planted(self._onset, "exponent", "value", self.z, round(self.z + self.shift, 12)),
            Planted(self._onset, "swap", "value", ranks, ranks[::-1]),
        ]

    def _bounds(self, exponent: float, swapped: list[int]) -> Array:
        """Where each symbol's share of the numbers from 0 to 1 ends."""
        shares = np.arange(1.0, self.symbols + 1) ** -exponent
        shares /= shares.sum()
        shares[swapped] = shares[swapped[::-1]]
        return shares.cumsum()[:-1]

    def _draw(self, random: Generator, positions: Array) -> Columns:
        early, late = np.split(random.random(len(positions)), [np.searchsorted(positions, self._onset)])
        return {"value": 1 + np.append(self._before.searchsorted(early), self._after.searchsorted(late))}


class Markov(Scenario):
    """Sessions that follow a Markov chain, whose transitions change"""

    change = choice(
        "redraw some rows, or run the chain backwards, which keeps the frequencies", "rows", "reverse", "none"
    )
    symbols = setting(20, "the size of the alphabet", 2, 1000)
    rows = setting(0.25, "the share of the rows that are redrawn", most=1)
    concentration = setting(0.3, "of the Dirichlet that rows are drawn from: lower is more predictable", 0.01, 1e6)
    visitors = setting(1, "how many sessions are open at once", 1, 1_000_000)
    length = setting(0, "the mean length of a session; 0 for endless")
    at = setting(0.5, _AT, most=1)

    def _plant(self, random: Generator) -> list[Planted]:
        self._onset = round(self.at * self.events)
        self._before = self._rows(random, self.symbols)
        self._after = self._before.copy()
        if self.change == "rows":
            chosen = random.permutation(self.symbols)[: round(self.rows * self.symbols)]
            self._after[chosen] = self._rows(random, len(chosen))
        elif self.change == "reverse":
            backwards = self._before.T * stationary(self._before)
            self._after = backwards / backwards.sum(axis=1, keepdims=True)
        moved = np.flatnonzero(~np.isclose(self._before, self._after).all(axis=1))
        before, after = (
            {str(row): chain[row].round(4).tolist() for row in moved} for chain in (self._before, self._after)
        )
        return [Planted(self._onset, "transitions", "value", before, after)]

    def _rows(self, random: Generator, count: int) -> Array:
        # A trace of every transition keeps the chain irreducible.
        return 0.999 * random.dirichlet(np.full(self.symbols, self.concentration), count) + 0.001 / self.symbols

    def _draws(self, random: Generator) -> Iterator[Columns]:
        visitors = Visitors(random, self.visitors, self.length)
        for positions in self._positions():
            early = int(np.searchsorted(positions, self._onset))
            parts = visitors.walk(self._before, early), visitors.walk(self._after, len(positions) - early)
            sessions, _, states = np.hstack(parts)
            yield {"session": sessions, "value": states}
