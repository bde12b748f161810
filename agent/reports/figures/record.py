"""A recording with the model that was fitted to it."""

from __future__ import annotations

from ..case import Record, Signal
from .canvas import BLUE, GREY, GUIDE, INK, Figure, Panel, canvas, time_axis

_POINTS = 2000
_TALLEST = 900  # pixels: with its caption, it fits a printed page
_MEASURED = {"color": "#9aa4b1", "width": 2.5}


def recording(record: Record) -> Figure:
    """Each PV with its model and what the model leaves over, and then each output."""
    heights = [2, 1] * len(record.pvs) + [1] * len(record.outputs)
    pixels = min(95 * sum(heights), _TALLEST)
    figure, rows = canvas(len(heights), 1, 80 + pixels)
    panels = [panel for (panel,) in rows]
    title, size = time_axis(record.t[-1] - record.t[0])
    t = (record.t - record.t[0]) / size
    for k, signal in enumerate(record.pvs):
        panel, below = panels[2 * k : 2 * k + 2]
        pv, fitted = record.pv[:, k], record.fitted[:, k]
        panel.curve("Measured", t, pv, _MEASURED, _POINTS)
        panel.curve("Model", t, fitted, {"color": BLUE, "width": 1.4}, _POINTS)
        if record.sp is not None:
            panel.curve("Setpoint", t, record.sp[:, k], GUIDE | {"shape": "hv"}, _POINTS)
        below.curve("", t, pv - fitted, {"color": GREY, "width": 1}, _POINTS)
        _label(panel, signal)
        _label(below, Signal("Residual", signal.unit))
    last = panels[2 * len(record.pvs) :]
    for panel, signal, out in zip(last, record.outputs, record.out.T, strict=True):
        panel.curve("", t, out, {"color": INK, "width": 1.5, "shape": "hv"}, _POINTS)
        _label(panel, signal)
    top = 1.0
    for panel, height in zip(panels, heights, strict=True):
        bottom = max(top - height / sum(heights), 0.0)
        panel.up(domain=[bottom, top - min(20 / pixels, 0.4 / sum(heights))])
        shown = panel is panels[-1]
        panel.across(title * shown, showticklabels=shown, range=[-0.01 * t[-1], 1.01 * t[-1]])
        if panel is not panels[0]:
            panel.across(matches="x")
        top = bottom
    figure["layout"]["margin"]["t"] = 30
    return figure


def _label(panel: Panel, signal: Signal) -> None:
    """A long name has more room above its panel than beside it."""
    panel.note(signal.name, 0, 1, size=12, xanchor="left", yanchor="bottom")
    panel.up(signal.unit)
