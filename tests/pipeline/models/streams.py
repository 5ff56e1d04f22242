"""Labelled events and alerts for the tests of models."""

import random

from pipeline.config.model import Model
from pipeline.models.offline import Run, settle_task
from producers.times import iso

START = 1_772_366_400


def model(**keys):
    return Model.model_validate({"name": "m", "source": "examples", "label": "y"} | keys)


def flipping(*lengths, seed=0, **extra):
    """One event a second. The label is the sign of x, and is the other way round in every second stretch."""
    draw, events = random.Random(seed), []
    for turn, length in enumerate(lengths):
        for _ in range(length):
            x = draw.choice((-1, 1)) * draw.uniform(0.2, 1)
            events.append({"time": iso(START + len(events)), "x": x, "y": int((x > 0) != turn % 2), **extra})
    return events


def alert(onset, detected, *, id="a1", monitor="m.loss", key=None, shift=0, **keys):
    """An alert on the events of `flipping`, from a monitor whose index is `shift` off."""
    return {
        "schema": 1,
        "id": id,
        "monitor": monitor,
        "key": key or {},
        "detector": "adwin",
        "kind": "change",
        "direction": "up",
        "onset": {"index": onset + shift, "time": iso(START + onset)},
        "detected": {"index": detected + shift, "time": iso(START + detected)},
        "before": {},
        "after": {},
        "detail": {},
        "summary": "loss rose",
    } | keys


def learn(events, monitors=(), **keys):
    """The summary and the revisions of a run with no broker."""
    run = Run(settle_task(model(**keys), events), monitors)
    revisions = [revision for output in run.feed(events) for _, revision in output.revisions]
    return run.summary(), revisions


def accuracy(predictions):
    return sum(record["prediction"] == record["label"] for record in predictions) / len(predictions)
