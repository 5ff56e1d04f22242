"""Revisions and scores for a person."""

from typing import Any

_ACTIONS = {
    "reset": "reset, and rebuilt from",
    "recalibrate": "recalibrated on",
    "add": "added a member, built from",
    "revive": "brought back a member, judged on",
}


def revision_line(revision: dict[str, Any]) -> str:
    key = "".join(f" {name}={value}" for name, value in revision["key"].items())
    data, score = revision["rebuilt_from"], revision["score_before"]
    return (
        (f"{revision['time']}  " if revision["time"] else "")
        + f"{revision['model']}{key} v{revision['version']} at example {revision['index']:,}: "
        + f"{_ACTIONS[revision['action']]} the {data['examples']:,} since {data['index']:,}"
        + ("" if score is None else f" ({revision['metric']} on them was {score:.3g})")
    )


def summary_line(summary: dict[str, Any]) -> str:
    names = ("accuracy", "kappa", "mae", "rmse")
    scores = ", ".join(f"{name} {summary[name]:.4g}" for name in names if summary[name] is not None) or "no score"
    baseline = "" if summary["last_label"] is None else f" (repeating the last label: {summary['last_label']:.4g})"
    revisions = f"{summary['revisions']:,} revision{'' if summary['revisions'] == 1 else 's'}"
    return f"{summary['task']} of {summary['examples']:,} examples: {scores}, {revisions}{baseline}"
