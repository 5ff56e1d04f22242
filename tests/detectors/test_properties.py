"""Every detector, with varied parameters, on long mixtures of zeros, constants, steps, spikes and gaps."""

import dataclasses
import json

import numpy as np
import pytest

import detectors
from tests.detectors.test_conformance import kinds

SIZES = (1e-200, 1e-9, 1.0, 1.0, 1.0, 1e3, 1e12, 1e90)
# Parameters whose declared range says too little to draw from.
CHOICES = {"min_change": [0.5, "2%", "300%"], "period": [2, 7, 24, 1000, "1s", "1h", "1d", "1w", "30d"]}


def stretch(random, length):
    level, size, at = random.choice([0, 0, 1, -1, 100]), random.choice(SIZES), np.arange(length)
    noise = random.normal(size=length)
    shapes = (
        0 * noise,
        noise,
        np.exp(3 * noise),
        noise.cumsum(),
        at * 0.1,
        at * random.normal() + noise,
        1e6 * (random.random(length) < 0.02),
        5 * np.sin(at / random.choice([1, 4, 46])) + noise,
        at // random.choice([3, 20, 150]) % 2,
        random.poisson(random.choice([0.05, 3]), length),
    )
    return np.clip(size * (level + shapes[random.integers(len(shapes))]), -1e100, 1e100)


def mixture(random, kind, length):
    if kind == "vector":
        return np.c_[mixture(random, "number", length), mixture(random, "number", length)]
    lengths = random.choice([1, 3, 12, 40, 300, 2500], 200, p=[0.2, 0.2, 0.2, 0.2, 0.15, 0.05])
    values = np.concatenate([stretch(random, each) for each in lengths[: lengths.cumsum().searchsorted(length) + 1]])
    values = np.resize(values, length)
    if kind == "symbol":
        return [f"{value:.1g}" for value in values]
    return 1.0 * (values > 0) if kind == "binary" else values


def times_with_gaps(random, length):
    steps = np.full(length, random.choice([0.0, 1.0, 300.0, 3600.0, 86_400.0]))
    odd = random.random(length) < 0.003
    steps[odd] = random.choice([-1e4, 0, 1e3, 1e5, 1e7], odd.sum())
    times, wild = 1.7e9 + steps.cumsum(), random.random(length) < 0.002
    times[wild] = random.choice([np.nan, 0, -1e9, 1e14, 1e300], wild.sum())
    return times


def varied(random, name, kind):
    """Some parameters moved from their defaults, in a way that the detector accepts."""
    params = {}
    for key, declared in detectors.lookup(name).parameters().items():
        default, tried = declared.default, None
        if key in CHOICES and kind in ("number", "binary"):
            tried = CHOICES[key][random.integers(len(CHOICES[key]))]
        elif isinstance(default, bool):
            tried = not default
        elif isinstance(default, int | float):
            tried = type(default)(default * random.choice([1e-4, 0.1, 0.5, 2]))
        if tried is not None and random.random() < 0.4:
            try:
                detectors.create(name, **params, **{key: tried})
                params[key] = tried
            except ValueError:
                continue
    return params


def check(name, kind, seed, length):
    random = np.random.default_rng(seed)
    params, values, times = varied(random, name, kind), mixture(random, kind, length), times_with_gaps(random, length)
    whole, pieces, found = detectors.create(name, **params), detectors.create(name, **params), []
    changes = whole.update_many(values, times=times)
    for change in changes:
        json.dumps(dataclasses.asdict(change), allow_nan=False)
        assert 0 <= change.onset <= change.index < length, (seed, params)
    for part in np.split(np.arange(length), np.unique(random.integers(1, length, 6))):
        found += pieces.update_many(values[part[0] : part[-1] + 1], times=times[part])
        pieces = detectors.load(pieces.dump())
    assert found == changes, (seed, params)
    return changes


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("name", "kind"), [(name, kind) for name in detectors.names() for kind in kinds(name)])
def test_nothing_raises_and_every_figure_is_finite(name, kind):
    seeds = 40 if (name, kind) == ("auto", "number") else 4
    assert sum(len(check(name, kind, seed, 6000)) for seed in range(seeds))
