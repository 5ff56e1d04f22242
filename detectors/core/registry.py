"""Detectors by name. The detector called `x` lives in `detectors/x.py`."""

from __future__ import annotations

import functools
import importlib
from typing import TYPE_CHECKING, Any

from detectors.core import codec
from detectors.core.params import unknown

if TYPE_CHECKING:
    from detectors.core.base import Detector

CLASSES = {
    "adwin": "Adwin",
    "agile": "Agile",
    "auto": "Auto",
    "cusum": "Cusum",
    "ddm": "Ddm",
    "eddm": "Eddm",
    "ewma_chart": "EwmaChart",
    "kdq": "Kdq",
    "page_hinkley": "PageHinkley",
    "reference": "Reference",
    "seqdrift1": "SeqDrift1",
    "seqdrift2": "SeqDrift2",
    "sprt": "Sprt",
    "sprt_sketch": "SprtSketch",
    "window_test": "WindowTest",
}
TRAFFIC = {"fan_out": "FanOut", "faults": "Faults", "surge": "Surge"}
"""Those in `detectors/traffic/`, which only a monitor can feed."""


def names() -> list[str]:
    """The detectors that work alone, on any stream of values."""
    return list(CLASSES)


@functools.cache
def lookup(name: str) -> type[Detector]:
    """The class of the detector called `name`."""
    known = CLASSES | TRAFFIC
    if name not in known:
        raise ValueError(unknown("detector", name, known))
    module = importlib.import_module(f"detectors.traffic.{name}" if name in TRAFFIC else f"detectors.{name}")
    found: type[Detector] = getattr(module, known[name])
    return found


def create(name: str, /, **params: Any) -> Detector:
    """A new detector. An unknown or unfit parameter raises `ValueError`."""
    cls = lookup(name)
    declared = cls.parameters()
    for given in params:
        if given not in declared:
            raise ValueError(unknown(f"{name} parameter", given, declared))
    return cls(**params)


def load(data: bytes, **knobs: Any) -> Detector:
    """The detector that `dump` saved. Damaged bytes, or those of a newer release, raise `StateError`.

    It keeps its baseline with other values for its `knobs`, such as `false_alarm_every`.
    """
    saved = codec.decode(data)
    if saved.name not in CLASSES and saved.name not in TRAFFIC:
        raise codec.StateError(f"the state is of a detector {saved.name!r} that this release does not have")
    cls = lookup(saved.name)
    if saved.version > cls.state_version:
        raise codec.newer(f"{saved.name} state", saved.version, cls.state_version)
    params = saved.params | knobs
    if (retuned := params != saved.params) and not knobs.keys() <= cls.knobs:
        raise ValueError(unknown(f"{saved.name} knob", min(knobs.keys() - cls.knobs), cls.knobs & saved.params.keys()))
    try:
        detector = create(saved.name, **params)
        detector._count = saved.count
        detector._unpack(saved.parts, saved.version)
        if retuned:
            detector._retune()
    except (ValueError, TypeError, LookupError) as error:
        raise codec.StateError(f"the {saved.name} state is damaged: {error}") from error
    return detector
