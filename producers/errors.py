"""The error that readers raise, and a hint for its message."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be read at all. The message names the place, the cause and any flag that settles it."""


def nearest(word: str, valid: Iterable[str]) -> str | None:
    """The valid word that was probably meant, in any letter case."""
    spellings = {name.lower(): name for name in valid}
    return next((spellings[name] for name in difflib.get_close_matches(word.lower(), spellings, 1)), None)
