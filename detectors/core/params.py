"""One declaration per parameter. Validation, help and the docs table are all read from it."""

import dataclasses
import difflib
import math
import numbers
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

T = TypeVar("T")
_NOUNS = {float: "a number", int: "a whole number", bool: "true or false", str: "text", dict: "a table"}


def param(
    default: T,
    help: str,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> T:
    """Declare a parameter. The bounds apply to a number, or to each number of a list."""
    bounds = {"above": above, "at least": least, "below": below, "at most": most}
    metadata = {"help": help, "bounds": {word: bound for word, bound in bounds.items() if bound is not None}}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Parameter:
    name: str
    type: Any
    default: Any
    help: str
    bounds: Mapping[str, float]

    @property
    def accepts(self) -> str:
        """What may be given, in words."""
        limits = " and ".join(f"{word} {bound:,.10g}" for word, bound in self.bounds.items())
        return _describe(self.type) + (f", {limits}" if limits else "")

    def check(self, value: Any) -> Any:
        """The value in its declared type, or a `ValueError`."""
        try:
            return self._convert(value, self.type)
        except (TypeError, OverflowError):
            raise ValueError(f"{self.name} must be {self.accepts}, not {value!r}") from None

    def _convert(self, value: Any, kind: Any) -> Any:
        origin, args = typing.get_origin(kind), typing.get_args(kind)
        if origin in (types.UnionType, typing.Union):
            for option in args:
                try:
                    return self._convert(value, option)
                except TypeError:
                    continue
        elif origin is Literal:
            if value in args:
                return value
        elif origin is tuple:
            if isinstance(value, list | tuple):
                return tuple(self._convert(item, args[0]) for item in value)
        elif kind in (int, float):
            number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
            if number and (kind is float or value == int(value)) and self._within(value):
                return kind(value)
        elif isinstance(value, origin or kind):
            return value
        raise TypeError

    def _within(self, value: float) -> bool:
        bound = self.bounds.get
        return bound("above", -math.inf) < value < bound("below", math.inf) and (
            bound("at least", -math.inf) <= value <= bound("at most", math.inf)
        )


def declared(cls: Any) -> dict[str, Parameter]:
    """The parameters of a dataclass whose fields were made by `param`."""
    hints = typing.get_type_hints(cls)
    return {
        field.name: Parameter(field.name, hints[field.name], field.default, **field.metadata)
        for field in dataclasses.fields(cls)
    }


def unknown(what: str, given: str, valid: Iterable[str]) -> str:
    """A message for a name that does not exist, with the nearest one that does."""
    choices = sorted(valid)
    nearest = difflib.get_close_matches(given, choices, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"unknown {what} {given!r}: {hint}Valid: {', '.join(choices) or 'none'}"


def _describe(kind: Any) -> str:
    origin, args = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(_describe(option) for option in args if option is not type(None))
    if origin is Literal:
        return "one of " + ", ".join(map(str, args))
    if origin is tuple:
        return f"a list, each {_describe(args[0])}"
    return _NOUNS[origin or kind]
