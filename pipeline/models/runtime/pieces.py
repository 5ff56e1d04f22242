"""Entries of a model's state that are larger than a record of its topic, as several records.

The first piece goes under the entry's own name, and piece N under `piece-1/N/NAME`, where 1 is this format's version.
They are written in one transaction, so a reader has all of them or none.
"""

from collections.abc import Iterator, Mapping


class Pieces:
    def __init__(self, room: int) -> None:
        self._room = room
        self._counts: dict[bytes, int] = {}
        """How many pieces each entry has in the topic, where that is more than one."""

    def join(self, records: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
        """The entries in what the topic holds."""
        entries = {name: value for name, value in records.items() if not name.startswith(b"piece-1/")}
        for name in entries if len(entries) < len(records) else ():
            pieces = [entries[name]]
            while (key := _key(name, len(pieces))) in records:
                pieces.append(records[key])
            if len(pieces) > 1:
                entries[name], self._counts[name] = b"".join(pieces), len(pieces)
        return entries

    def split(self, changes: Mapping[bytes, bytes | None]) -> Iterator[tuple[bytes, bytes | None]]:
        """The records that make these changes, with tombstones for the pieces that are left over."""
        for name, value in changes.items():
            pieces = [value[at : at + self._room] for at in range(0, len(value), self._room)] if value else [value]
            for number in range(max(len(pieces), self._counts.pop(name, 1))):
                yield _key(name, number), pieces[number] if number < len(pieces) else None
            if len(pieces) > 1:
                self._counts[name] = len(pieces)


def _key(name: bytes, number: int) -> bytes:
    return b"piece-1/%d/%s" % (number, name) if number else name
