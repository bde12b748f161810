"""Line plots in a terminal: braille dots where the terminal has them, plain signs elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.text import Text

from ....tuning.models import Floats
from ...wording import duration, number

# The bit of each dot in a braille cell, by row and column.
_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_STYLES = (("bright_black", "."), ("cyan", "*"), ("yellow", "o"))
_MARGIN = 9


class Curve(NamedTuple):
    label: str
    t: Floats
    y: Floats


def plot(screen: Console, title: str, curves: Sequence[Curve], height: int = 8) -> None:
    """Draw up to three curves over time in seconds. Later ones cover earlier ones."""
    width = max(min(screen.width, 100) - _MARGIN - 3, 20)
    braille = screen.is_terminal and screen.color_system is not None
    braille = braille and not screen.legacy_windows and screen.encoding.startswith("utf")
    start, end = min(one.t[0] for one in curves), max(one.t[-1] for one in curves)
    low, high = min(np.nanmin(one.y) for one in curves), max(np.nanmax(one.y) for one in curves)
    cells = [[(" ", "")] * width for _ in range(height)]
    legend = Text(f"{title}  ", style="bold")
    for curve, (style, sign) in zip(curves, _STYLES[len(curves) == 1 :], strict=False):
        key = f"{'⠒⠒' if braille else sign * 2} {curve.label}  " if curve.label else ""
        legend.append(key, style=f"not bold {style}")
        known = np.isfinite(curve.y)
        t = np.linspace(curve.t[0], curve.t[-1], 16 * width)
        y = np.interp(t, curve.t[known], curve.y[known])
        across = np.round((t - start) / (end - start or 1) * (2 * width - 1)).astype(int)
        down = np.round((high - y) / (high - low or 1) * (4 * height - 1)).astype(int)
        bits = np.zeros((height, width), dtype=int)
        np.bitwise_or.at(bits, (down // 4, across // 2), _DOTS[down % 4, across % 2])
        for row, column in np.argwhere(bits):
            cells[row][column] = chr(0x2800 + bits[row, column]) if braille else sign, style
    screen.print(legend)
    for row, line in enumerate(cells):
        label = {0: number(high), height - 1: number(low)}.get(row, "")
        screen.print(Text.assemble(f"{label:>{_MARGIN}} |", *line), no_wrap=True, crop=True)
    screen.print(f"{'':>{_MARGIN}} 0{duration(end - start):>{width}}")
