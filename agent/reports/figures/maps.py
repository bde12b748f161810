"""One loop's tuning maps (Litt and Smith 1991): what other settings would do."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ....tuning.design import TuningMap, response_grid, tuning_map
from ....tuning.evaluate import simulate
from ....tuning.models import Floats, Settings
from ...wording import number
from ..case import Case
from .canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LINES,
    ORANGE,
    PURPLE,
    RED,
    Figure,
    Panel,
    canvas,
    log_axis,
    numbers,
    padded,
    time_axis,
)

UNSTABLE = "rgba(198,40,40,0.2)"
_WITHIN = "rgba(26,127,75,0.13)"
_SIDE, _SPAN = 5, 3.0
_REACH = 50  # the plane stretches to settings this many times from the proposed
_MS_LEVELS = (1.2, 1.4, 2.0, 3.0)
_IAE_FACTORS = (0.5, 1, 2, 4, 8, 16)
_FRAGILE = 4  # the Ms beyond which contours crowd, and curves would flatten the rest


def small_multiples(case: Case) -> Figure:
    """The response to a unit load over a grid of Kc and Ti, with the proposed in the middle."""
    (proposed,), (block,), pv = case.proposed.settings, case.blocks, case.pvs[0]
    grid = response_grid(case.plant, proposed, block, span=_SPAN, size=_SIDE)
    figure, rows = canvas(_SIDE, _SIDE, 560, xgap=0.06, ygap=0.08)
    rows.reverse()  # Ti rises up the page, as on the plane
    responses = [cell.response for row in grid.cells for cell in row if cell.response]
    calm = [c.response.pv for row in grid.cells for c in row if c.response and c.ms < _FRAGILE]
    duration = max((float(one.t[-1]) for one in responses), default=1.0)
    title, size = time_axis(duration)
    for i, (panels, cells) in enumerate(zip(rows, grid.cells, strict=True)):
        for j, (panel, cell) in enumerate(zip(panels, cells, strict=True)):
            middle = i == j == _SIDE // 2
            if cell.response:
                line = LINES["Proposed"] if middle else {"color": INK, "width": 1.2}
                panel.curve(
                    "Proposed" * middle, cell.response.t / size, cell.response.pv, line, 200
                )
                colour = RED if cell.ms > 1.002 * case.ms_limit else GREY
                panel.note(f"Ms {cell.ms:.2f}", 1, 1, colour, xanchor="right", yanchor="top")
            else:
                panel.add("", x=[], y=[])  # plotly leaves out a panel with no trace
                unstable = math.isinf(cell.ms)
                panel.shade(UNSTABLE if unstable else "#edf0f4")
                panel.note("unstable" if unstable else "no series form", 0.5, 0.5, size=12)
            bare = {"showgrid": False, "nticks": 4, "tickfont": {"size": 10}}
            panel.across(title * (not i), range=[0, duration / size], showticklabels=not i, **bare)
            label = f"PV ({pv.unit})" * (j == 0 and i == _SIDE // 2)
            panel.up(label, range=padded(*calm), showticklabels=not j, **bare)
        text = f"Ti {number(grid.y[i], 3)} s"
        panels[-1].note(text, 1, 0.5, size=12, xanchor="left", yanchor="middle", xshift=4)
    for panel, cell in zip(rows[-1], grid.cells[-1], strict=True):
        panel.heading(f"Kc {number(cell.settings.kc, 3)}", 12)
    rows[_SIDE // 2][_SIDE // 2].frame(BLUE)
    if current := case.current:
        i, j = grid.nearest(current.settings[0])
        now = simulate(case.plant, current.settings[0], block, load=1, duration=duration)
        rows[i][j].curve("Now, in the nearest plot", now.t / size, now.pv, LINES["Now"], 200)
        if not i == j == _SIDE // 2:
            rows[i][j].frame(ORANGE)
    figure["layout"]["margin"]["r"] = 80
    return figure


def plane(case: Case, axes: tuple[str, str] = ("kc", "ti")) -> Figure:
    """Contours of Ms and load IAE over two settings, with the rest as proposed."""
    settings = [one.settings[0] for one in case.choices]
    near = [one for one in settings if _within_reach(one, settings[-1], axes)]
    size = 43 if "kc" in axes else 31
    found = tuning_map(case.plant, settings[-1], case.blocks[0], axes=axes, size=size, include=near)
    figure, ((panel,),) = canvas(1, 1, 500)
    ms, iae = found.ms, found.iae
    # 1/Ms is the distance from -1, which falls smoothly to zero at the edge of stability.
    distance = np.nan_to_num(1 / ms)
    _region(panel, found, f"Ms within {case.ms_limit:g}", distance, 1 / case.ms_limit, _WITHIN)
    _region(panel, found, "Unstable", np.isinf(ms).astype(float), 0.5, UNSTABLE)
    _region(panel, found, "No series form", np.isnan(ms).astype(float), 0.5, "#e2e6eb")
    levels = [level for level in _MS_LEVELS if abs(level - case.ms_limit) > 0.1]
    for level in (*levels, case.ms_limit):
        line = {"color": GREEN, "width": 2.5 if level == case.ms_limit else 1}
        _contour(panel, found, "Ms", np.minimum(ms, 20), level, line)
    if np.isfinite(iae).any():
        load = case.proposed.evaluation["load"]
        middle = (load and load["iae"]) or float(iae[np.isfinite(iae)].min())
        name, line = f"Load IAE ({iae_unit(case)})", {"color": PURPLE, "width": 1, "dash": "dash"}
        for level in (float(f"{middle * factor:.2g}") for factor in _IAE_FACTORS):
            _contour(panel, found, name, np.where(ms < _FRAGILE, iae, np.nan), level, line)
    _readout(panel, found)
    (third,) = {"kc", "ti", "td"} - set(axes)
    for choice, one in zip(case.choices, settings, strict=True):
        x, y = (
            float(np.clip(abs(getattr(one, name)), 1.03 * values[0], values[-1] / 1.03))
            for name, values in zip(axes, (found.x, found.y), strict=True)
        )
        caveat = "" if one in near else ", beyond the edge"
        if getattr(one, third) != getattr(settings[-1], third):
            caveat += f", with another {third.title()}"
        panel.mark(choice.role, x, y, caveat)
    titles = {
        "kc": f"{'-' * (settings[-1].kc < 0)}Kc ({gain_unit(case)})",
        "ti": "Ti (s)",
        "td": "Td (s)",
    }
    panel.across(titles[axes[0]], **log_axis(*found.x[[0, -1]]))
    panel.up(titles[axes[1]], **log_axis(*found.y[[0, -1]]))
    figure["layout"]["margin"]["t"] = 40
    return figure


def gain_unit(case: Case, output: int = 0, pv: int = 0) -> str:
    return f"{case.outputs[output].unit} per {case.pvs[pv].one}"


def iae_unit(case: Case, loop: int = 0) -> str:
    return f"{case.pvs[loop].unit}·s"


def _within_reach(one: Settings, middle: Settings, axes: tuple[str, str]) -> bool:
    """Not so where a term is off or of the wrong sign, or where the map would lose all detail."""
    pairs = ((getattr(one, name), getattr(middle, name)) for name in axes)
    return all(centre and 1 / _REACH < value / centre < _REACH for value, centre in pairs)


def _grid(found: TuningMap, z: Floats) -> dict[str, Any]:
    return {"x": numbers(found.x), "y": numbers(found.y), "z": [numbers(row, 4) for row in z]}


def _region(panel: Panel, found: TuningMap, name: str, z: Floats, above: float, fill: str) -> None:
    """Shade where `z` is above a value."""
    if (z > above).any():
        rule = {"type": "constraint", "operation": "<", "value": above}
        look = {"fillcolor": fill, "line": {"width": 0}, "hoverinfo": "skip"}
        panel.add(name, type="contour", contours=rule, **look, **_grid(found, z))


def _contour(
    panel: Panel, found: TuningMap, name: str, z: Floats, level: float, line: dict[str, Any]
) -> None:
    if (z < level).any() and (z > level).any():
        font = {"color": line["color"], "size": 12}
        rule = {"type": "constraint", "operation": "=", "value": level, "labelformat": ",~g"}
        rule |= {"showlabels": True, "labelfont": font}
        panel.add(
            name, type="contour", contours=rule, line=line, hoverinfo="skip", **_grid(found, z)
        )


def _readout(panel: Panel, found: TuningMap) -> None:
    """An invisible layer that gives the figures under the pointer."""
    x, y = (name.title() for name in found.axes)
    panel.add(
        "",
        type="heatmap",
        opacity=0,
        showscale=False,
        hoverongaps=False,
        customdata=[numbers(row, 3) for row in found.iae],
        hovertemplate=f"{x} %{{x:.3g}}, {y} %{{y:.3g}}<br>Ms %{{z:.2f}}, IAE %{{customdata}}"
        "<extra></extra>",
        **_grid(found, found.ms),
    )
