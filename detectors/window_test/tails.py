"""Made by `python -m benchmarks.window_tails --write`; do not edit.

For each statistic and each of `WINDOWS`, (a, b): on an unchanged stream, the squared score passes a + b ln(r) once in r
windows' lengths.
"""

WINDOWS = (30, 80, 250, 1000)
TAILS = {
    "wilcoxon": ((0.081, 1.909), (-0.116, 2.029), (0.233, 1.994), (-1.073, 2.256)),
    "ks": ((1.349, 1.034), (2.014, 0.994), (1.871, 1.068), (1.267, 1.208)),
    "phi": ((9.704, 2.174), (10.837, 2.838), (12.87, 3.227), (10.291, 4.421)),
    "xi": ((9.065, 3.952), (11.77, 4.055), (14.271, 4.067), (11.089, 5.151)),
}
