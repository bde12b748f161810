"""Stiction, from the shape of a cycle.

A sticking valve jumps between two positions, so PV answers a square wave: it is square in a flow
loop, triangular in a level loop and between the two behind a lag. Tight tuning and disturbances
that have come through a process give a sine. This is the curve fitting of He, Wang, Pottmann and
Qin (2007), with the shapes of Rossi and Scali (2005), which spare us knowing the kind of process.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..models import Floats
from .health import Verdict
from .oscillation import MIN_CYCLES, Cycle, crossings, detrended, moving_mean

_POINTS = 20  # in each half cycle
_PHASE = (np.arange(_POINTS) + 0.5) / _POINTS
_MIN_PERIOD = 10  # samples; fewer show no shape
_LAGS = (0.01, 0.05, 0.1, 0.2, 0.35, 0.6, 1.2, 100.0)  # in half periods; the last integrates


@dataclass(frozen=True)
class Shape:
    verdict: Verdict
    distortion: float | None = None


def judge_shape(error: Floats, cycle: Cycle, integrating: bool | None) -> Shape:
    """Whether the half cycles of `error` are more like a stuck valve's or a sine."""
    if cycle.period < _MIN_PERIOD:
        return Shape("unknown")
    halves = _half_cycles(error, cycle.period)
    if len(halves) < 2 * MIN_CYCLES - 2:
        return Shape("unknown")
    mean = _unit(halves.mean(axis=0))
    sine = _unit(np.sin(np.pi * _PHASE))
    shapes = _stuck_shapes(min(round(cycle.period / 2), 40), bool(integrating))
    stuck = shapes[np.argmax(shapes @ mean)]
    off_sine, off_stuck = (max(1 - (shape @ mean) ** 2, 1e-12) for shape in (sine, stuck))
    index = off_sine / (off_sine + off_stuck)  # He's stiction index, with his limits below
    lead = halves @ (stuck - sine)
    certainty = lead.mean() / (lead.std(ddof=1) + 1e-12) * np.sqrt(len(lead))
    scatter = np.median(1 - (halves @ stuck) ** 2)
    verdict: Verdict = "unlikely" if index < 0.4 else "unknown"
    if index > 0.6 and certainty > 2 and (cycle.regular or scatter < 0.06):
        verdict = "likely"
    return Shape(verdict, float(np.sqrt(off_sine)))


def _half_cycles(error: Floats, period: float) -> Floats:
    """Each swing from one zero crossing to the next, stretched to one length, size and sign."""
    x = detrended(error)
    x = x - moving_mean(moving_mean(x, 3 * period), 3 * period)
    smooth = moving_mean(x, period / 10)
    low, high = np.quantile(smooth, [0.1, 0.9])
    x, smooth = x - (low + high) / 2, smooth - (low + high) / 2
    # Noise crosses zero many times: count a crossing only between two clear swings.
    clear = np.flatnonzero(np.abs(smooth) > 0.2 * (high - low))
    turns = np.flatnonzero(np.diff(smooth[clear] > 0))
    zeros = crossings(smooth)
    first, last = np.searchsorted(zeros, [clear[turns], clear[turns + 1]])
    edges = (zeros[first] + zeros[last - 1]) / 2
    lengths = np.diff(edges)
    usable = (lengths > period / 6) & (lengths < 1.5 * period)
    bounds = edges[:-1][usable, None] + lengths[usable, None] * np.linspace(0, 1, _POINTS + 1)
    area = np.interp(bounds, np.arange(len(x) + 1) - 0.5, np.cumsum(np.r_[0.0, x]))
    halves = _unit(np.diff(area, axis=1))
    return np.asarray(halves * np.sign(halves.sum(axis=1, keepdims=True)), dtype=float)


@cache
def _stuck_shapes(samples: int, integrating: bool) -> Floats:
    """Half cycles of a lag's answer to a square wave, as blurred by `samples` samples in each."""
    fine = 10 * _POINTS
    shapes = []
    for lag in _LAGS[-3:] if integrating else _LAGS:
        rise = 1 - 2 * np.exp(-(np.arange(fine) + 0.5) / fine / lag) / (1 + np.exp(-1 / lag))
        wave = moving_mean(np.tile(np.r_[rise, -rise], 2), 1.4 * fine / samples)
        start = fine + int(np.argmax(wave[fine:] < 0))
        shapes.append(-wave[start : start + fine].reshape(_POINTS, -1).mean(axis=1))
    return _unit(np.array(shapes))


def _unit(x: Floats) -> Floats:
    return np.asarray(x / (np.linalg.norm(x, axis=-1, keepdims=True) + 1e-300), dtype=float)
