"""An alert in one sentence."""

from typing import Any

from detectors.core.registry import TRAFFIC
from pipeline.config import Monitor, condition
from pipeline.engine import figures, traffic_summary
from pipeline.engine.features import wording

LEVELS = {"rate": "", "median": "a median of ", "geometric_mean": "a geometric mean of ", "mean": "a mean of "}
_TELLING = 0.05


def subject(monitor: Monitor) -> str:
    """What a monitor watches, in words."""
    value, aggregate = monitor.value, monitor.bucket_aggregate
    if isinstance(value, dict):
        words = f"{'the count' if aggregate == 'sum' else 'the share'} of {condition.spell(value)}"
    else:
        words = ", ".join(value) if isinstance(value, tuple) else value or "events"
        if value and aggregate:
            words = f"{ {'sum': 'total', 'count': 'events with'}.get(aggregate, aggregate) } {words}"
    if monitor.transform == "rate":
        words = f"the rate of {words}"
    if monitor.visitor:
        words = "visits" if value is None else f"{words} by visit"
    if monitor.where:
        words += f" where {condition.spell(monitor.where)}"
    return f"{words} per {monitor.every}" if monitor.every else words


def sentence(alert: dict[str, Any], monitor: Monitor) -> tuple[str, str]:
    """The summary, and for some returns a recap of the change that they end."""
    detail = alert["detail"]
    if monitor.detector in TRAFFIC:
        change, recap = traffic_summary.wording(alert, monitor)
        return f"{change}, since {_since(alert)}", recap
    if wording.fits(detail):
        change = wording.change(detail)
    elif detail.get("regions"):
        change = _regions(detail)
    elif detail.get("transitions"):
        change = _transitions(detail)
    elif detail.get("symbols"):
        change = _symbols(detail)
    else:
        change = _numbers(alert, isinstance(monitor.value, dict) and monitor.bucket_aggregate in (None, "mean"))
    because = traffic_summary.because(alert["causes"])
    return f"{'possibly: ' if alert['kind'] == 'warning' else ''}{change} since {_since(alert)}{because}", ""


def measure(alert: dict[str, Any], least: float = 0) -> str | None:
    """The entry of `before` and `after` that shows the change best, of those that moved by this share if any did."""
    first = {"tail": ["p95"], "spread": ["std", "p95"]}.get(alert["detail"].get("what"), [])
    before, after = alert["before"], alert["after"]
    present = [
        name
        for name in (*first, *LEVELS, "p95")
        if isinstance(before.get(name), int | float) and isinstance(after.get(name), int | float)
    ]
    moved = [name for name in present if before[name] != after[name]]
    telling = [name for name in moved if abs(after[name] - before[name]) >= least * abs(before[name])]
    return next(iter(telling or moved or present), None)


def _numbers(alert: dict[str, Any], is_share: bool) -> str:
    detail, name = alert["detail"], measure(alert, _TELLING)
    watched = detail["subject"]
    if name is None:
        return f"{watched} changed"
    before, after = alert["before"][name], alert["after"][name]
    old, new = figures.apart(before, after, "%" if is_share or name == "rate" else "")
    if detail.get("what") == "spread":
        verb = {"up": "became more variable", "down": "became steadier"}.get(alert["direction"], "changed its spread")
        return f"{watched} {verb}: {'standard deviation' if name == 'std' else name} from {old} to {new}"
    if before == after:
        return f"{watched} changed its distribution around {LEVELS.get(name, '')}{old}"
    verb = "rose" if after > before else "fell"
    verb += " back" if detail.get("returned") else " gradually" if detail.get("gradual") else ""
    if "expected" in detail:
        return f"{watched} {verb} to {LEVELS.get(name, f'a {name} of ')}{new}, where {old} was expected,"
    return f"{watched} {verb} from {LEVELS.get(name, f'a {name} of ')}{old} to {new}"


def _symbols(detail: dict[str, Any]) -> str:
    moves = [f"{figures.name(entry['symbol'])} {_shift(entry)}" for entry in detail["symbols"][:2]]
    return f"the mix of {detail['subject']} {_changed(detail)}: {', '.join(moves)}"


def _transitions(detail: dict[str, Any]) -> str:
    entry = detail["transitions"][0]
    path = " -> ".join(map(figures.name, [*(entry["from"] or ["(any)"]), entry["to"]]))
    return f"the order of {detail['subject']} {_changed(detail)}: {path} {_shift(entry)}"


def _regions(detail: dict[str, Any]) -> str:
    entry = detail["regions"][0]
    limits = [words for name, bounds in entry["bounds"].items() if (words := _limits(name, bounds))]
    move = f"the share with {' and '.join(limits)} went {_shift(entry)}"
    moved = wording.names(detail["columns"]) if detail.get("columns") else detail["subject"]
    return f"the shape of {moved} {_changed(detail)}: {move}"


def _changed(detail: dict[str, Any]) -> str:
    return "changed back" if detail.get("returned") else "changed"


def _limits(name: str, bounds: dict[str, Any]) -> str:
    if "in" in bounds:
        return f"{name} in {', '.join(map(figures.name, bounds['in'][:4]))}{', ...' * (len(bounds['in']) > 4)}"
    low, high = bounds.get("min"), bounds.get("max")
    if low is not None and high is not None:
        return "{} {} to {}".format(name, *figures.apart(low, high))
    if low is not None:
        return f"{name} above {figures.figure(low, 3)}"
    return f"{name} below {figures.figure(high, 3)}" if high is not None else ""


def _shift(entry: dict[str, Any]) -> str:
    return "from {} to {}".format(*figures.apart(entry["before"], entry["after"], "%"))


def _since(alert: dict[str, Any]) -> str:
    onset, detected = alert["onset"]["time"], alert["detected"]["time"] or ""
    if not onset:
        return f"value {alert['onset']['index']}"
    return str(onset[11:19] if onset[:10] == detected[:10] else onset[:19].replace("T", " "))
