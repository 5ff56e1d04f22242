"""Made-up features, and what goes wrong with them."""

import itertools

import numpy as np

import detectors

START, END = 1200, 2200

FAULTS = {
    "level": ("spend", lambda row, luck: row | {"spend": row["spend"] * 3}),
    "missing": ("age", lambda row, luck: row | {"age": None} if luck < 0.8 else row),
    "vanished": ("country", lambda row, luck: {name: row[name] for name in row if name != "country"}),
    "mix": ("country", lambda row, luck: row | {"country": "FR"} if luck < 0.4 else row),
    "new category": ("country", lambda row, luck: row | {"country": "BR"} if luck < 0.15 else row),
}


def customers(count, seed=0, fault=None):
    random = np.random.default_rng(seed)
    columns = {
        "age": random.normal(40, 10, count).tolist(),
        "spend": random.lognormal(size=count).tolist(),
        "visits": random.poisson(1, count).tolist(),
        "score": [None if value < 0.3 else value for value in random.random(count).tolist()],
        "country": random.choice(["US", "DE", "FR"], count, p=[0.6, 0.3, 0.1]).tolist(),
        "user": [f"u{number}" for number in random.integers(0, 1 << 40, count)],
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if fault:
        rows[START:END] = [FAULTS[fault][1](row, random.random()) for row in rows[START:END]]
    return rows


def named(change):
    return [(entry["column"], entry["what"]) for entry in change.detail["columns"]]


def in_pieces(detector, rows, seed=0):
    """The changes and the final state, when it is saved and loaded at random places."""
    cuts, changes = sorted({0, 1, 5, START + 9, len(rows), *np.random.default_rng(seed).integers(0, len(rows), 25)}), []
    for start, stop in itertools.pairwise(cuts):
        changes += detector.update_many(rows[start:stop])
        detector = detectors.load(detector.dump())
    return changes, detector.dump()
