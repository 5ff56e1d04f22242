"""Libraries that only some formats need. They are installed as extras, and imported when first used."""

import importlib
from types import ModuleType

from producers.read.results import Unfit


def library(module: str, extra: str, what: str) -> ModuleType:
    """Raises `Unfit`, with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        how = f"install Driftline again with it, as in pipx install --force './driftline[{extra}]'"
        raise Unfit(f"{what} needs the {extra} extra: {how}") from None
