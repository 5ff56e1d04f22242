"""Protobuf messages of a schema that is known only at run time."""

import base64
import functools
import importlib
import io
from collections.abc import Callable
from typing import Any

import fastavro
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError

from producers.times import iso_from_micros

_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda time: iso_from_micros(time.seconds * 10**6 + time.nanos // 1000),
    "google.protobuf.Duration": lambda length: length.seconds + length.nanos / 1e9,
    "google.protobuf.Struct": json_format.MessageToDict,
    "google.protobuf.Value": json_format.MessageToDict,
    "google.protobuf.ListValue": json_format.MessageToDict,
    "confluent.type.Decimal": lambda number: float(f"{int.from_bytes(number.value, signed=True)}e{-number.scale}"),
}


class Messages:
    def __init__(self, text: str, imports: dict[str, str]) -> None:
        # It puts the files that a registry takes as given into the default pool.
        importlib.import_module("confluent_kafka.schema_registry.common.protobuf")
        self._pool = descriptor_pool.DescriptorPool()
        self._added: set[str] = set()
        for name, imported in imports.items():
            self._add(_file(name, imported))
        self._file = _file("driftline-schema.proto", text)
        self._add(self._file)
        self._class = functools.lru_cache(256)(self._find_class)

    def _add(self, file: descriptor_pb2.FileDescriptorProto) -> None:
        for name in file.dependency:
            if name not in self._added:
                given = descriptor_pool.Default().FindFileByName(name).serialized_pb
                self._add(descriptor_pb2.FileDescriptorProto.FromString(given))
        self._added.add(file.name)
        self._pool.Add(file)

    def read(self, payload: bytes) -> Any:
        """It begins with the path to its type among those of the file. An empty path is the first type."""
        stream = io.BytesIO(payload)
        # Its numbers are spelt as Avro's are.
        length: Any = fastavro.schemaless_reader(stream, "int")
        path: Any = tuple(fastavro.schemaless_reader(stream, "int") for _ in range(length))
        return _plain(self._class(path or (0,)).FromString(stream.read()))

    def _find_class(self, path: tuple[int, ...]) -> Any:
        names, types = [self._file.package], self._file.message_type
        for index in path:
            if not 0 <= index < len(types):
                raise ValueError(f"the schema has no message number {index}")
            names.append(types[index].name)
            types = types[index].nested_type
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(".".join(filter(None, names))))


def _file(name: str, text: str) -> descriptor_pb2.FileDescriptorProto:
    try:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        raise ValueError("the registry gave it as source text, though asked for format=serialized") from None
    file.name = name
    return file


def _plain(message: Any) -> Any:
    """Unlike protobuf's own JSON, this keeps zeros, and leaves 64-bit integers and lengths of time as numbers."""
    kind = message.DESCRIPTOR
    if kind.full_name in _WELL_KNOWN:
        return _WELL_KNOWN[kind.full_name](message)
    if kind.file.name == "google/protobuf/wrappers.proto":
        return _value(kind.fields[0], message.value)
    return {field.name: _field(message, field) for field in kind.fields}


def _field(message: Any, field: Any) -> Any:
    held = getattr(message, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        # A map's order differs from run to run.
        return {key: _value(field.message_type.fields_by_name["value"], held[key]) for key in sorted(held)}
    if field.is_repeated:
        return [_value(field, each) for each in held]
    unset = field.has_presence and not message.HasField(field.name)
    return None if unset and not field.has_default_value else _value(field, held)


def _value(field: Any, value: Any) -> Any:
    if field.message_type:
        return _plain(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else value
    return float(f"{value:.7g}") if field.type == FieldDescriptor.TYPE_FLOAT else value
