"""Estimates of what a changing stream is like now.

Each takes one value or item at a time through `update`. The estimators of a mean have it in `mean`, which is 0
until the first value. The estimators of frequencies give them through `estimate(item)`.

Bifet, Gavaldà, Holmes and Pfahringer, "Machine Learning for Data Streams" (2018), sections 5.2 and 5.4.
"""

from detectors.estimators.counts import CountMin, FadingCountMin, FadingCounts, WindowedCountMin
from detectors.estimators.histogram import ExponentialHistogram
from detectors.estimators.means import AdwinMean, Ewma, Kalman, SlidingMean

__all__ = [
    "AdwinMean",
    "CountMin",
    "Ewma",
    "ExponentialHistogram",
    "FadingCountMin",
    "FadingCounts",
    "Kalman",
    "SlidingMean",
    "WindowedCountMin",
]
