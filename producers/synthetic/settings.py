"""One declaration per setting of a scenario. Validation and help are read from it."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, TypeVar, cast

from producers.errors import nearest

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Setting:
    """Its type is that of its default: text, a whole number, a number, or a tuple of numbers."""

    default: Any
    help: str
    least: float
    most: float
    choices: tuple[str, ...]

    @property
    def accepts(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        noun = {int: "a whole number", float: "a number", tuple: "numbers, with commas between,"}[type(self.default)]
        return f"{noun} from {self.least:,.13g} to {self.most:,.13g}"

    def check(self, name: str, value: Any) -> Any:
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{name} must be {self.accepts}, not {value!r}") from None

    def _convert(self, value: Any) -> Any:
        if self.choices:
            return self.choices[self.choices.index(value)]
        if isinstance(self.default, tuple):
            first, *rest = value.strip("[]").split(",") if isinstance(value, str) else value
            return tuple(map(self._number, (first, *rest)))
        number = self._number(value)
        if isinstance(self.default, int) and not number.is_integer():
            raise ValueError
        return type(self.default)(number)

    def _number(self, value: Any) -> float:
        if not self.least <= float(value) <= self.most:
            raise ValueError
        return float(value)


def setting(default: T, help: str, least: float = 0, most: float = 1e12) -> T:
    return cast(T, Setting(default, help, least, most, ()))


def choice(help: str, *choices: str) -> str:
    """A setting whose default is the first of its choices."""
    return cast(str, Setting(choices[0], help, -math.inf, math.inf, choices))


def unknown(what: str, given: str, valid: Iterable[str]) -> str:
    names = list(valid)
    hint = f"did you mean {meant!r}? " if (meant := nearest(given, names)) else ""
    return f"unknown {what} {given!r}: {hint}Valid: {', '.join(names)}"
