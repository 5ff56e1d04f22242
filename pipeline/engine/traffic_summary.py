"""The sentences of `faults`, `surge` and `fan_out`, which give counts, and a recap when the change is over."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from pipeline.config import Monitor, condition
from pipeline.engine.figures import figure, name, percentage, size, span

if TYPE_CHECKING:
    from pipeline.engine.alert import Alert

_SENDERS = ("client", "src")
_NONE = " (usually none)"


class Wording(NamedTuple):
    now: str
    whole: str
    """For a return: all of the change that it ends."""


def wording(alert: Alert, monitor: Monitor) -> Wording:
    return {"faults": _faults, "surge": _surge, "fan_out": _fan_out}[monitor.detector](alert, monitor)


def because(causes: list[dict[str, Any]]) -> str:
    """The best field's causes, as the end of a sentence."""
    best = [cause for cause in causes if cause["field"] == causes[0]["field"]]
    if not best:
        return ""
    names = " and ".join(f"{cause['field']} {name(cause['value'])}" for cause in best)
    share = percentage(min(1.0, sum(cause["share"] for cause in best)))
    return f"; {names} account{'s' * (len(best) == 1)} for {share} of the change"


def _faults(alert: Alert, monitor: Monitor) -> Wording:
    detail, causes = alert["detail"], alert["causes"]
    part = name(*detail["part"].values()) if "part" in detail else ""
    place = part and (f" on {part}" if causes else f" on {part}, and others elsewhere")
    people = f"{detail['witnesses']:,} of {detail['visitors']:,} {'visitors' if monitor.visitor else 'events'}"
    usual, odd = (alert[side].get("median") for side in ("before", "after")[:: -1 if "returned" in detail else 1])
    if usual is not None:
        usual, odd = (_amount(number, monitor) for number in (usual, odd))
        what = monitor.describe or f"saw {monitor.value} of"
        whole = f"{people} {what} about {odd}{place} (usually {usual})"
        back = f"{monitor.value} is back to about {usual}{part and ' on '}{part}"
    else:
        test = condition.spell(monitor.value) if isinstance(monitor.value, dict) else monitor.value
        what = monitor.describe or f"had {test}"
        whole = f"{people} {what}{place} (usually {percentage(detail['usual']) if detail['usual'] else 'none'})"
        back = f"the share of visits that {what}{part and ' on '}{part} is back to {percentage(alert['after']['rate'])}"
    whole += because([cause for cause in causes if cause["field"] != monitor.by])
    return Wording(back, f"for {span(detail['lasted'])}, {whole}") if "returned" in detail else Wording(whole, "")


def _surge(alert: Alert, monitor: Monitor) -> Wording:
    detail, causes, returned = alert["detail"], alert["causes"], "returned" in alert["detail"]
    amount, expected, lasted = detail["amount"], detail["expected"], span(detail["lasted"])
    noun = monitor.describe or (monitor.value if isinstance(monitor.value, str) else "events")

    def counted(number: float) -> str:
        return size(number) if noun == "bytes" else f"{round(number):,} {noun.removesuffix('s' * (round(number) == 1))}"

    if (alert["direction"] == "up") == returned:
        whole = f"{f'only {counted(amount)}' if amount else f'no {noun}'} in {lasted} (usually {counted(expected)})"
        whole += because(causes)
    else:
        times = f"{figure(amount / expected, 2)} times the usual" if expected >= 1 else ""
        alone = [cause for cause in causes if cause["field"] == causes[0]["field"]]
        if len(alone) == 1 and alone[0]["field"] in _SENDERS and noun != "bytes":
            sent = counted(min(alone[0]["count"], amount))
            whole = (
                f"{name(alone[0]['value'])} sent {sent} in {lasted}{f', making {times} traffic' if times else _NONE}"
            )
        else:
            whole = f"{counted(amount)} in {lasted}{f', {times}' if times else _NONE}{because(causes)}"
    if not returned:
        return Wording(whole, "")
    now = alert["after"]["mean"]
    return Wording(
        f"{noun} are back to about {size(now) if noun == 'bytes' else figure(now, 2)} per {monitor.every}", whole
    )


def _fan_out(alert: Alert, monitor: Monitor) -> Wording:
    detail, noun = alert["detail"], monitor.describe or f"values of {monitor.value}"
    source = name(*detail["part"].values()) if "part" in detail else "the stream"
    whole = f"{source} reached about {figure(detail['reached'], 2)} {noun} in {span(detail['lasted'])}"
    return Wording(f"{source} has stopped reaching new {noun}", whole) if "returned" in detail else Wording(whole, "")


def _amount(number: float, monitor: Monitor) -> str:
    return size(number) if monitor.value == "bytes" else figure(number) + " s" * (monitor.value == "duration")
