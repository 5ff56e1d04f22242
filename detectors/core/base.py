"""What every detector is to its user."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, dataclass_transform

import numpy as np

from detectors.core import codec, inputs
from detectors.core.params import Parameter, declared

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from detectors.tally.tally import Tally

Input = Literal["number", "binary", "symbol", "vector"]
Need = Literal["times", "sessions", "origins", "buckets", "gaps", "tally"]
"""What a monitor gives a detector besides its values.

times     each value's time
sessions  whose value each is, since it follows the steps from one to the next
origins   each value's visitor and part
buckets   counts or sums at a fixed step, and no single events
gaps      rows in which a value may be missing
tally     the key's past events by field, which it looks at when it is `due`
"""
Gift = Literal["ends", "parts", "shares", "counts"]
"""What its changes hold.

ends    it says when each change is over: that the stream is back, or has settled
parts   a change may be of one value of the monitor's `by` field
shares  the symbols, steps or regions whose shares moved
counts  how many events or visitors, which a monitor's `describe` puts into words
"""
NEAR = 0.4
"""A series is back once it is within this share of a change's size from where it was."""
_SCALARS = (int, float, str)
_FLOAT = np.dtype(np.float64)


@dataclasses.dataclass(frozen=True, slots=True)
class Change:
    """A change, or a warning that one may be under way.

    `index` is the position of the value that raised it and `onset` that of the first changed value, both counted
    from 0 at the detector's creation. `before`, `after` and `detail` hold plain JSON data in the values' own units.

    An `update` comes only from `observe`. It is no news by itself: it measures a change again, or says that one is
    over. An end has `detail["returned"]`, which is false if the stream has settled at its new level.
    """

    kind: Literal["change", "warning", "update"]
    index: int
    onset: int
    direction: Literal["up", "down"] | None
    before: dict[str, Any]
    after: dict[str, Any]
    detail: dict[str, Any] = dataclasses.field(default_factory=dict)
    part: int = dataclasses.field(default=0, repr=False)
    """Which change it concerns, where several may be under way at once."""


