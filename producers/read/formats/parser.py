"""What the parser of every text format provides."""

from dataclasses import dataclass, field
from typing import Any

from producers.read.io.text import Lines
from producers.read.results import Event, Read, Unfit
from producers.read.time.spellings import Clock


@dataclass
class Parsed(Read):
    refused: list[tuple[int, str, str]] = field(default_factory=list)  # line number, reason, line
    skipped: int = 0


class Parser:
    """Turns a file's lines into events, a block at a time. A subclass writes `read`, and `parse` where speed counts."""

    name: str
    clock: Clock | None = None
    # Whether it reads by column, and so gains from large blocks.
    columnar = False

    def __init__(self) -> None:
        self.notes: list[str] = []
        # The first durations whose unit nothing gives, by their field.
        self.unsure: dict[str, list[str]] = {}
        # The options that only the lines together show. A topic's source must be given them.
        self.guessed: dict[str, Any] = {}

    @property
    def held(self) -> int:
        """How many of the last lines wait for the rest of their record."""
        return 0

    def read(self, line: str) -> list[Event]:
        """A line's events: none for a header or the like. Raises `Unfit`."""
        raise NotImplementedError

    def parse(self, lines: list[str], first: int) -> Parsed:
        """`first` is the number of the first of these lines."""
        parsed = Parsed()
        for number, line in enumerate(lines, first):
            self.take(line, number, parsed)
        return parsed

    def parse_whole(self, lines: Lines, first: int) -> Parsed | None:
        """`parse` with no text made for each line, if these lines allow it. If they do not, nothing has changed."""
        return None

    def take(self, line: str, number: int, parsed: Parsed) -> None:
        try:
            events = self.read(line) if line and not line.isspace() else []
        except Unfit as error:
            parsed.refused.append((number, str(error), line))
        else:
            parsed.events += events
            parsed.skipped += not events

    def pass_over(self, lines: list[str], first: int) -> None:
        """Take in the headers among lines that an earlier run has delivered."""
        self.parse(lines, first)

    def finish(self) -> Parsed:
        """What is still held at the end of the file."""
        return Parsed()
