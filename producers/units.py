"""Numbers that are written with their unit, such as "600 ms" or "20.1 °C"."""

import math
import re

SECONDS = {
    **dict.fromkeys(("ns", "nsec", "nano", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("week", "weeks"), 604800),
}
_LARGE = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_BINARY = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_SMALL = {"m": 1e-3, "µ": 1e-6, "μ": 1e-6}
_OF_DATA = ("B", "b", "bit", "bps", "B/s", "b/s", "bit/s", "Bps", "Bytes", "Bytes/sec", "B/sec", "bits", "bits/sec")
_OF_PHYSICS = ("W", "Wh", "V", "A", "Hz", "Pa", "J")
_RATES = ("req/s", "ops/s", "p/s", "io/s", "rps", "qps")
_UNSCALED = ("%", "°", "°C", "°F", "℃", "℉", "dB", "dBm", "ppm", "rpm", "lx", "km/h", "mph", "m/s")

MILLI = ("", 1e-3)

# For each spelling: the unit that it is read in, and how many of those it is.
UNITS: dict[str, tuple[str, float]] = {
    **{prefix + unit: (unit, size) for unit in _OF_DATA for prefix, size in (_LARGE | _BINARY).items()},
    **{prefix + unit: (unit, size) for unit in _OF_PHYSICS for prefix, size in (_LARGE | _SMALL).items()},
    **{prefix + unit: (unit, _LARGE[prefix.strip()]) for unit in _RATES for prefix in ("", "k ", "K ", "M ")},
    **{prefix: ("B", size) for prefix, size in _BINARY.items()},
    **{unit: (unit, 1) for unit in _UNSCALED},
    **{unit: ("s", size) for unit, size in SECONDS.items()},
    **{unit.title(): ("s", size) for unit, size in SECONDS.items() if len(unit) > 2},
    # Elasticsearch's sizes.
    **{unit.lower()[0] + "b": ("b", _LARGE[unit]) for unit in "MGT"},
    "n": ("", 1e-9),
    "u": ("", 1e-6),
    "k": ("", 1e3),
    "K": ("", 1e3),
    "M": ("", 1e6),
    "Mil": ("", 1e6),
    "Bil": ("", 1e9),
    "bytes": ("B", 1),
    "hPa": ("Pa", 100),
    "mg": ("g", 1e-3),
    "g": ("g", 1),
    "kg": ("g", 1e3),
    "mm": ("m", 1e-3),
    "cm": ("m", 1e-2),
    "m": ("m", 1),
    "km": ("m", 1e3),
}

_WITH_UNIT = re.compile(r"([-+−]?[.,]?\d(?>(?:[.,'\s]?\d)*))\s?([^\d\s.,:+-][^\d:,]{0,15}[²³23]?)")
_PART = re.compile(r"(\d++(?:\.\d++)?) ?(d|h|min|ms|m|s|us|µs|ns) ?", re.ASCII)
_CLOCK = re.compile(r"(\d\d?):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)", re.ASCII)
_ISO_LENGTH = re.compile(r"PT(?=\d)(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,9}(?:\.\d{1,9})?)S)?", re.ASCII)


def split_unit(text: str) -> tuple[str, str] | None:
    """The number, as it is spelt, and what follows it. A duration in several parts, such as 1m30s, is added up."""
    if len(text) > 60:
        return None
    if found := _WITH_UNIT.fullmatch(text):
        return found[1], found[2]
    if len(parts := _PART.findall(text)) > 1 and not _PART.sub("", text):
        return f"{sum(float(number) * SECONDS.get(unit, 60) for number, unit in parts):.9f}", "s"
    return None


def length_of(text: str) -> float | None:
    """The seconds in what is known to be a length of time. So 2m is minutes, and 00:00:02 no time of day."""
    if found := _CLOCK.fullmatch(text) or _ISO_LENGTH.fullmatch(text):
        return sum(float(part or 0) * size for part, size in zip(found.groups(), (3600, 60, 1), strict=True))
    return quantity(re.sub(r"(?<=[\d ])m\Z", "min", text))


def scaled(number: float, size: float) -> float:
    """Without the digits that binary fractions make up: 745 ms is 0.745."""
    return number if size == 1 else float(f"{number * size:.15g}")


def quantity(text: str) -> float | None:
    """A plain number with a known unit, in that unit's base: seconds, bytes, watts. 500m is Kubernetes' half."""
    number, unit = split_unit(text.strip()) or ("", "")
    is_milli = unit == "m" and number.isdigit() and " " not in text.strip()
    try:
        value = scaled(float(number), (MILLI if is_milli else UNITS[unit])[1])
    except (KeyError, ValueError):
        return None
    return value if math.isfinite(value) else None
