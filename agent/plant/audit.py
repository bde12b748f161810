"""Comparing what a controller does in auto with what its profile says its numbers mean."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ...config.schema import Loop
from ...connectors.profile import Profile
from ...tuning import identify
from ..clock import Clock
from .station import Sample

Trend = Sequence[tuple[float, float, float, float]]
"""Rows of time, PV, setpoint and output."""


def trend_row(sample: Sample, name: str) -> tuple[float, float, float, float]:
    now = sample[name]
    return sample.t, now["pv"], now["sp"], now["out"]


async def audit(
    clock: Clock, loop: Loop, native: Mapping[str, float], rows: Trend
) -> identify.ControllerAudit:
    profile, ratio = Profile(loop), loop.out_span / loop.pv_span
    t, pv, sp, out = np.array(rows).reshape(-1, 4).T
    declared = profile.to_ideal(native)
    return await clock.compute(
        partial(
            identify.audit_controller, t, pv, sp, out, declared, profile.block, span_ratio=ratio
        )
    )
