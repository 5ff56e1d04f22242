"""`scan --report`: the page with all of its data inside."""

import base64
import math
import zlib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from pipeline.web import incidents, page

# Series with alerts, and those without, each share this many points, so the file grows slowly with the keys.
_POINTS = 300_000
_FEWEST_POINTS = 25
# The page unpacks evidence and points one block at a time, when it first draws from that block.
_BLOCK = 50
_COLUMNS = ("index", "time", "value", "low", "high")


def write(
    path: str | PathLike[str],
    *,
    title: str,
    alerts: list[dict[str, Any]],
    series: Iterable[dict[str, Any]],
    notes: list[str],
) -> None:
    """Write a self-contained page.

    Each series has `monitor`, `key`, `subject`, `count`, and the equally long lists `index`, `time` (epoch seconds or
    None), `value`, `low` and `high`, which are empty for symbols and vectors. `notes` are lines for the heading.
    """
    briefs: list[dict[str, Any]] = [incidents.brief(alert) | {"place": place} for place, alert in enumerate(alerts)]
    places: dict[tuple[str, str], list[int]] = {}
    for brief in briefs:
        places.setdefault(_identity(brief), []).append(brief["place"])
    headings, points = [], []
    for one in series:
        heading = {name: one[name] for name in ("monitor", "key", "subject", "count")}
        headings.append(heading | {"alerts": places.get(_identity(one), [])})
        points.append(np.array([one[name] for name in _COLUMNS], dtype=np.float64))
    changed = sum(bool(heading["alerts"]) for heading in headings)
    shares = [changed if heading["alerts"] else len(headings) - changed for heading in headings]
    data = {
        "title": _encodable(title),
        "notes": [_encodable(note) for note in notes],
        "incidents": incidents.group(briefs),
        "series": headings,
        "block": _BLOCK,
        "evidence": _packed(alerts),
        "points": _packed([_thinned(one, _POINTS // share) for one, share in zip(points, shares, strict=True)]),
    }
    fallback = [f"{one['monitor']} {incidents.label(one['key'])}: {one['summary']}" for one in briefs[:200]]
    Path(path).write_text(page.render("report", _encodable(title), data, fallback).html, "utf-8")


def _identity(item: dict[str, Any]) -> tuple[str, str]:
    return item["monitor"], repr(sorted(item["key"].items()))


def _encodable(text: str) -> str:
    """A file's name need not be valid Unicode."""
    return text.encode(errors="replace").decode()


def _thinned(points: NDArray[np.float64], most: int) -> dict[str, Any]:
    """At most that many points, with no more digits than a chart can show."""
    if not points.size:
        return {name: [] for name in _COLUMNS}
    starts = np.arange(0, points.shape[1], math.ceil(points.shape[1] / max(most, _FEWEST_POINTS)))
    with np.errstate(all="ignore"):
        index, time, value = np.add.reduceat(points[:3], starts, axis=1) / np.diff(starts, append=points.shape[1])
        levels = np.array([value, np.fmin.reduceat(points[3], starts), np.fmax.reduceat(points[4], starts)])
        scale = min(np.ptp(value), np.median(np.abs(value)))
        if 1e-12 < scale < 1e12:
            levels = levels.round(3 - math.floor(math.log10(scale)))
    return dict(zip(_COLUMNS, [index.round(), time.round(3), *levels], strict=True))


def _packed(items: list[Any]) -> list[str]:
    blocks = (items[start : start + _BLOCK] for start in range(0, len(items), _BLOCK))
    texts = (orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS) for block in blocks)
    return [base64.b64encode(zlib.compress(text, 4)).decode() for text in texts]
