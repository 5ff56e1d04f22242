"""Reading a config, with errors that give the place."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pipeline.config.root import Config
from pipeline.config.section import Section
from pipeline.errors import UsageError

S = TypeVar("S", bound=Section)


def load(path: Path) -> Config:
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        data = tomllib.loads(text)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except (UnicodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path}: not valid TOML: {error}") from None
    try:
        config = Config.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise UsageError(f"{path}{_place(first, data, text)}: {_cause(first)}") from None
    for monitor in config.monitor:
        monitor.anchor(path.parent)
    return config


def from_flags(section: type[S], **keys: Any) -> S:
    """A table whose keys came from the command line."""
    try:
        return section.model_validate(keys)
    except ValidationError as error:
        raise UsageError(_cause(error.errors()[0])) from None


def _key(error: ErrorDetails) -> str:
    names = [part for part in error["loc"] if isinstance(part, str)]
    within = names[1:] if len(names) > 1 and names[0] in Config.model_fields else names
    return str(error.get("ctx", {}).get("key") or (within[0] if within else ""))


def _cause(error: ErrorDetails) -> str:
    key, message = _key(error), error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "tuple_type" and error["loc"] == (key,) and key in Config.model_fields:
        return f"write [[{key}]], with double brackets"
    if error["type"] == "problem" or not key or isinstance(error["loc"][-1], int):
        return message
    return f"{key}: {message.replace('Input should', 'must').replace('valid tuple', 'list')}"


def _place(error: ErrorDetails, data: dict[str, Any], text: str) -> str:
    """The line and table, as far as they can be told: tomllib keeps no positions."""
    table = str(error["loc"][0]) if error["loc"] else ""
    number = error["loc"][1] if len(error["loc"]) > 1 and isinstance(error["loc"][1], int) else None
    headers = list(re.finditer(rf"^[ \t]*\[+ *{re.escape(table or _key(error))} *\]", text, re.MULTILINE))
    line = ""
    if len(headers) > (number or 0):
        header = headers[number or 0]
        body = re.split(r"^[ \t]*\[", text[header.end() :], maxsplit=1, flags=re.MULTILINE)[0]
        assignment = re.search(rf"^[ \t]*{re.escape(_key(error))} *=", body, re.MULTILINE)
        at = header.end() + (assignment.start() if assignment else 0)
        line = f":{text.count(chr(10), 0, at) + 1}"
    if number is None:
        return line + (f": [{table}]" if table else "")
    entry = data[table][number]
    return f"{line}: {table} {entry.get('name', number + 1) if isinstance(entry, dict) else number + 1!r}"
