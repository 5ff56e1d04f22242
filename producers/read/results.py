"""What reading gives: events, refusals and counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from producers.credentials import masked_text

Event = dict[str, Any]

MAX_BYTES = 1 << 20
TOO_LONG = "longer than the limit of 1 MiB"
_FIRST_FEW = 5


class Unfit(ValueError):
    """One line or record cannot be read. The message is the reason."""


class Ambiguous(Unfit):
    """It can be read in two ways. The message names the flag that settles it."""


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = masked_text(str(value)[:2000])
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


@dataclass(frozen=True)
class Refusal:
    origin: str
    reason: str
    raw: bytes


@dataclass
class Read:
    block: Sequence[Event] = field(default_factory=list)
    """The events as they were read, which may be as a `Table`."""

    @cached_property
    def events(self) -> list[Event]:
        """The same, with a dict for each. It is `block` itself if that is a list."""
        return self.block if isinstance(self.block, list) else list(self.block)


@dataclass
class Batch(Read):
    refusals: list[Refusal] = field(default_factory=list)


@dataclass
class Tally:
    """`read` is `used + refused + skipped`. Skipped are headers, comments, blank lines and a server's own messages."""

    used: int = 0
    refused: int = 0
    skipped: int = 0
    unit: str = "line"
    first_refusals: list[Refusal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    guessed: dict[str, Any] = field(default_factory=dict)
    """The options that the input itself showed."""

    @property
    def read(self) -> int:
        return self.used + self.refused + self.skipped

    def refuse(self, refusals: list[Refusal]) -> None:
        self.refused += len(refusals)
        self.first_refusals += refusals[: _FIRST_FEW - len(self.first_refusals)]

    def note(self, text: str) -> None:
        """Remember a guess that the user should hear of."""
        if text not in self.notes and len(self.notes) < _FIRST_FEW:
            self.notes.append(text)
