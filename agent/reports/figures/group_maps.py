"""A group's tuning maps (Litt and Smith 1991): one PV's error as each gain is swept."""

from __future__ import annotations

import math

import numpy as np

from ....tuning.multivariable import MapCell, MapCurve, TuningMap
from ...wording import number
from ..case import Case
from .canvas import GREY, LINES, PURPLE, RED, Figure, Panel, canvas, padded, time_axis
from .maps import UNSTABLE


def gain_grid(case: Case, found: TuningMap) -> Figure:
    """Plot (i, j) sweeps the gain from the error of PV j to output i."""
    count = len(case.loops)
    figure, rows = canvas(count, count, 110 + 125 * count, xgap=0.06, ygap=0.24)
    stable = [one for row in found.cells for cell in row for one in cell.curves if one.stable]
    nominal = next(one for one in stable if one.nominal)
    title, size = time_axis(nominal.t[-1])
    # Curves at the edge of stability may be huge, and must not flatten the rest.
    peaks = sorted(stable, key=lambda one: abs(one.error).max())
    seen = padded(nominal.error, *(one.error for one in peaks[: math.ceil(0.9 * len(peaks))]))
    start = -found.scenario.setpoints[found.watched]
    watched = case.pvs[found.watched]
    for i, (panels, cells) in enumerate(zip(rows, found.cells, strict=True)):
        for j, (panel, cell) in enumerate(zip(panels, cells, strict=True)):
            _draw(panel, cell, size, seen, case.proposed.settings[i].kc, start)
            panel.heading(f"K{i + 1}{j + 1}: {_stable_range(cell)}", 11)
            last = i == count - 1
            bare = {"showgrid": False, "nticks": 5, "tickfont": {"size": 10}}
            panel.across(title * last, range=[0, nominal.t[-1] / size], showticklabels=last, **bare)
            panel.up(
                "" if j else f"Error\n({watched.unit})", range=seen, showticklabels=not j, **bare
            )
    return figure


def _draw(
    panel: Panel, cell: MapCell, size: float, seen: list[float], kc: float, start: float
) -> None:
    middle = next(one.gain for one in cell.curves if one.nominal)
    for curve in sorted(cell.curves, key=lambda one: one.nominal):
        if curve.nominal or cell.responds:
            name, line = _look(curve, (curve.gain - middle) * kc > 0)
            hover = f"Gain {curve.gain:.3g}<extra></extra>"
            error = np.append(start, curve.error[1:])  # the first sample is only extrapolated
            gone = np.flatnonzero((error < seen[0]) | (error > seen[1]))
            end = gone[0] + 1 if len(gone) and not curve.stable else None
            panel.curve(name, curve.t[:end] / size, error[:end], line, 130, hovertemplate=hover)
    if hidden := [number(one.gain, 3) for one in cell.curves if one.hidden]:
        panel.shade(UNSTABLE)
        text = f"Hidden unstable mode\nat gain {', '.join(hidden)}"
        panel.note(text, 0.99, 0.02, RED, xanchor="right", yanchor="bottom", align="right")
    elif not cell.responds:
        panel.note("No effect", 0.99, 0.02, GREY, xanchor="right", yanchor="bottom")


def _look(curve: MapCurve, stronger: bool) -> tuple[str, dict[str, object]]:
    if curve.nominal:
        return "Proposed", LINES["Proposed"]
    if not curve.stable:
        return "Unstable", {"color": RED, "width": 1, "dash": "2px,2px"}
    if not stronger:
        return "Gain turned down", {"color": "#8d97a5", "width": 1}
    return "Gain turned up", {"color": PURPLE, "width": 1}


def _stable_range(cell: MapCell) -> str:
    tiny = 1e-9 * max(abs(curve.gain) for curve in cell.curves)
    low, high = (end if abs(end) > tiny else 0.0 for end in cell.stable_range)
    if math.isinf(low):
        return "always stable" if math.isinf(high) else f"stable below {number(high, 3)}"
    above = number(low, 3)
    return f"stable above {above}" if math.isinf(high) else f"stable {above} to {number(high, 3)}"
