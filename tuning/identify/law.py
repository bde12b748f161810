"""Estimate the law that a controller in auto really follows, from polled PV, setpoint and output.

Between setpoint steps, and away from limits, out = constant - kc pv + ki integral(error) - kd
d(pv)/dt. Giving each such run its own constant makes the setpoint weight, the moment of the step
and the kind of anti-windup irrelevant.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..models import Floats
from .noise import noise_level
from .record import usual_step
from .response import Moves, lags

_SHORTEST_RUN = 8


@dataclass(frozen=True)
class Law:
    """The gains kc, ki and kd, with their standard errors and bounds on their bias from rounding.

    `unexplained` is the share of the output's movement that they leave, and `unexplained_before`
    the share that the expected gains leave. `timing` is how stale a reading may be, in seconds.
    """

    gains: Floats
    errors: Floats
    biases: Floats
    unexplained: float
    unexplained_before: float
    timing: float


def estimate_law(
    t: Floats, pv: Floats, sp: Floats, out: Floats, expected: Floats, lag: float, scan: float
) -> Law | None:
    """None when too few rows are usable. `lag` is the derivative's filter, in seconds."""
    step, changed = usual_step(t), t[1:][np.diff(out) != 0]
    if len(changed) < 5:
        return None
    scan = max(scan, float(np.percentile(np.diff(changed), 25)) - step)
    runs = _runs(t, sp, out, wait=scan + 4 * lag, step=step)
    if sum(map(len, runs)) < 3 * _SHORTEST_RUN + len(runs):
        return None
    error = sp - pv
    area = np.append(0.0, np.cumsum((error[1:] + error[:-1]) / 2 * np.diff(t)))
    signals = np.column_stack([-pv, area, -_rate(t, pv, max(lag, step / 2))])
    if any(np.ptp(sp[run]) for run in runs):
        signals = np.column_stack([signals, sp, _rate(t, sp, max(lag, step / 2))])

    def centred(x: Floats) -> Floats:
        return np.concatenate([x[run] - x[run].mean(axis=0) for run in runs])

    x, target, noise = centred(signals), centred(out), noise_level(pv)
    weights = _estimator(x, x)
    exact = np.std(target - x @ (weights @ target)) < 0.25 * abs(weights[0] @ target) * noise
    if not exact or expected[2]:
        # The block may have seen other noise than we did, which would shrink the gains. Neighbours
        # share a row's signal but not its noise, so they serve as instruments.
        weights = _estimator(x, np.concatenate([_neighbours(signals[run]) for run in runs]))
    gains = weights @ target
    residual = target - x @ gains
    rounding = _resolution(pv)
    # Noise between polls is integrated unseen, and wanders off as a random walk.
    wander = max(abs(gains[1]), abs(expected[1])) * step * max(noise, rounding / 3)
    variances = _variances(weights, residual) + wander**2 * np.sum(np.cumsum(weights, 1) ** 2, 1)
    biases = np.abs(weights @ centred(t)) * abs(expected[1]) * rounding / 2
    biases += np.abs(weights).sum(axis=1) * _resolution(out) / 4
    before = target - x[:, :3] @ expected
    before -= x[:, 2:] @ (_estimator(x[:, 2:], x[:, 2:]) @ before) if not expected[2] else 0
    moved = (np.std(target) if exact else _slow(target)) or math.inf
    left = [(np.std(r) if exact else _slow(r)) / moved for r in (residual, before)]
    return Law(
        gains[:3], np.sqrt(variances[:3]), biases[:3], float(left[0]), float(left[1]), step + scan
    )


def _runs(t: Floats, sp: Floats, out: Floats, wait: float, step: float) -> list[NDArray[np.intp]]:
    """Unbroken runs of rows in which the block was free and no setpoint step was arriving."""
    free = np.ones(len(t), bool)
    for limit in (out.min(), out.max()):
        if np.sum(out == limit) > 1:
            free &= np.abs(out - limit) > 3 * noise_level(out)
    rates = np.abs(np.diff(out)) / np.maximum(np.diff(t), step / 2)
    for slewing in (rates > 0.8 * rates.max(), rates > 0.8 * np.sort(rates)[-2]):
        twice = slewing[1:] & slewing[:-1] & (np.diff(out)[1:] * np.diff(out)[:-1] > 0)
        if np.sum(rates > 0.4 * rates[slewing].min()) < 1.5 * slewing.sum() + 2:
            free[1:-1] &= ~twice
    free[1:] &= free[:-1] & (np.diff(t) < 4 * step)
    changes = np.abs(np.diff(sp))
    for row in np.flatnonzero(changes > 6 * np.median(changes)) + 1:
        free[row - 1 : np.searchsorted(t, t[row] + wait, side="right")] = False
    edges = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
    return [np.arange(first, last) for first, last in edges if last - first >= _SHORTEST_RUN]


def _rate(t: Floats, x: Floats, lag: float) -> Floats:
    """s/(lag s + 1) of a signal that runs straight from row to row."""
    slopes = np.diff(x) / np.maximum(np.diff(t), 1e-3 * lag)
    return np.asarray(
        lags(Moves.of(t[:-1], slopes, 0.0), t[None], np.array([[lag]]), np.zeros((1, 1)), 1)[0]
    )


def _neighbours(x: Floats) -> Floats:
    rows = np.arange(len(x))
    around = [
        np.where((rows + k >= 0) & (rows + k < len(x)), rows + k, rows - k) for k in (-4, -3, 3, 4)
    ]
    mean = np.mean([x[index] for index in around], axis=0)
    return np.asarray(mean - mean.mean(axis=0))


def _estimator(x: Floats, instruments: Floats) -> Floats:
    """The rows that turn a signal into its coefficients on the columns of `x`."""
    sizes = np.linalg.norm(x, axis=0) + 1e-150
    z = instruments / sizes
    return np.asarray(
        np.linalg.solve(z.T @ (x / sizes) + 1e-12 * np.eye(len(sizes)), z.T) / sizes[:, None]
    )


def _variances(weights: Floats, residual: Floats) -> Floats:
    """Allowing for a residual that is correlated, or large just where the weights are."""
    width = max(len(residual) // 10, 1)
    spectrum = np.abs(np.fft.rfft(residual, 2 * len(residual))) ** 2 / len(residual)
    covariance = np.fft.irfft(spectrum)[:width] * np.linspace(1, 0, width, endpoint=False)
    overlap = np.fft.irfft(np.abs(np.fft.rfft(weights, 2 * len(residual))) ** 2)[:, :width]
    correlated = 2 * overlap @ covariance - overlap[:, 0] * covariance[0]
    return np.asarray(np.maximum(correlated, weights**2 @ residual**2))


def _resolution(signal: Floats) -> float:
    """The step to which a tag may have been rounded."""
    gaps = np.diff(np.unique(signal))
    return float(gaps.min()) if len(gaps) else 0.0


def _slow(x: Floats) -> float:
    """The standard deviation without the fast noise."""
    return math.sqrt(max(float(np.mean(x[3:] * x[:-3])), 0.0))
