"""Visitors who each follow a Markov chain, interleaved."""

import bisect

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array


def stationary(chain: Array) -> Array:
    """The long-run share of each state."""
    size = len(chain)
    shares: Array = np.linalg.solve(chain.T - np.eye(size) + 1, np.ones(size)).clip(1e-300)
    return shares


class Visitors:
    """A fixed number of open sessions. One that ends is replaced by the next, numbered in order."""

    def __init__(self, random: Generator, count: int, length: float) -> None:
        self._random = random
        self._leaving = 1 / length if length else 0.0
        self._numbers = list(range(count))
        self._states = [-1] * count
        self._next_number = count

    def walk(self, chain: Array, steps: int) -> tuple[Array, Array, Array]:
        """For each step: the session, its previous state (-1 at its start) and its new one."""
        # A session starts from the stationary shares, the last row, so that the stream has no run-in.
        rows = np.vstack([chain, stationary(chain)]).cumsum(axis=1)[:, :-1].tolist()
        slots = self._random.integers(len(self._states), size=steps).tolist()
        moves, leaves = self._random.random((2, steps)).tolist()
        taken = []
        for slot, move, leave in zip(slots, moves, leaves, strict=True):
            previous = self._states[slot]
            self._states[slot] = state = bisect.bisect(rows[previous], move)
            taken.append((self._numbers[slot], previous, state))
            if leave < self._leaving:
                self._numbers[slot], self._states[slot] = self._next_number, -1
                self._next_number += 1
        sessions, sources, targets = np.array(taken, np.int64).reshape(-1, 3).T
        return sessions, sources, targets
