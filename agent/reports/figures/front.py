"""The Pareto front: what robustness costs in error, and error in valve travel."""

from __future__ import annotations

from ....tuning.design import pareto_front
from ..case import Case, Choice
from .canvas import GREY, GUIDE, Figure, canvas, log_axis, numbers, plain
from .maps import iae_unit


def pareto(case: Case) -> Figure:
    """Four views of the settings near the proposed that no others beat in every way."""
    (around,), limit = case.proposed.settings, case.ms_limit
    points = pareto_front(case.plant, around, case.blocks[0], max_ms=max(2.5, limit)).points
    titles = {
        "ms": "Ms (ratio)",
        "mt": "Mt (ratio)",
        "load_iae": f"Load IAE ({iae_unit(case)})",
        "setpoint_iae": f"Setpoint IAE ({iae_unit(case)})",
        "total_variation": f"Output travel after a load ({case.outputs[0].unit})",
    }
    views = (
        ("ms", "load_iae"),
        ("ms", "setpoint_iae"),
        ("mt", "load_iae"),
        ("total_variation", "load_iae"),
    )
    marks = {choice.role: _objectives(choice) for choice in case.choices}
    figure, rows = canvas(2, 2, 520, ygap=0.24)
    kinds = {
        f"Ms within {limit:g}": ([one for one in points if one.ms <= limit], "circle"),
        f"Ms above {limit:g}": ([one for one in points if one.ms > limit], "circle-open"),
    }
    for panel, (x, y) in zip((panel for row in rows for panel in row), views, strict=True):
        for name, (some, symbol) in kinds.items():
            panel.add(
                name,
                x=numbers([getattr(one, x) for one in some]),
                y=numbers([getattr(one, y) for one in some]),
                text=[plain(one.settings) for one in some],
                mode="markers",
                marker={"color": GREY if "open" in symbol else "#3d4756", "size": 5}
                | {"symbol": symbol},
            )
        for role, at in marks.items():
            if at.get(x) and at.get(y):
                panel.mark(role, at[x], at[y])
        if x == "ms":
            line = {"type": "line", "x0": limit, "x1": limit, "y0": 0, "y1": 1, "line": GUIDE}
            figure["layout"]["shapes"].append(line | {"xref": panel.x, "yref": f"{panel.y} domain"})
        panel.across(titles[x])
        errors = [getattr(one, y) for one in points] + [at[y] for at in marks.values() if at.get(y)]
        panel.up(titles[y], **log_axis(min(errors) / 1.3, max(errors) * 1.3))
    figure["layout"]["margin"]["t"] = 40
    return figure


def _objectives(choice: Choice) -> dict[str, float]:
    judged = choice.evaluation
    if not choice.stable:
        return {}
    return {
        "ms": judged["ms"],
        "mt": judged["mt"],
        "load_iae": judged["load"]["iae"],
        "setpoint_iae": judged["setpoint"]["iae"],
        "total_variation": judged["load"]["total_variation"],
    }
