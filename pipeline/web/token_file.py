"""A dashboard's token that nobody has to choose: made on the first start, and kept in a file."""

import os
import re
import secrets
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from pipeline.errors import UsageError


def kept(path: Path) -> str:
    """The token in the file. If there is none, a new one is written for the owner's eyes only."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        if path.exists() and (token := path.read_text(encoding="utf-8-sig").strip()):
            return token
    except UnicodeError:
        raise UsageError(f"{path}: the token is not UTF-8 text") from None
    token = secrets.token_urlsafe(24)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        os.fchmod(file.fileno(), 0o600)
        file.write(f"{token}\n")
    return token


def announcing(tell: Callable[[str], None], token: str) -> Callable[[str], None]:
    """`tell`, which follows the dashboard's word that it is ready with an address that needs no signing in."""

    def tell_more(message: str) -> None:
        tell(message)
        if ready := re.fullmatch(r"dashboard is ready at http://(\S+)", message):
            place = ready[1].replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:")
            tell(f"To see it, open http://driftline:{quote(token, safe='')}@{place}")

    return tell_more