@dataclass_transform(kw_only_default=True, eq_default=False)
class Detector:
    """Takes values one at a time or in batches, with the same result, and re-arms itself after each change.

    A subclass declares its parameters as annotated `param` fields, which become its constructor. It keeps its
    state in the arrays named by `_arrays`, made in `_start`, and advances it in `update_many`.
    """

    name: ClassVar[str]
    takes: ClassVar[frozenset[Input]]
    needs: ClassVar[frozenset[Need]] = frozenset()
    gives: ClassVar[frozenset[Gift]] = frozenset()
    knobs: ClassVar[frozenset[str]] = frozenset({"false_alarm_every", "min_change"})
    """The parameters that set what is reported, and not what is learnt. `detectors.load` can change them."""
    state_version: ClassVar[int] = 1
    follows_clock: ClassVar[bool] = False
    """Whether it reads the time of day from `times`, and so takes them in their own zone, or from a pandas index."""
    takes_coded: ClassVar[bool] = False
    """Whether a monitor may give it symbols as `inputs.Coded`, and not as a list."""
    _arrays: ClassVar[tuple[str, ...]] = ("_state",)

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(kw_only=True, eq=False)(cls)
        for method in vars(cls).keys() & {"update_many", "observe"}:
            setattr(cls, method, _taking_pandas(getattr(cls, method)))

    def __post_init__(self) -> None:
        for name, parameter in self.parameters().items():
            value = getattr(self, name)
            default = parameter.default
            if value is not default and not (type(value) is type(default) in _SCALARS and value == default):
                setattr(self, name, parameter.check(value))
        self._count = 0
        self._label = b""
        self._start()

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """The declaration of each parameter, by name."""
        return _parameters(cls)

    @classmethod
    def works_alone(cls) -> bool:
        """Whether it needs nothing that only a monitor can give."""
        return cls.needs.isdisjoint({"origins", "buckets", "tally"})

    @property
    def params(self) -> dict[str, Any]:
        """The value of each parameter, by name."""
        return {name: getattr(self, name) for name in self.parameters()}

    @property
    def count(self) -> int:
        """How many values it has taken."""
        return self._count

    @property
    def silent_for(self) -> int:
        """How many first numbers it is sure to take, whatever they are, and to raise nothing on."""
        return 0

    def update(self, value: Any, *, time: Any = None, session: str | int | None = None) -> Change | None:
        """Take one value."""
        if time is None and session is None:
            changes = self.update_many([value])
        else:
            changes = self.update_many(
                [value], times=None if time is None else [time], sessions=None if session is None else [session]
            )
        return changes[0] if changes else None

    def update_many(
        self,
        values: Sequence[Any] | NDArray[Any],
        *,
        times: Sequence[float] | NDArray[Any] | None = None,
        sessions: Sequence[str | int] | None = None,
    ) -> list[Change]:
        """Take values in order. If one is outside the domain, raise `ValueError` and take none.

        `times` (datetimes or epoch seconds) and `sessions` (whose value each is) matter only to detectors that say so.
        Each may be a pandas object, which is read by position.
        """
        raise NotImplementedError

    def observe(self, values: Sequence[Any] | NDArray[Any], **context: Any) -> list[Change]:
        """As `update_many`, with any updates too. Monitors call this, with what the detector `needs`."""
        return self.update_many(values, **context)

    @property
    def is_learning(self) -> bool:
        """Whether it has had too few values to have found even a large change."""
        return self._count < self.learns_for

    @property
    def learns_for(self) -> int:
        return 30

    @property
    def due(self) -> tuple[int, float]:
        """If it needs a tally: the position and the time that the stream must reach before its next `look`."""
        raise NotImplementedError

    def look(self, tally: Tally, position: int, time: float) -> list[Change]:
        """Its changes count by the tally's positions."""
        raise NotImplementedError

    def look_back(self, tally: Tally) -> list[Change]:
        """As `under_way`, for a detector that needs a tally."""
        return []

    def under_way(self) -> list[Change]:
        """An update on each change that is not over, if it counts what they have come to."""
        return []

    def expected(self, ago: int, length: int) -> float | None:
        """The mean that it would expect of `length` values that ended `ago` values back, if it can tell."""
        return None

    def dump(self) -> bytes:
        """The whole detector, for `detectors.load`."""
        if not self._label:
            self._label = codec.label(self.name, self.state_version, self.params)
        return codec.encode(self._label, self._count, self._pack())

    def _start(self) -> None:
        """Check what involves several parameters, and make the state of a detector that has seen nothing."""
        raise NotImplementedError

    def _retune(self) -> None:
        """Bring up to date whatever the state holds that follows from the knobs."""

    def _name_columns(self, names: tuple[str, ...]) -> None:
        """Take the `columns` of a detector that has seen nothing from a DataFrame."""
        vars(self).update(columns=names, _label=b"")

    def _pack(self) -> list[bytes]:
        parts = []
        for name in self._arrays:  # before Python 3.12 a comprehension costs a call
            parts.append(getattr(self, name).tobytes())
        return parts

    def _unpack(self, parts: list[bytes], version: int) -> None:
        """Undo `_pack` on a fresh detector. State that grows, or an older `version`, needs an override."""
        for name, part in zip(self._arrays, parts, strict=True):
            memoryview(getattr(self, name).reshape(-1).view("u1"))[:] = part


def _taking_pandas(update_many: Callable[..., list[Change]]) -> Any:
    """So that a detector sees only lists and arrays, and times only as an array of seconds."""

    @functools.wraps(update_many)
    def converting(self: Any, values: Any, *, times: Any = None, **others: Any) -> list[Change]:
        if type(values) is not np.ndarray and type(values) is not list:
            if times is None and self.follows_clock:
                times = inputs.index_times(values)
            if not self.count and getattr(self, "columns", None) == () and (names := inputs.column_names(values)):
                self._name_columns(names)
            values = inputs.plain(values)
        if times is not None and not (
            type(times) is np.ndarray and times.dtype is _FLOAT and times.shape == (len(values),)
        ):
            try:
                times = inputs.seconds(times, len(values), local=self.follows_clock)
            except ValueError as error:
                raise ValueError(f"{self.name}: {error}") from None
        if others.get("sessions") is not None:
            others["sessions"] = inputs.plain(others["sessions"])
        return update_many(self, values, times=times, **others)

    return converting


_parameters: Callable[[Any], dict[str, Parameter]] = functools.cache(declared)
