"""What all figures share: panels on a grid, the look of each kind of curve, and safe text."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ....tuning.models import Floats
from ...wording import number, time_unit

Figure: TypeAlias = dict[str, Any]

INK, GREY, PALE = "#1c2430", "#6b7684", "#c3cad4"
BLUE, ORANGE, GREEN, RED, PURPLE = "#0b62b8", "#d9730d", "#1a7f4b", "#c62828", "#7b3fb5"
# Dashes and symbols differ too, for grey printers and colour-blind readers.
LINES: dict[str, dict[str, Any]] = {
    "Now": {"color": ORANGE, "width": 2, "dash": "6px,3px"},
    "Proposed": {"color": BLUE, "width": 2.2},
    "Advice": {"color": GREEN, "width": 2, "dash": "2px,2px"},
}
MARKERS: dict[str, dict[str, Any]] = {
    "Now": {"color": ORANGE, "size": 12, "symbol": "square"},
    "Proposed": {"color": BLUE, "size": 17, "symbol": "star"},
}
GUIDE = {"color": GREY, "width": 1, "dash": "dot"}
_AXIS = {
    "showline": True,
    "mirror": True,
    "linecolor": PALE,
    "gridcolor": "#edf0f4",
    "zerolinecolor": PALE,
    "automargin": True,
    "exponentformat": "e",
    "minexponent": 5,
}


def plain(text: object) -> str:
    """Text that plotly shows as it is, and never reads as markup, a template or TeX."""
    return html.escape(str(text), quote=False).replace("%", "&#37;").replace("$", "&#36;")


def numbers(values: ArrayLike, digits: int = 5) -> list[float | None]:
    """Rounded to keep the file small, with gaps where they are not finite."""
    flat = np.asarray(values, dtype=float).tolist()
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in flat]


def time_axis(seconds: float) -> tuple[str, float]:
    """The title of an axis that long, and the seconds in its unit."""
    unit, size = time_unit(seconds / 3)
    return f"Time ({unit})", size


def log_axis(low: float, high: float, steps: Sequence[int] = (1, 2, 5)) -> dict[str, Any]:
    """An axis of equal ratios, with ticks at `steps` in each decade that are written in full."""
    first, last = math.log10(low), math.log10(high)
    steps = steps if last - first < 4 else steps[:1]
    ticks = [step * 10.0**power for power in range(int(first) - 1, int(last) + 2) for step in steps]
    text = [number(tick) for tick in ticks]
    return {"type": "log", "range": [first, last], "tickvals": ticks, "ticktext": text}


def padded(*curves: Floats) -> list[float]:
    """A range that holds the curves and zero, with a little room."""
    every = np.concatenate([*curves, [0.0]])
    low, high = float(np.nanmin(every)), float(np.nanmax(every))
    room = 0.08 * (high - low) or 1.0
    return [low - room, high + room]


def extremes(y: Floats, most: int) -> Any:
    """The indices of about `most` points that keep every peak and both ends of a curve."""
    if len(y) <= most:
        return slice(None)
    width = math.ceil(2 * len(y) / most)
    bins = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    gaps, starts = np.isnan(bins), width * np.arange(len(bins))
    lows = starts + np.where(gaps, np.inf, bins).argmin(axis=1)
    highs = starts + np.where(gaps, -np.inf, bins).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(y) - 1], lows, highs]).clip(max=len(y) - 1))


class Panel:
    """One pair of axes. Titles and names are escaped here, and so is nothing else."""

    def __init__(self, figure: Figure, number: int) -> None:
        self._figure, end = figure, str(number) if number > 1 else ""
        self.x, self.y = f"x{end}", f"y{end}"
        self._axes = [
            figure["layout"].setdefault(f"{letter}axis{end}", dict(_AXIS)) for letter in "xy"
        ]

    def across(self, title: object = "", **more: Any) -> None:
        self._axes[0] |= _titled(title) | more

    def up(self, title: object = "", **more: Any) -> None:
        self._axes[1] |= _titled(title) | more

    def add(self, name: str, **trace: Any) -> None:
        """Traces of one name share one entry in the legend. One with no name has none."""
        data, name = self._figure["data"], plain(name)
        listed = bool(name) and all(one["name"] != name for one in data)
        shared = {"name": name, "legendgroup": name, "showlegend": listed}
        data.append({"type": "scatter", "xaxis": self.x, "yaxis": self.y} | shared | trace)

    def curve(
        self, name: str, x: Floats, y: Floats, line: dict[str, Any], most: int = 600, **more: Any
    ) -> None:
        kept = extremes(y, most)
        points = {"x": numbers(x[kept], 6), "y": numbers(y[kept], 6)}
        self.add(name, mode="lines", line=line, **points, **more)

    def mark(self, role: str, x: float, y: float, caveat: str = "") -> None:
        """Where the current or the proposed settings lie. With a `caveat` the mark is hollow."""
        marker = MARKERS[role] | {"line": {"color": "white", "width": 1}}
        if caveat:
            marker |= {"color": "white", "line": {"color": marker["color"], "width": 2.5}}
        self.add(role + caveat, x=numbers([x]), y=numbers([y]), mode="markers", marker=marker)

    def level(self, y: float) -> None:
        self._shape(type="line", yref=self.y, y0=y, y1=y, line=GUIDE)

    def frame(self, colour: str) -> None:
        self._shape(type="rect", line={"color": colour, "width": 2.5})

    def shade(self, colour: str) -> None:
        self._shape(type="rect", fillcolor=colour, line={"width": 0}, layer="below")

    def heading(self, text: object, size: int = 13) -> None:
        self.note(text, 0.5, 1, size=size, yanchor="bottom")

    def note(
        self, text: object, x: float, y: float, colour: str = INK, size: int = 11, **more: Any
    ) -> None:
        """Text at a place given as shares of the panel."""
        place = {"xref": f"{self.x} domain", "yref": f"{self.y} domain", "x": x, "y": y}
        look = {"showarrow": False, "font": {"color": colour, "size": size}}
        self._figure["layout"]["annotations"].append({"text": _lines(text)} | place | look | more)

    def _shape(self, **shape: Any) -> None:
        whole = {"xref": f"{self.x} domain", "yref": f"{self.y} domain"}
        self._figure["layout"]["shapes"].append(
            whole | {"x0": 0, "x1": 1, "y0": 0, "y1": 1} | shape
        )


def canvas(
    rows: int, columns: int, height: int, xgap: float = 0.2, ygap: float = 0.15
) -> tuple[Figure, list[list[Panel]]]:
    """An empty figure, `height` pixels high, and its panels by row and column."""
    layout: dict[str, Any] = {
        "height": height,
        "margin": {"l": 64, "r": 16, "t": 56, "b": 48},
        "font": {"family": "Segoe UI, Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"},
        "hovermode": "closest",
        "annotations": [],
        "shapes": [],
    }
    if rows * columns > 1:
        shape = {"rows": rows, "columns": columns, "xgap": xgap, "ygap": ygap}
        layout["grid"] = shape | {"pattern": "independent"}
    figure: Figure = {"data": [], "layout": layout}
    numbered = np.arange(1, rows * columns + 1).reshape(rows, columns).tolist()
    return figure, [[Panel(figure, number) for number in row] for row in numbered]


def _lines(text: object) -> str:
    return plain(text).replace("\n", "<br>")


def _titled(title: object) -> dict[str, Any]:
    look = {"standoff": 6, "font": {"size": 12}}
    return {"title": {"text": _lines(title)} | look} if title else {}
