"""Simulates the rank statistics of `window_test` on unchanged streams, and fits the table of their thresholds.

python -m benchmarks.window_tails [--write]
"""

import argparse
from pathlib import Path

import numpy as np

import detectors
from detectors.window_test.ranks import STATISTICS, Ranks

RUNS = {30: 40_000, 80: 30_000, 250: 20_000, 1000: 8000}
SLIDES = 4
TABLE = Path(detectors.__file__).parent / "window_test" / "tails.py"
HEAD = '''"""Made by `python -m benchmarks.window_tails --write`; do not edit.

For each statistic and each of `WINDOWS`, (a, b): on an unchanged stream, the squared score passes a + b ln(r) once in r
windows' lengths.
"""
'''


def greatest_score(statistic: str, window: int, random: np.random.Generator) -> float:
    """Over `SLIDES` lengths of a window that has left its reference. Ranks are the same for any distribution."""
    ranks = Ranks(statistic, random.random(window), random.random(window))
    values = random.random(SLIDES * window)
    seen, greatest = 0, ranks.score()
    while (at := ranks.slide(values[seen:], seen, greatest + 1e-9)) >= 0:
        seen, greatest = seen + at + 1, ranks.score()
    return greatest


def fit(statistic: str, window: int) -> tuple[float, float]:
    """A line through the top twentieth of the squared scores, which are close to exponential."""
    random = np.random.default_rng(window)
    squares = np.sort([greatest_score(statistic, window, random) ** 2 for _ in range(RUNS[window])])
    tail = squares[-len(squares) // 20 :]
    rarities = np.log(SLIDES * len(squares) / (np.arange(len(tail), 0, -1) - 0.5))
    slope, intercept = np.polyfit(rarities, tail, 1)
    return round(float(intercept), 3), round(float(slope), 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"also replace {TABLE.name}")
    write = parser.parse_args().write
    lines = "".join(f'    "{name}": {tuple(fit(name, window) for window in RUNS)},\n' for name in STATISTICS)
    source = f"{HEAD}\nWINDOWS = {tuple(RUNS)}\nTAILS = {{\n{lines}}}\n"
    print(source)
    if write:
        TABLE.write_text(source)


if __name__ == "__main__":
    main()
