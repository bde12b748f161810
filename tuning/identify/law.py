"""Estimate the law that a controller in auto really follows, from polled PV, setpoint and output.

Between setpoint steps, and away from limits, out = constant - kc pv + ki integral(error) - kd
d(pv)/dt. Giving each such run its own constant makes the setpoint weight, the moment of the step
and the kind of anti-windup irrelevant.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..models import Floats
from .noise import noise_level
from .record import usual_step
from .response import Moves, lags

_SHORTEST_RUN = 8
_SLEW = 6  # rows over which a rate is measured
Centring = Callable[[Floats], Floats]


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
    if len(changed) < 5 or _always_slewing(out):
        return None
    scan = max(scan, float(np.percentile(np.diff(changed), 25)) - step)
    runs = _runs(t, sp, out, wait=scan + 4 * lag, step=step, gains=expected)
    if sum(map(len, runs)) < 3 * _SHORTEST_RUN + len(runs):
        return None
    error = sp - pv
    area = np.append(0.0, np.cumsum((error[1:] + error[:-1]) / 2 * np.diff(t)))
    slope = _rate(t, pv, max(lag, step / 2)) if expected[2] else 0 * pv
    signals = np.column_stack([-pv, area, -slope])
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
    before = _expected_misfit(t, signals, expected, centred, target)
    moved = (np.std(target) if exact else _slow(target)) or math.inf
    left = [(np.std(r) if exact else _slow(r)) / moved for r in (residual, before)]
    return Law(
        gains[:3], np.sqrt(variances[:3]), biases[:3], float(left[0]), float(left[1]), step + scan
    )


def _runs(
    t: Floats, sp: Floats, out: Floats, wait: float, step: float, gains: Floats
) -> list[NDArray[np.intp]]:
    """Unbroken runs of rows in which the block was free and no setpoint step was arriving."""
    free = np.ones(len(t), bool)
    for limit in (out.min(), out.max()):
        if np.sum(out == limit) > 1:
            free &= np.abs(out - limit) > 3 * noise_level(out)
    free[1:] &= free[:-1] & (np.diff(t) < 4 * step)
    changes = np.abs(np.diff(sp))
    for row in (np.flatnonzero(changes > 6 * np.median(changes)) + 1).tolist():
        arrived = int(np.searchsorted(t, t[row] + wait, side="right"))
        free[row - 1 : max(arrived, _slewed(t, out, row, np.abs(gains) * changes[row - 1]))] = False
    edges = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
    return [np.arange(first, last) for first, last in edges if last - first >= _SHORTEST_RUN]


def _slewed(t: Floats, out: Floats, row: int, demand: Floats) -> int:
    """The row by which a rate-limited output could have made a kick, if it moves at full rate.

    `demand` is the gains times the setpoint's step: the kick, and the rate of the ramp after it.
    """
    first = np.abs(np.diff(out[row - 1 : row + _SLEW]))
    if len(first) < _SLEW or (
        first[:2].max() > 2.5 * first[2:].max() > 0 and first.max() > 2.5 * _resolution(out)
    ):
        return row
    rates = np.abs(out[_SLEW:] - out[:-_SLEW]) / (t[_SLEW:] - t[:-_SLEW] + 1e-300)
    top = rates.max() + 1e-300
    latest = int(np.searchsorted(t, t[row] + 1.5 * demand[0] / top))
    fast = np.flatnonzero(rates[row:latest] > 0.6 * top)
    return row + int(fast[-1]) + _SLEW if len(fast) and top > 3 * demand[1] else row


def _always_slewing(out: Floats) -> bool:
    """Whether noise keeps the output at a rate limit, so that it follows no linear law."""
    moves = np.abs(np.diff(out))
    return bool(moves.max() > 3 * _resolution(out) and np.mean(moves > 0.97 * moves.max()) > 0.1)


def _expected_misfit(
    t: Floats, x: Floats, expected: Floats, centred: Centring, target: Floats
) -> Floats:
    """What the expected gains leave, behind whichever filter on the PV suits them best."""
    longest = min(abs(expected[0] / expected[1]) / 2 if expected[1] else math.inf, t[-1] / 20)
    filters = np.geomspace(usual_step(t) / 4, max(longest, usual_step(t)), 14)
    demand = x[:, :3] @ expected
    demands = [demand, *(demand - lag * _rate(t, demand, lag) for lag in filters)]
    left = target[:, None] - centred(np.column_stack(demands))
    free = centred(x[:, 3:])
    left -= free @ (_estimator(free, free) @ left)
    return np.asarray(left[:, np.argmin(np.sum(left**2, axis=0))])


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
