"""What changed, in the user's units and names."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from detectors.core.numeric import Floats
from detectors.kdq.regions import NEW_CATEGORIES, Region
from detectors.kdq.rows import MOST_COLUMNS, commonest
from detectors.kdq.tree import Tree

_MOST_LISTED = 20


class Wording(NamedTuple):
    columns: tuple[str, ...]
    categorical: tuple[bool, ...]
    categories: dict[float, str]
    tree: Tree
    changed: Floats
    """Rows from after the change."""

    def summary(self, typical: Floats) -> dict[str, Any]:
        entries = list(zip(self.columns, typical.tolist(), self.categorical, strict=True))
        medians = {name: value for name, value, is_text in entries if not is_text}
        modes = {name: self.categories[value] for name, value, is_text in entries if is_text}
        return {"median": medians, "mode": modes} if modes else {"median": medians}

    def moves(self, columns: list[int], what: str, before: Floats, after: Floats) -> list[dict[str, Any]]:
        """The entries of `detail["columns"]`."""
        return [
            {"column": self.columns[column], "what": what, "measure": "mode" if self.categorical[column] else "median"}
            | {
                side: self.categories[row[column]] if self.categorical[column] else float(row[column])
                for side, row in (("before", before), ("after", after))
            }
            for column in columns
        ]

    def direction(self, before: Floats) -> Literal["up", "down"] | None:
        """Only a lone numeric column has one, and only if a sign test shows that it has left its median."""
        if self.categorical != (False,):
            return None
        signs = np.sign(self.changed - before)
        if signs.sum() ** 2 <= 9 * np.count_nonzero(signs):
            return None
        return "up" if signs.sum() > 0 else "down"

    def region(self, region: Region) -> dict[str, Any]:
        bounds = {self.columns[column]: self._bound(column, *span) for column, span in sorted(region.bounds.items())}
        return {"bounds": bounds, "before": region.before, "after": region.after, "score": region.score}

    def _bound(self, column: int, low: float, high: float) -> dict[str, Any]:
        if not self.categorical[column]:
            return {"min": low if math.isfinite(low) else None, "max": high if math.isfinite(high) else None}
        known = self.tree.known[self.tree.known % MOST_COLUMNS == column]
        codes = commonest(np.concatenate([self.changed[:, column], known]))
        if (low, high) == NEW_CATEGORIES:
            codes = codes[~np.isin(codes, known)]
        else:
            codes = codes[(low <= codes) & (codes < high)]
            if self.tree.fences["closed"][column]:
                codes = codes[np.isin(codes, known)]
        return {"in": sorted(self.categories[code] for code in codes[:_MOST_LISTED].tolist())}
