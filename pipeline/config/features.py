"""A monitor's patterns of fields, and the sample that its `reference` names."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import orjson

from detectors.core.codec import newer

_VERSION = 1

Profile = list[dict[str, Any]]


def has_wildcard(name: str) -> bool:
    """The star of a column such as SQL's `count(*)` is part of its name."""
    return "*" in name.replace("(*)", "")


def is_pattern(name: str) -> bool:
    """Whether it is no field's own name."""
    return has_wildcard(name) or name.startswith("!")


@lru_cache(maxsize=1 << 14)
def selects(value: tuple[str, ...], name: str) -> bool:
    """Whether a field is one of these. `*` stands for any text, and what begins with `!` is left out."""
    left_out = [each[1:] for each in value if each.startswith("!")]
    return _matches([each for each in value if not each.startswith("!")], name) and not _matches(left_out, name)


def may_select(value: tuple[str, ...], name: str) -> bool:
    starts, holder = [each.partition("*")[0].lower() for each in value], f"{name}.".lower()
    return any(holder.startswith(start) or start.startswith(holder) for start in starts)


def _matches(patterns: Sequence[str], name: str) -> bool:
    return any(fnmatch.fnmatchcase(name.lower(), re.sub(r"[\[?]", r"[\g<0>]", each.lower())) for each in patterns)


@dataclass(frozen=True)
class Sample:
    """What is kept of a reference file."""

    digest: str
    """Of the rows that were read."""
    asked: str
    """What the monitor asked of the file."""
    columns: list[str]
    profiles: dict[str, Profile]
    """By the JSON of a key's identity. The empty name stands for every key."""

    def profile(self, identity: object) -> Profile | None:
        return self.profiles.get("") or self.profiles.get(orjson.dumps(identity).decode())

    def dump(self) -> bytes:
        return orjson.dumps({"version": _VERSION, **vars(self)})

    @classmethod
    def load(cls, saved: bytes) -> Self:
        fields = orjson.loads(saved)
        if (version := fields.pop("version")) > _VERSION:
            raise newer("a monitor's reference", version, _VERSION)
        return cls(**fields)
