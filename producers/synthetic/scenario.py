"""What every scenario shares: its clock, its truth, and the ways to read it."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import orjson
from numpy.random import Generator
from numpy.typing import NDArray

from producers.synthetic.settings import Setting, unknown

Array = NDArray[Any]
Columns = dict[str, Array]

_START = np.datetime64("2026-03-01T00:00:00", "ms")
_BLOCK = 8192
_PLAN, _CLOCK, _VALUES = range(3)


class Planted(NamedTuple):
    """A change, from the event at `position` on, to the quantity `what` of `field`."""

    position: int
    what: str
    field: str | None
    before: Any
    after: Any
    key: str | None = None


class Scenario:
    """A stream, made a block at a time as it is read. It can be read any number of times.

    A subclass declares its settings, plants its changes in `_plant` and draws its events in `_draw`.
    """

    default_events: ClassVar[int] = 20_000
    _time_unit: ClassVar[Literal["s", "ms"]] = "ms"

    def __init__(self, seed: int, events: int | None, settings: Mapping[str, Any]) -> None:
        self.seed = seed
        self.events = self.default_events if events is None else events
        if seed < 0 or self.events < 0:
            raise ValueError("seed and events must not be negative")
        declared = self.settings()
        for name in settings.keys() - declared.keys():
            raise ValueError(unknown("setting", name, declared))
        for name, item in declared.items():
            setattr(self, name, item.check(name, settings[name]) if name in settings else item.default)
        planted = self._plant(self._random(_PLAN))
        real = (change for change in planted if 0 < change.position < self.events and change.before != change.after)
        self._planted = sorted(real, key=lambda change: change.position)

    @classmethod
    def settings(cls) -> dict[str, Setting]:
        """The declaration of each setting, by name. A scenario's own takes the place of one that it inherits."""
        names = (name for base in cls.__mro__ for name in vars(base))
        return {name: item for name in names if isinstance(item := getattr(cls, name), Setting)}

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """The events."""
        return itertools.chain.from_iterable(self._event_blocks())

    def text(self) -> Iterator[bytes]:
        """The stream as a file would hold it, in pieces of whole lines."""
        for block in self._event_blocks():
            yield b"".join(map(self._line, block))

    def columns(self) -> Columns:
        """Every field but `time`, as one array each."""
        blocks = list(self._draws(self._random(_VALUES)))
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]} if blocks else {}

    def values(self) -> Array:
        """What a detector takes: the field `value`, or else the features `x1`, `x2`, ... as an (n, d) array."""
        columns = self.columns()
        if "value" in columns:
            return columns["value"]
        if "x1" not in columns:
            raise ValueError("this stream has no single value: use columns()")
        return np.column_stack([column for name, column in columns.items() if name.startswith("x")])

    def onsets(self) -> list[int]:
        """The 0-based position of the first event of each planted change."""
        return [change.position for change in self._planted]

    def truth(self) -> list[dict[str, Any]]:
        """The planted changes, in order, as plain JSON data."""
        onsets = np.array(self.onsets(), np.int64)
        times: list[str] = []
        for positions, seconds in zip(self._positions(), self._clock(), strict=True):
            if len(times) == len(onsets):
                break
            times += self._iso(seconds[onsets[(positions[0] <= onsets) & (onsets <= positions[-1])] - positions[0]])
        return [self._describe(change, time) for change, time in zip(self._planted, times, strict=True)]

    def _plant(self, random: Generator) -> Iterable[Planted]:
        """Settle whatever holds for the whole stream. Changes that change nothing are dropped from the truth."""
        raise NotImplementedError

    def _draw(self, random: Generator, positions: Array) -> Columns:
        """The fields of the events at a block of positions."""
        raise NotImplementedError

    def _draws(self, random: Generator) -> Iterator[Columns]:
        """Every block. A scenario that remembers something from one to the next writes this instead."""
        return (self._draw(random, positions) for positions in self._positions())

    def _gaps(self, random: Generator, positions: Array) -> Array:
        """The seconds from each event to the next."""
        return np.ones(len(positions))

    def _line(self, event: dict[str, Any]) -> bytes:
        return orjson.dumps(event) + b"\n"

    def _index(self, change: Planted) -> int:
        """How many values the changed stream had before the change."""
        return change.position

    def _describe(self, change: Planted, time: str) -> dict[str, Any]:
        direction = ("up" if change.after > change.before else "down") if isinstance(change.after, float) else None
        place = {"schema": 1, "line": change.position + 1, "index": self._index(change), "time": time}
        what = {"what": change.what, "field": change.field, "key": change.key, "direction": direction}
        return place | what | {"before": change.before, "after": change.after}

    def _random(self, purpose: int) -> Generator:
        return np.random.default_rng([purpose, self.seed])

    def _positions(self) -> Iterator[Array]:
        return (np.arange(start, min(start + _BLOCK, self.events)) for start in range(0, self.events, _BLOCK))

    def _clock(self) -> Iterator[Array]:
        random, now = self._random(_CLOCK), 0.0
        for positions in self._positions():
            seconds = np.cumsum(np.append(now, self._gaps(random, positions)))
            now = seconds[-1]
            yield seconds[:-1]

    def _event_blocks(self) -> Iterator[list[dict[str, Any]]]:
        for seconds, columns in zip(self._clock(), self._draws(self._random(_VALUES)), strict=True):
            names = ("time", *columns)
            rows = zip(self._iso(seconds), *(column.tolist() for column in columns.values()), strict=True)
            yield [dict(zip(names, row, strict=True)) for row in rows]

    def _iso(self, seconds: Array) -> Any:
        return np.datetime_as_string(_START + (seconds * 1000).astype("m8[ms]"), self._time_unit, "UTC").tolist()


def features(points: Array) -> Columns:
    """The columns of an (n, d) array, as `x1`, `x2`, ..."""
    return {f"x{number}": column for number, column in enumerate(points.round(6).T, 1)}


def succession(onsets: Iterable[int], what: str, field: str | None, states: Sequence[Any]) -> list[Planted]:
    """A change at each onset, from one state to the next."""
    return [Planted(at, what, field, *pair) for at, pair in zip(onsets, itertools.pairwise(states), strict=True)]
