"""Everything that is measured about one loop under one set of settings."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..documents import json_safe
from ..models import Block, Floats, Plant, Settings
from .loop import STANDARD_BLOCK
from .margins import Margins, margins
from .simulation import ClosedLoops

_SETTLING_BAND = 0.02


@dataclass(frozen=True)
class StepMetrics:
    """Figures for a unit step, in PV units, output units and seconds (Andersson 2000, sec. 4.3).

    `overshoot` and `output_overshoot` are fractions. After a load, `overshoot` and the 2 % band
    of `settling_time` are relative to the peak error. `iae` is infinite if an offset remains, and
    `output_overshoot` is NaN if the output ends where it began.
    """

    iae: float
    peak_error: float
    overshoot: float
    settling_time: float
    output_overshoot: float
    total_variation: float


@dataclass(frozen=True)
class Evaluation(Margins):
    """Margins, and the responses to a load at the plant's input and to the setpoint."""

    load: StepMetrics | None
    setpoint: StepMetrics | None

    def to_dict(self) -> dict[str, Any]:
        return dict(json_safe(asdict(self)))


def evaluate(plant: Plant, settings: Settings, block: Block = STANDARD_BLOCK) -> Evaluation:
    """Judge the settings as `block` runs them. An unstable loop has no step metrics."""
    found = margins(plant, settings, block)
    if not found.stable:
        return Evaluation(**vars(found), load=None, setpoint=None)
    loops = ClosedLoops(plant, [settings], block)
    return Evaluation(**vars(found), load=_measure(loops, 0.0), setpoint=_measure(loops, 1.0))


def _measure(loops: ClosedLoops, setpoint: float) -> StepMetrics:
    run = loops.step(setpoint, 1 - setpoint)
    pv, output = run.pv[0], run.output[0]
    error, away = np.abs(setpoint - pv), pv - pv[-1]
    start = -pv[-1] if setpoint else away[np.abs(away).argmax()]
    moved = abs(output[-1]) > 1e-3 * np.abs(output).max()
    return StepMetrics(
        iae=float(run.iae[0]) if error[-1] <= 1e-3 * error.max() else math.inf,
        peak_error=float(error.max()),
        overshoot=max(0.0, float((-away / start).max())) if start else 0.0,
        settling_time=_last_outside(run.t, np.abs(away), _SETTLING_BAND * abs(start)),
        output_overshoot=float((output / output[-1]).max() - 1) if moved else math.nan,
        total_variation=float(run.total_variation[0]),
    )


def _last_outside(t: Floats, distance: Floats, band: float) -> float:
    outside = np.flatnonzero(distance > band)
    if not len(outside):
        return 0.0
    pair = [outside[-1] + 1, outside[-1]]
    return float(np.interp(band, distance[pair], t[pair]))
