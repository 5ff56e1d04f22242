"""The body of a request, for a group of one monitor's alerts."""

import html
import re
import time
from typing import Any
from urllib.parse import quote

from detectors.core.duration import seconds
from pipeline.config.notify import Receiver
from producers.times import iso

Alert = dict[str, Any]

_SLACK_LISTED = 10
# Slack's limits, in characters.
_SLACK_HEADER, _SLACK_SECTION, _SLACK_CONTEXT = 150, 3000, 2000


def body(receiver: Receiver, alerts: list[Alert]) -> Any:
    return {"webhook": _webhook, "slack": _slack, "alertmanager": _alertmanager}[receiver.type](receiver, alerts)


def _webhook(receiver: Receiver, alerts: list[Alert]) -> Any:
    if receiver.dashboard_url:
        alerts = [alert | {"url": _link(receiver, alert)} for alert in alerts]
    return {"schema": 1, "receiver": receiver.name, "monitor": alerts[0]["monitor"], "alerts": alerts}


def _alertmanager(receiver: Receiver, alerts: list[Alert]) -> Any:
    # It fires from now: with the event's time, an alert about an old log would arrive already resolved.
    now = time.time()
    return [
        {
            "labels": _labels(alert) | receiver.labels,
            "annotations": {"summary": alert["summary"], "onset": _moment(alert, "onset")}
            | {"detected": _moment(alert, "detected")},
            "startsAt": iso(now),
            "endsAt": iso(now + seconds(receiver.active_for)),
        }
        | ({"generatorURL": _link(receiver, alert)} if receiver.dashboard_url else {})
        for alert in alerts
    ]


def _labels(alert: Alert) -> dict[str, str]:
    labels = {
        "alertname": "DriftlineWarning" if alert["kind"] == "warning" else "DriftlineChange",
        "monitor": alert["monitor"],
        # Alertmanager takes equal labels for one alert, and would keep quiet about a key's second change.
        "alert_id": alert["id"],
        "direction": alert.get("direction"),
    }
    for field, value in alert["key"].items():
        name = "key_" + re.sub(r"[^A-Za-z0-9_]", "_", field)
        while name in labels:
            name += "_"
        labels[name] = value
    return {name: str(value) for name, value in labels.items() if value not in (None, "")}


def _slack(receiver: Receiver, alerts: list[Alert]) -> Any:
    """Users' text goes in plain-text blocks only, where Slack sees no mention, link or emphasis."""
    title = f"{alerts[0]['monitor']}: {_tally(alerts)}"
    blocks: list[Any] = [{"type": "header", "text": _plain(title, _SLACK_HEADER)}]
    for alert in alerts[:_SLACK_LISTED]:
        key = ", ".join(f"{field}={value}" for field, value in alert["key"].items())
        blocks.append({"type": "section", "text": _plain(f"{key[:500]}\n{alert['summary']}".strip(), _SLACK_SECTION)})
        facts = f"{alert['kind']} · began {_moment(alert, 'onset')} · detected {_moment(alert, 'detected')}"
        context = [_plain(facts, _SLACK_CONTEXT)]
        if receiver.dashboard_url:
            context.append({"type": "mrkdwn", "text": f"<{html.escape(_link(receiver, alert), False)}|See the change>"})
        blocks.append({"type": "context", "elements": context})
    if len(alerts) > _SLACK_LISTED:
        blocks.append({"type": "section", "text": _plain(f"and {len(alerts) - _SLACK_LISTED:,} more", _SLACK_SECTION)})
    preview = f"{title}. {alerts[0]['summary']}"[:500]
    return {
        "text": html.escape(preview, quote=False),
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
        "blocks": blocks,
    }


def _tally(alerts: list[Alert]) -> str:
    warnings = sum(alert["kind"] == "warning" for alert in alerts)
    counts = {"change": len(alerts) - warnings, "warning": warnings}
    return " and ".join(f"{count:,} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count)


def _plain(text: str, limit: int) -> dict[str, Any]:
    escaped = html.escape(text, quote=False) or "-"
    if len(escaped) > limit:
        escaped = re.sub(r"&[a-z]*$", "", escaped[: limit - 1]) + "…"
    return {"type": "plain_text", "text": escaped, "emoji": False}


def _moment(alert: Alert, which: str) -> str:
    return str(alert[which].get("time") or f"at value {alert[which].get('index')}")


def _link(receiver: Receiver, alert: Alert) -> str:
    return f"{(receiver.dashboard_url or '').rstrip('/')}/#/alerts/{quote(alert['id'], safe='')}"
