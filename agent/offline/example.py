"""A trend for somebody who has none: a bump test on a simulated heat exchanger."""

from pathlib import Path

import numpy as np

from ...connectors.trends import write_csv

NAME = "simulated-exchanger.csv"
_HEADER = ("Time (s)", "TIC101.PV (°C)", "TIC101.OUT (%)")


def write_example(folder: Path) -> Path:
    """The steam valve is stepped three times in manual. The numbers are our own."""
    from scipy.signal import lsim  # slow to import

    t = np.arange(0.0, 2400.0, 2.0)
    moves = 8.0 * (t >= 180) - 14.0 * (t >= 900) + 6.0 * (t >= 1680)
    late = np.interp(t - 24, t, moves)
    response = lsim(([0.9], np.convolve([130, 1], [25, 1])), late, t, interp=False)[1]
    pv = 72 + response + np.random.default_rng(1).normal(0, 0.12, len(t))
    with (path := folder / NAME).open("w", encoding="utf-8", newline="") as stream:
        write_csv(stream, _HEADER, np.column_stack([t, pv.round(2), 45 + moves]).tolist())
    return path
