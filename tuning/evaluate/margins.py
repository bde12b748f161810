"""Robustness in the frequency domain (Andersson 2000, sec. 4.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..models import Block, Complexes, Floats, Settings
from ..models.sweep import Process, Sweep
from .loop import STANDARD_BLOCK, Gains, are_stable, loop_sweep, peak


@dataclass(frozen=True)
class Margins:
    """How far a loop is from instability.

    The gain may be multiplied by `gm` or by `gm_low` (0 if it may fall freely). `pm` is in
    degrees and `delay_margin` in seconds, each the worst over all crossovers. `ms`, `mt` and
    `noise_gain` are the peaks of S, 1 - S and CS, and are infinite for an unstable loop.
    """

    stable: bool
    gm: float
    gm_low: float
    pm: float
    delay_margin: float
    ms: float
    mt: float
    noise_gain: float


def margins(plant: Process, settings: Settings, block: Block = STANDARD_BLOCK) -> Margins:
    """Stability, margins and sensitivity peaks, with exact dead time."""
    swept = loop_sweep(plant, [settings], block)
    gains = Gains.of([settings], block)
    control, loops = gains.response(swept.w), gains.loops(swept)
    ms, mt, noise_gain = (float(peak(swept, top, 1 + loops)[0]) for top in (1.0, loops, control))
    stable = bool(are_stable(swept, loops, np.array([settings.ki != 0]))[0]) and ms < math.inf
    sizes = _negative_axis_crossings(swept, loops[0])
    w, phases = _gain_crossovers(swept.w, control[0] * swept.g)
    if not stable:
        gm = 1 / sizes.max() if len(sizes) else math.nan
        pm = math.degrees(phases.min()) if len(w) else math.nan
        return Margins(False, float(gm), math.nan, pm, 0.0, math.inf, math.inf, math.inf)
    inside, outside = sizes[sizes < 1], sizes[sizes >= 1]
    delay_margin = float((phases % (2 * math.pi) / w).min(initial=math.inf))
    return Margins(
        stable=True,
        gm=float(1 / inside.max()) if inside.any() else math.inf,
        gm_low=float(1 / outside.min(initial=math.inf)),
        pm=math.degrees(np.abs(phases).min(initial=math.inf)),
        delay_margin=delay_margin if abs(loops[0, -1]) < 1 else 0.0,
        ms=ms,
        mt=mt,
        noise_gain=noise_gain,
    )


def noise_transfer(plant: Process, settings: Settings, block: Block = STANDARD_BLOCK) -> float:
    """The output's standard deviation for white PV noise of deviation 1, fresh at every scan.

    With no scan time this is the controller's gain at high frequency.
    """
    if not block.scan_time:
        lag = block.derivative_lag(settings)
        if not lag:
            return math.inf if settings.kd else abs(settings.kc)
        return abs(settings.kd / lag + (0.0 if block.series else settings.kc))
    w = np.geomspace(1e-5, 1, 200) * math.pi / block.scan_time
    control = block.response(settings, w)
    power = np.abs(control / (1 + control * plant.response(w))) ** 2
    return math.sqrt(np.diff(w) @ (power[1:] + power[:-1]) / 2 / w[-1])


def _negative_axis_crossings(swept: Sweep, loop: Complexes) -> Floats:
    """|GC| wherever its phase is -180 degrees, which may be at either end of the sweep."""
    smooth = loop[: swept.resolved]
    phase, size = np.angle(-smooth), np.abs(smooth)
    at = np.flatnonzero((phase[:-1] * phase[1:] < 0) & (np.abs(np.diff(phase)) < math.pi))
    share = phase[at] / (phase[at] - phase[at + 1])
    found = list(size[at] * (size[at + 1] / size[at]) ** share)
    for end, inner in ((0, 1), (-1, -2)):
        if abs(phase[end]) < 0.1 and abs(size[end] - size[inner]) < 1e-3 * size[end]:
            found.append(size[end])
    if swept.resolved < len(loop):
        found.append(np.abs(loop[swept.resolved :]).max())
    return np.array([size for size in found if size], dtype=float)


def _gain_crossovers(w: Floats, loop: Complexes) -> tuple[Floats, Floats]:
    """The frequencies at which |GC| is 1, and the phase margins there in radians."""
    level = np.log(np.maximum(np.abs(loop), 1e-300))
    at = np.flatnonzero((level[:-1] > 0) != (level[1:] > 0))
    share = level[at] / (level[at] - level[at + 1])
    phases = np.angle(-loop[at] * (loop[at + 1] / loop[at]) ** share)
    return w[at] * (w[at + 1] / w[at]) ** share, phases
