"""The figures of a fault that is counted in visitors."""

from typing import Any

import numpy as np

from detectors.tally.rows import MISSING, Rows, joined
from detectors.tally.tally import REPEAT, Tally
from pipeline.config import Monitor
from pipeline.engine.measure import causes, series
from pipeline.engine.measure.causes import Blamed, Stretch, Yardstick, rounded
from pipeline.engine.measure.measured import Measured
from pipeline.engine.wording import monitors

_FEW_UNSEEN = 0.1
_ROWS_OF_A_POINT = 10
_FEWEST_SHOWN_BEFORE = 60


class VisitFigures:
    def __init__(self, monitor: Monitor, tally: Tally, detail: dict[str, Any]) -> None:
        self._monitor = monitor
        self._tally = tally
        self._detail = detail
        self._repeat = tally.column(REPEAT)

    @property
    def may_repeat(self) -> bool:
        """Whether a visit that was both served and failed has two rows."""
        return "witnesses" in self._detail and self._repeat is not None

    def count(self, measured: Measured, before: Rows, during: Rows, since: Rows) -> None:
        detail = self._detail
        stretches = [before, during, since]
        if "faulty" in detail:
            detail["usual"] = rounded(self._usual(before))
            _set_sides(measured, "median", [causes.median(rows, 0) for rows in stretches])
            stretches = list(map(self._as_faults, stretches))
        rates = [self._share(rows, 0) for rows in stretches]
        if self._monitor.visitor:
            rates[1] = detail["witnesses"] / detail["visitors"]
        if "faulty" not in detail:
            detail["usual"] = rounded(rates[0])
        if self.may_repeat and self._has_unseen(during):
            detail["ongoing"] = True
        _set_sides(measured, "rate", rates)

    def series(self, before: Rows, during: Rows, since: Rows) -> dict[str, list[Any]]:
        lead_in = before.cut(max(0, before.size - max(during.size, _FEWEST_SHOWN_BEFORE)), before.size)
        figure = self._extreme if "faulty" in self._detail else self._share
        return series.of(joined([lead_in, during, since]), figure, least=_ROWS_OF_A_POINT)

    def describe(self, blamed: list[Blamed], before: Rows, during: Rows) -> list[dict[str, Any]]:
        """A visit has one row for all its routes, so a slice has no visits of its own: it has a part of all."""
        share = self._detail["witnesses"] / self._detail["visitors"]
        stretches = Stretch(before, self._visits(before)), Stretch(during, during.total() / share if share else 0)
        yardstick = Yardstick(causes.rate, monitors.cause_unit(self._monitor), True, self._monitor.by or "")
        found = (causes.describe(self._tally, each, *stretches, yardstick) for each in blamed)
        return [{name: figure for name, figure in cause.items() if name != "others"} for cause in found]

    def _arrivals(self, rows: Rows) -> float:
        return float(
            rows.weights[slice(None) if self._repeat is None else rows.codes[:, self._repeat] == MISSING].sum()
        )

    def _visits(self, rows: Rows) -> float:
        return max(self._arrivals(rows), rows.total())

    def _share(self, rows: Rows, _: float) -> float | None:
        return causes.rate(rows, self._visits(rows))

    def _extreme(self, rows: Rows, _: float) -> float:
        """Under half of the visitors may have met it, so the median need not move."""
        return rows.quantile(0.9 if self._detail["faulty"] > self._detail["usual"] else 0.1)

    def _has_unseen(self, during: Rows) -> bool:
        """Of those who were there before the onset, only the ones who met the fault have a row after it."""
        arrivals = self._arrivals(during)
        stayers = self._detail["visitors"] - arrivals
        failed_arrivals = max(self._detail["witnesses"] - stayers, 0.5)
        return bool(stayers * (arrivals / failed_arrivals - 1) > _FEW_UNSEEN * self._detail["visitors"])

    def _usual(self, before: Rows) -> float:
        """Where the fault comes and goes, most of a baseline can have it. What is usual is then the rest."""
        faults = self._as_faults(before)
        if faults.mean() < 0.5:
            return before.quantile(0.5)
        return causes.median(before.where(faults.values == 0), 0) or self._detail["usual"]

    def _as_faults(self, rows: Rows) -> Rows:
        usual = self._detail["usual"]
        factor = self._monitor.params["factor"]
        is_far = rows.values >= usual * factor if self._detail["faulty"] > usual else rows.values <= usual / factor
        return rows.with_values(is_far & (np.abs(rows.values - usual) >= self._monitor.params.get("least", 0)))


def _set_sides(measured: Measured, name: str, figures: list[float | None]) -> None:
    """From the figures of the baseline, of the change, and of the time since its end."""
    first = bool(measured.detail.get("returned"))
    measured.before[name] = rounded(figures[first])
    measured.after[name] = rounded(figures[first + 1])
