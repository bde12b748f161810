"""The open loop, for many settings at once: Nyquist stability and peak sensitivity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..models import Block, Complexes, Floats, Plant, Settings
from ..models.sweep import Process, Sweep, no_unstable_roots, phase_steps, sweep

STANDARD_BLOCK = Block()
_ROWS_AT_ONCE = 100


@dataclass(frozen=True)
class Gains:
    """Controllers kp + ki/s + kd s/(1 + lag s) with setpoint weight b, one to an element."""

    kp: Floats
    ki: Floats
    kd: Floats
    lag: Floats
    b: Floats

    @classmethod
    def of(cls, settings: Sequence[Settings], block: Block) -> Gains:
        rows = [(s.kc, s.ki, s.kd, block.derivative_lag(s), s.b) for s in settings]
        return cls.running(block, *np.array(rows, dtype=float).reshape(-1, 5).T)

    @classmethod
    def running(
        cls, block: Block, kp: Floats, ki: Floats, kd: Floats, lag: Floats, b: Floats
    ) -> Gains:
        """What the block makes of these ideal gains."""
        if block.series:  # its filter lags all three terms; partial fractions give our form
            kp = kp - ki * lag
            kd = kd - kp * lag
        return cls(kp, ki, kd, lag, b if block.b is None else np.full_like(b, block.b))

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Gains:
        return Gains(self.kp[rows], self.ki[rows], self.kd[rows], self.lag[rows], self.b[rows])

    def response(self, w: Floats, g: Complexes | float = 1.0) -> Complexes:
        """C(jw) without the scan's delay, times `g`: a row for each controller."""
        # Both ways work in real numbers, which are several times quicker than complex ones.
        if not (self.lag * self.kd).any():
            terms = g * np.array([np.ones_like(w), -1j / w, 1j * w])
            return np.asarray(np.array([self.kp, self.ki, self.kd]).T @ terms.view(float)).view(
                complex
            )
        phase = self.lag[:, None] * w
        slope = self.kd[:, None] * w / (1 + phase * phase)
        response = np.empty(slope.shape, np.complex128)
        response.real = self.kp[:, None] + slope * phase
        response.imag = slope - self.ki[:, None] / w
        response *= g
        return response

    def loops(self, swept: Sweep, sign: float = 1.0) -> Complexes:
        """GC times `sign`, turned towards -1 where the delay spins it faster than the grid."""
        loops = self.response(swept.w, sign * swept.g)
        loops[:, swept.resolved :] = -np.abs(loops[:, swept.resolved :])
        return loops


def loop_sweep(plant: Process, settings: Sequence[Settings], block: Block) -> Sweep:
    """A sweep that covers the controllers' corners and every gain crossover too."""
    corners: list[float] = []
    for one in settings:
        corners += block.corners(one)
        if isinstance(plant, Plant):
            corners += _asymptotic_crossovers(plant, one, block)
    corners = [min(max(corner, 1e-14), 1e14) for corner in corners if corner]
    low, high = min(corners, default=math.inf), max(corners, default=0.0)
    return sweep(plant, block.scan_time / 2, low, high)


def _asymptotic_crossovers(plant: Plant, settings: Settings, block: Block) -> list[float]:
    slow, fast = plant.gain, plant.num[0] / plant.den[0]
    integrators, excess = plant.integrators, len(plant.den) - len(plant.num)
    lag = block.derivative_lag(settings)
    lines = [
        (slow * settings.ki, integrators + 1),
        (slow * settings.kc, integrators),
        (fast * settings.kc, excess),
        (fast * settings.kd / lag, excess) if lag else (fast * settings.kd, excess - 1),
    ]
    return [abs(gain) ** (1 / slope) for gain, slope in lines if slope > 0]


def are_stable(swept: Sweep, loops: Complexes, integral: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The Nyquist test, a row at a time, on what `Gains.loops` gives.

    It follows the phase of den(s) (1 + GC), which is smooth even at undamped plant poles. With
    no root in the right half plane that gains 90 degrees for each pole of the open loop.
    """
    path = 1 + loops
    path *= swept.den
    # The turn is that between the ends, and a whole one for each crossing of the negative axis.
    above = ~np.signbit(path.imag)
    row, at = _places(above[:, 1:] != above[:, :-1])
    before, after = path[row, at], path[row, at + 1]
    wraps = phase_steps(np.stack([before, after], -1))[:, 0] - np.angle(after) + np.angle(before)
    turn = np.angle(path[:, -1]) - np.angle(path[:, 0]) + np.bincount(row, wraps, len(path))
    spins_inside = (loops[:, swept.resolved :].real > -1).all(axis=1)
    return np.asarray(no_unstable_roots(turn, (swept.order + integral) / 2) & spins_inside)


def least(swept: Sweep, values: Floats) -> Floats:
    """The minimum of each row over frequency, with a parabola through each dip."""
    lowest: Floats = values.min(axis=1)
    smooth = values[:, : swept.resolved]
    middle = smooth[:, 1:-1]
    rows, at = _places((middle < smooth[:, :-2]) & (middle <= smooth[:, 2:]))
    before, after = swept.w[at + 1] - swept.w[at], swept.w[at + 2] - swept.w[at + 1]
    dip = values[rows, at + 1]
    with np.errstate(all="ignore"):
        fall, rise = (dip - values[rows, at]) / before, (values[rows, at + 2] - dip) / after
        bend = (rise - fall) / (before + after)
        bottom = dip - (fall + bend * before) ** 2 / (4 * bend)
        np.fmin.at(lowest, rows, np.maximum(bottom, dip / 100))  # a sharp dip must stay positive
    return lowest


def _places(mask: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows and columns, as `np.nonzero` gives them at several times the cost."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def peak(swept: Sweep, top: Complexes | float, bottom: Complexes) -> Floats:
    """The largest |top/bottom| of each row."""
    with np.errstate(all="ignore"):
        inverse = (bottom.real**2 + bottom.imag**2) / np.abs(top) ** 2
        return np.asarray(1 / np.sqrt(least(swept, inverse)))


def peak_sensitivities(
    plant: Process, settings: Sequence[Settings], block: Block = STANDARD_BLOCK
) -> Floats:
    """Ms for each of many settings; infinite where the loop is unstable."""
    peaks = np.empty(len(settings))
    for start in range(0, len(settings), _ROWS_AT_ONCE):
        some = settings[start : start + _ROWS_AT_ONCE]
        swept, gains = loop_sweep(plant, some, block), Gains.of(some, block)
        peaks[start : start + len(some)] = peaks_on(swept, gains)
    return peaks


def peaks_on(swept: Sweep, gains: Gains) -> Floats:
    """The same, on a sweep that covers all these controllers."""
    loops = gains.loops(swept)
    stable, peaks = are_stable(swept, loops, gains.ki != 0), np.full(len(loops), math.inf)
    peaks[stable] = peak(swept, 1.0, 1 + loops[stable])
    return peaks


def peak_sensitivity(plant: Process, settings: Settings, block: Block = STANDARD_BLOCK) -> float:
    """Ms, the peak of |1/(1 + GC)|; infinite when the loop is unstable."""
    return float(peak_sensitivities(plant, [settings], block)[0])
