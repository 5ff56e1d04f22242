"""Quoted fields whose own quotes were not escaped, and whole lines that an export put in quotes."""

import re
from itertools import islice

from producers.read.formats import json
from producers.read.formats.fields import IN_QUOTES
from producers.read.results import Unfit

_MOST_QUOTES = 60
_QUOTE = re.compile(r'\\.|(")')
_PLAIN = re.compile(rf' "({IN_QUOTES})"(?: "({IN_QUOTES})")?(?= |\Z)')
_CUT_SHORT = re.compile(rf' "({IN_QUOTES})(?:" "({IN_QUOTES}))?\\?\Z')
# Its quotes pair up, and none opens in the middle of a word.
_WELL_FORMED = re.compile(rf'(?>(?:[^"\\]++|\\.|(?<!\w)"{IN_QUOTES}")*)\Z')
# A line may itself begin with a quoted field, such as a list of forwarded addresses.
_QUOTED_FIELD_FIRST = re.compile(r'"[^"\[]*+" ')
_DOUBLED_REQUEST = re.compile(r'\] ""[A-Z]')


def two_fields(text: str) -> tuple[str | None, str | None, str]:
    """The quoted fields that the text begins with, such as referrer and agent, and what follows. Raises `Unfit`."""
    if not text.startswith(' "'):
        return None, None, text
    plain = _PLAIN.match(text)
    if plain and (plain[2] is not None or plain.end() == len(text)) and _WELL_FORMED.match(text, plain.end()):
        return plain[1], plain[2], text[plain.end() :]
    if cut := _CUT_SHORT.match(text):
        return cut[1], cut[2], ""
    if found := _with_bare_quotes(text):
        return found
    if plain and (plain[2] is not None or not text.startswith(' "', plain.end())):
        return plain[1], plain[2], text[plain.end() :]
    raise Unfit("its quotes do not show where each field ends")


def _with_bare_quotes(text: str) -> tuple[str, str | None, str] | None:
    """A field ends at a quote before a space. The first such quote that leaves those inside in pairs is the best."""
    quotes = list(islice((found.start() for found in _QUOTE.finditer(text) if found[1]), _MOST_QUOTES + 1))
    if len(quotes) > _MOST_QUOTES:
        return None
    ends = [at for at in range(1, len(quotes)) if text[quotes[at] + 1 : quotes[at] + 2] in ("", " ")]
    last = [at for at in ends if _WELL_FORMED.match(text, quotes[at] + 1)]

    def doubt(opening: int, closing: int) -> int:
        field = text[quotes[opening] + 1 : quotes[closing]]
        return 0 if _WELL_FORMED.match(field) else 9 if '" "' in field else 1

    followed = [at for at in ends if text.startswith(' "', quotes[at] + 1)]
    choices = [(doubt(0, one) + doubt(one + 1, two), one, two) for one in followed for two in last if two > one + 1]
    choices += [(3 + doubt(0, one), one, one) for one in last if one not in followed]
    if not choices or min(choices)[0] >= 9:
        return None
    _, one, two = min(choices)
    second = text[quotes[one + 1] + 1 : quotes[two]] if two > one else None
    return text[2 : quotes[one]], second, text[quotes[two] + 1 :]


def unquoted(line: str) -> str | None:
    """The line without the quotes that a CSV or JSON export, or a shell, put round it."""
    line = line.rstrip(",;")
    if len(line) < 3 or line[0] != line[-1] or line[0] not in "\"'":
        return None
    inside = line[1:-1]
    if line[0] == "'":
        return inside
    if '"' in inside and '"' not in inside.replace('""', ""):
        return inside.replace('""', '"')
    if re.fullmatch(IN_QUOTES, inside):
        return str(json.loads(line))
    return None if _QUOTED_FIELD_FIRST.match(line) else inside


def undoubled(line: str) -> str:
    """A CSV's cell that has lost its outer quotes still has the inner ones twice."""
    return line.replace('""', '"') if '""' in line and _DOUBLED_REQUEST.search(line) else line
