"""A file of lines that each describe themselves: text logs and JSON Lines, bare or wrapped."""

from dataclasses import dataclass

from producers.read.columnar import access
from producers.read.columnar.layout import FEWEST_LINES
from producers.read.columnar.requests import JsonRequests
from producers.read.formats import json, own_messages, wrappers
from producers.read.formats.fields import kind_of
from producers.read.formats.line import LineReader
from producers.read.formats.metrics.histograms import Intervals
from producers.read.formats.parser import Parsed, Parser
from producers.read.io.text import Lines
from producers.read.options import ReadOptions
from producers.read.results import MAX_BYTES, TOO_LONG, Event, Unfit

# Container runtimes cut a long line into pieces of 16 KiB, which is at least this many characters.
_PIECE = 4096
_JSON = ("jsonl", "nginx-json", "caddy", "traefik-json", "envoy-json", "zeek-http", "cloudflare")
# Applications log other things beside their requests.
_MIXED = ("jsonl", "otlp")


@dataclass
class _Pieces:
    number: int
    text: str = ""
    lines: int = 0


class Logs(Parser):
    def __init__(self, options: ReadOptions, name: str, kind: str) -> None:
        super().__init__()
        self.name, self._kind = name, kind
        self._lines = LineReader(options)
        self._intervals = Intervals()
        self.clock = self._lines.clock
        self.unsure = self._lines.named.unsure
        self._usual = access.layout_for(options, self.clock) if name in access.FORMATS else None
        self._requests = JsonRequests(self._lines) if kind == "web" and name in _JSON else None
        self.columnar = bool(self._usual or self._requests)
        self._cut: dict[str, _Pieces] = {}

    def read(self, line: str) -> list[Event]:
        events = list(map(self._intervals.settled, self._lines.read(line)))
        if self._kind == "table" or self.name in _MIXED or not events or kind_of(events[0]) == self._kind:
            return events
        if own_messages.is_json_message(events[0]):
            return []
        raise Unfit(
            f"it is not a {'request' if self._kind == 'web' else 'flow'}, as the rest of this {self.name} log is"
        )

    def parse(self, lines: list[str], first: int) -> Parsed:
        if parsed := self.parse_whole(lines, first):
            return parsed
        events = self._lines.read_plain(lines) if self.name == "jsonl" and not self._cut else None
        if events and (self._kind == "table" or all(kind_of(event) == self._kind for event in events)):
            return Parsed(events)
        return super().parse(lines, first)

    def parse_whole(self, lines: Lines | list[str], first: int) -> Parsed | None:
        layout = self._usual or (self._requests and len(lines) >= FEWEST_LINES and self._requests.layout_among(lines))
        return layout.parse(self, lines, first) if layout and self.columnar else None

    @property
    def held(self) -> int:
        return sum(cut.lines for cut in self._cut.values())

    def pass_over(self, lines: list[str], first: int) -> None:
        pass

    def take(self, line: str, number: int, parsed: Parsed) -> None:
        piece = _piece(line) if self._cut or len(line) >= _PIECE or " P " in line[:48] else None
        if piece is None or not (piece[2] or piece[0] in self._cut):
            super().take(line, number, parsed)
            return
        stream, text, more, time = piece
        cut = self._cut.setdefault(stream, _Pieces(number))
        cut.text = (cut.text + text)[: MAX_BYTES + 1]
        cut.lines += 1
        if not more:
            self._take_whole(self._cut.pop(stream), time, parsed)

    def finish(self) -> Parsed:
        parsed = Parsed()
        while self._cut:
            self._take_whole(self._cut.popitem()[1], None, parsed)
        return parsed

    def _take_whole(self, cut: _Pieces, time: str | None, parsed: Parsed) -> None:
        if len(cut.text) > MAX_BYTES:
            parsed.refused.append((cut.number, f"the line is {TOO_LONG}", cut.text[:1000]))
        else:
            super().take(f"{time} stdout F {cut.text}" if time else cut.text, cut.number, parsed)


def _piece(line: str) -> tuple[str, str, bool, str | None] | None:
    """For a container's line: its stream, its text, whether more of the text follows, and its time."""
    if found := wrappers.CRI.match(line):
        return found[2], line[found.end() :], found[3] == "P", found[1]
    record = json.object_in(line) if line.startswith('{"log":') else {}
    text = record.get("log")
    if not isinstance(text, str) or record.get("stream") not in ("stdout", "stderr"):
        return None
    # Docker ends a whole line's text with its line feed.
    return record["stream"], text, len(text) >= _PIECE and not text.endswith("\n"), record.get("time")
