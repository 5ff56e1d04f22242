"""The columns that moved, in words."""

from typing import Any

from pipeline.engine import figures

_MOST_DESCRIBED, _MOST_NAMED = 3, 6


def fits(detail: dict[str, Any]) -> bool:
    """kdq's changes of shape are better told by their regions."""
    return bool(detail.get("columns")) and detail["columns"][0]["what"] not in ("joint", "distribution")


def change(detail: dict[str, Any]) -> str:
    entries = detail["columns"]
    if detail.get("ended"):
        back = f"{names(entries)} {'is' if len(entries) == 1 else 'are'} like the reference again"
        still = [{"column": column} for column in detail["drifting"]]
        return f"{back} ({names(still)} {'is' if len(still) == 1 else 'are'} not)" if still else back
    words = "; ".join(map(_move, entries[:_MOST_DESCRIBED]))
    if rest := entries[_MOST_DESCRIBED:]:
        words += f"; {names(rest)} also moved"
    return f"unlike the reference: {words}" if "comparison" in detail else words


def names(entries: list[dict[str, Any]]) -> str:
    listed = [figures.name(entry["column"]) for entry in entries[:_MOST_NAMED]]
    if len(entries) > _MOST_NAMED:
        listed.append(f"{len(entries) - _MOST_NAMED:,} more")
    return " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))


def _move(entry: dict[str, Any]) -> str:
    column, what, measure = figures.name(entry["column"]), entry["what"], entry["measure"]
    old, new = figures.apart(entry["before"], entry["after"], "%" if measure == "share" else "")
    category = figures.name(entry.get("category", ""))
    if what == "vanished":
        return f"{column} has vanished"
    if what == "missing":
        return f"{column} went from {old} to {new} missing"
    if what == "new category":
        return f"{column} has new values{f' such as {category}' * bool(category)} in {new} of rows"
    if what == "mix":
        words = f"{column} = {category} went from {old} to {new}"
    elif entry["before"] == entry["after"]:
        words = f"{column} changed its distribution around a {measure} of {old}"
    else:
        verb = ("rose" if entry["after"] > entry["before"] else "fell") + " back" * bool(entry.get("returned"))
        words = f"{column} {verb} from a {measure} of {old} to {new}"
    return f"{words} (PSI {entry['psi']:.2f})" if "psi" in entry else words
