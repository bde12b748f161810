"""A loop's trend, drawn in the manner of the reports' figures but in greys."""

from datetime import datetime

import numpy as np

from ...tuning.models import Floats
from ..reports.figures.canvas import GREY, INK, Figure, canvas, numbers, time_axis
from ..service import Trend

_MANUAL = {"color": "#b26a00", "width": 2.5, "shape": "hv"}


def trend_figure(trend: Trend, pv_unit: str, out_unit: str, *, dated: bool = True) -> Figure:
    """PV and setpoint above the output. `dated` times are shown as the local time of day."""
    figure, ((above,), (below,)) = canvas(2, 1, 440)
    x: list[str] | list[float | None]
    if dated:
        title = ""
        x = [datetime.fromtimestamp(t).isoformat(" ", "milliseconds") for t in trend.t.tolist()]
    else:
        title, size = time_axis(trend.t[-1])
        x = numbers(trend.t / size, 6)
    in_manual: Floats = np.where(trend.manual > 0, trend.out, np.nan)
    for panel, name, y, line in (
        (above, "PV", trend.pv, {"color": INK, "width": 1.5}),
        (above, "Setpoint", trend.sp, {"color": GREY, "width": 1.5, "dash": "6px,3px"}),
        (below, "Output", trend.out, {"color": GREY, "width": 1.5, "shape": "hv"}),
        (below, "Output in manual", in_manual, _MANUAL),
    ):
        if y is not in_manual or np.isfinite(y).any():
            panel.add(name, x=x, y=numbers(y, 6), mode="lines", line=line)
    above.up(f"PV ({pv_unit})" if pv_unit else "PV", domain=[0.38, 1])
    below.up(f"Output ({out_unit})" if out_unit else "Output", domain=[0, 0.33])
    above.across(showticklabels=False, type="date" if dated else "linear")
    below.across(title, matches=above.x, type="date" if dated else "linear")
    figure["layout"]["margin"]["t"] = 30
    return figure
