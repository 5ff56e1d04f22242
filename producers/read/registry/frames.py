"""The bytes in front of a record that name its schema."""

import uuid

# The first byte, and the length with it: 0 before a number, and 1 before a GUID.
_LENGTHS = {b"\0": 5, b"\1": 17}


def frame_of(value: bytes | None) -> bytes | None:
    if not value or (length := _LENGTHS.get(value[:1])) is None or len(value) < length:
        return None
    # No registry has that many schemas. It is text in UTF-16, or after a hole that a crash left in a file.
    return None if length == 5 and (value[1] >= 9 or value[:5] == bytes(5)) else value[:length]


def schema_id(frame: bytes) -> int | str:
    return int.from_bytes(frame[1:]) if frame[0] == 0 else str(uuid.UUID(bytes=frame[1:]))


def unconfigured(frame: bytes) -> str:
    return (
        f"it is Avro, Protobuf or JSON Schema in Confluent's framing, with the schema {schema_id(frame)}: "
        'set schema_registry = "http://HOST:8081" in its [[source]]'
    )
