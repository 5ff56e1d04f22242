"""Which values of a monitor's `explain` fields account for a change.

After Adtributor (Bhagwan and others, 2014), a cause needs both explanatory power, a large share of the change, and
surprise: the rest of the stream must have changed much less. Otherwise the biggest route would be blamed for all.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from detectors.core.numeric import Floats
from pipeline.engine.stages.heavy_hitters import Totals, add_up

Cause = dict[str, Any]

_MOST_OF_A_FIELD = 3
_LEAST_ALONE, _LEAST_TOGETHER = 0.15, 0.5
_Z, _FEWEST_EVENTS = 3.5, 3
_TIE = 0.1  # within this much, the field that `explain` lists first wins


class Effects(NamedTuple):
    """What each value of one field did."""

    labels: list[Any]
    share: Floats
    """Its share of the change."""
    usual: Floats
    """Its share of the stream before."""
    before: Floats
    after: Floats
    amount: Floats
    """Its events since the onset, or for a sum its total."""


def total(fields: Sequence[Totals]) -> float:
    """The events of a stretch, or the sum of their measure. Its first totals are those of all events."""
    return float(_amounts(fields[0].rows).sum())


def _amounts(rows: Floats) -> Floats:
    return rows[:, min(1, rows.shape[1] - 1)]


def of_total(before: Sequence[Totals], after: Sequence[Totals], expected: float, buckets: float) -> Iterator[Effects]:
    """For a count or a sum. Each value is expected to have its usual share of what `after` should have held."""
    for labels, old, new in _aligned(before, after):
        amount, usual = _amounts(new), _amounts(old) / (total(before) or 1)
        share = (amount - usual * expected) / (total(after) - expected)
        yield Effects(labels, share, usual, usual * expected / buckets, amount / buckets, amount)


def of_mean(before: Sequence[Totals], after: Sequence[Totals], spread: bool) -> Iterator[Effects]:
    """For a mean or a share: of several measures the one that moved most. With `spread`, for its variance."""
    was, now = (side[0].rows.sum(axis=0) for side in (before, after))
    width = len(was) // 2
    means = [row[1 : width + 1] / row[0] for row in (was, now)]
    variances = [(row[width + 1 :] / row[0] - mean**2).clip(0) for row, mean in zip((was, now), means, strict=True)]
    moved = int(np.argmax(np.abs(means[1] - means[0]) / np.sqrt(sum(variances) + 1e-300)))
    first, second, mean = 1 + moved, 1 + width + moved, means[0][moved]

    def deviation(rows: Floats) -> Floats:
        counts, sums = rows[..., 0], rows[..., first]
        if spread:
            return np.asarray(rows[..., second] - 2 * mean * sums + counts * (mean**2 - variances[0][moved]))
        return np.asarray(sums - counts * mean)

    noise = variances[1][moved] * 2**0.5 if spread else variances[1][moved] ** 0.5
    noise = max(noise, abs(deviation(now)) / now[0] / 2)
    for labels, old, new in _aligned(before, after):
        share = (deviation(new) / now[0] - deviation(old) / was[0]) / (deviation(now) / now[0])
        rest = (deviation(now) - deviation(new)) / (now[0] - new[:, 0])
        # Among a few events, some value has most of the faults by chance.
        by_chance = np.abs(deviation(new) - new[:, 0] * rest) < _Z * noise * np.sqrt(new[:, 0])
        by_chance |= (new[:, 0] < _FEWEST_EVENTS) & (share < 1 - _LEAST_ALONE)
        by_chance &= new[:, 0] > 0
        figures = (rows[:, first] / rows[:, 0] for rows in (old, new))
        yield Effects(
            labels, np.where(by_chance, 0, share), old[:, 0] / was[0], next(figures), next(figures), new[:, 0]
        )


def for_symbol(fields: Sequence[Totals], symbol: Any) -> list[Totals]:
    """Totals by value and symbol, as totals by value of a measure that is 1 for this symbol."""
    recast = []
    for labels, rows in fields:
        hits = rows[:, 0] * np.array([label[1] == symbol for label in labels], np.bool_)
        recast.append(add_up([label[0] for label in labels], np.column_stack((rows[:, 0], hits, hits))))
    return recast


def rank(names: Sequence[str], effects: Iterator[Effects]) -> list[Cause]:
    """The causes, best first."""
    found = []
    for place, (name, field) in enumerate(zip(names, effects, strict=True)):
        share = np.nan_to_num(field.share, posinf=0, neginf=0).clip(None, 1)
        fitting = np.flatnonzero((share >= _LEAST_ALONE) & (share > field.usual))
        ranked = [at for at in fitting[np.argsort(-share[fitting], kind="stable")] if field.labels[at] is not None]
        sets = [ranked[:size] for size in range(1, min(len(ranked), _MOST_OF_A_FIELD) + 1)]
        scores = [_score(min(1.0, share[chosen].sum()), field.usual[chosen].sum(), len(chosen)) for chosen in sets]
        if max(scores, default=0) > 0:
            chosen = sets[int(np.argmax(scores))]
            found.append((max(scores), place, [_cause(name, field, at, share[at]) for at in chosen]))
    best = max((score for score, _, _ in found), default=0)
    found.sort(key=lambda each: (-min(each[0], best - _TIE), each[1]))
    return [cause for _, _, causes in found for cause in causes]


def _score(power: float, usual: float, size: int) -> float:
    """For a set of values with this share of the change and of the usual stream. Few values explain better."""
    surprising = 1 - power <= (1 - usual) / 2 and usual < 1 - _TIE
    return power - usual - _TIE * (size - 1) if power >= _LEAST_TOGETHER and surprising else 0.0


def _cause(name: str, field: Effects, at: int, share: float) -> Cause:
    before, after = (
        float(f"{side[at]:.4g}") if np.isfinite(side[at]) else None for side in (field.before, field.after)
    )
    figures = {"share": round(float(share), 2), "before": before, "after": after, "count": round(field.amount[at])}
    return {"field": name, "value": field.labels[at], **figures}


def _aligned(before: Sequence[Totals], after: Sequence[Totals]) -> Iterator[tuple[list[Any], Floats, Floats]]:
    """For each field its labels, and their rows before and after."""
    for old, new in zip(before[1:], after[1:], strict=True):
        width = new.rows.shape[1]
        rows = np.concatenate((np.pad(old.rows, ((0, 0), (0, width))), np.pad(new.rows, ((0, 0), (width, 0)))))
        labels, both = add_up(old.labels + new.labels, rows)
        yield labels, both[:, :width], both[:, width:]
