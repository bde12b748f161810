"""How well a control law predicts the output of a controller in auto, from polled signals.

A prediction is compared with the output in three bands of frequency: noise shows the gain best, and
slow movement the integral. Only changes from row to row are used, so a row at a limit is simply
left out. Polling misses what the block saw between rows, and may read a value a row late. How much
that could spoil a true law's prediction is its slack.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..models import Block, Floats, Settings
from .noise import noise_level
from .record import usual_step

_FEWEST_ROWS = 20
_BANDS = ((0.0,), (0.8, 0.5), (0.98, 0.8, 0.8))  # the poles, per row, that sum the changes again
Rows = NDArray[np.bool_]


@dataclass(frozen=True)
class Misfit:
    """For each band: what a law leaves of the output, and its slack."""

    left: Floats
    slack: Floats


@dataclass(frozen=True)
class Trend:
    """The rows at which the block may have moved. A step is `usable` if it was free throughout.

    `step` is the usual time between rows, and `timing` how stale a reading may be, in seconds.
    """

    t: Floats
    pv: Floats
    sp: Floats
    out: Floats
    usable: Rows
    step: float
    timing: float

    @classmethod
    def of(cls, table: Floats, scan: float) -> Trend | None:
        """From rows of time, PV, setpoint and output. None when too few of them are usable."""
        poll, moved = usual_step(table[0]), np.flatnonzero(np.diff(table[3])) + 1
        if len(moved) < 5:
            return None
        gaps = np.diff(moved)
        scan = max(scan, poll * (float(np.percentile(gaps, 25)) - 1))
        # A block that runs more slowly than we poll knows only the rows at which it moves.
        if gaps.mean() > 1.1 and np.mean(np.abs(gaps - np.median(gaps)) <= 1) > 0.9:
            table = table[:, moved]
        t, pv, sp, out = table
        step = usual_step(t)
        usable = _free(out) & (np.diff(t) < 2.5 * step)
        trend = cls(t, pv, sp, out, usable, step, poll + scan)
        return trend if usable.sum() >= _FEWEST_ROWS and trend.movement.all() else None

    @cached_property
    def movement(self) -> Floats:
        """The size of the output's movement in each band."""
        return self._size(self.out)

    def misfit(
        self, settings: Settings, block: Block, *, filtered: bool = False, b: float | None = None
    ) -> Misfit:
        """At the timing that suits the law best, and the best setpoint weight unless `b` is given.

        With `filtered`, behind whichever filter on the PV suits it best too.
        """
        lag, kc, ki, kd = block.derivative_lag(settings), settings.kc, settings.ki, settings.kd
        if block.series:  # such a block filters every term
            kc -= ki * lag
            kd -= kc * lag
        of_pv = -kc * self.pv - ki * self._area(self.pv) - kd * self._rate(self.pv, lag)
        demands = [of_pv]
        if filtered:
            longest = max(min(settings.ti / 2, np.ptp(self.t) / 20), self.step)
            lags = np.geomspace(self.step / 2, longest, 5)
            demands += [of_pv - one * self._rate(of_pv, one) for one in lags]
        kick = block.c * kd * self._rate(self.sp, lag)
        demand = np.column_stack(demands) + (ki * self._area(self.sp) + kick)[:, None]
        # A block that runs once a row adds the whole of that row's error at once.
        whole = demand + (ki * self.step / 2 * (self.sp - self.pv))[:, None]
        demand = np.hstack([demand, whole])
        both = self._banded(np.column_stack([demand, kc * self.sp]))
        left = self._outputs[..., None] - both[:, :, None, :-1]
        weighed = both[:, :, -1, None, None]
        best = np.sum(left * weighed, 1, keepdims=True)
        best /= np.sum(weighed**2, 1, keepdims=True) + 1e-300
        weight = np.clip(best, 0, 1) if b is None else b
        sizes = np.linalg.norm(left - weight * weighed, axis=1).min(axis=(1, 2))
        sharp = abs(kd) / max(lag + block.scan_time / 2, 1e-3 * self.step)
        size = np.linalg.norm(both[..., 0] + min(settings.b, 1) * both[..., -1], axis=1)
        unseen, stale = self._slacks(abs(kc), abs(ki), abs(kd), sharp, lag, block.c)
        # Bad timing distorts what the output did. It cannot excuse predicting far more than that.
        return Misfit(sizes, unseen + stale * np.minimum(1, 2 * self.movement / (size + 1e-300)))

    def free_law(self) -> tuple[Settings | None, Floats]:
        """The settings that fit best, by least squares, and what they leave in each band."""
        fits = []
        for lag in np.geomspace(self.step / 2, max(np.ptp(self.t) / 8, self.step), 5):
            terms = [
                -self.pv,
                self._area(self.sp) - self._area(self.pv),
                -self._rate(self.pv, lag),
                self.sp,
            ]
            terms += [self._rate(self.sp, lag), np.diff(self.sp, 2, prepend=[self.sp[0]] * 2)]
            x = self._banded(np.column_stack(terms))
            sizes = np.linalg.norm(x[1], axis=0) + 1e-300
            for y in np.moveaxis(self._outputs, -1, 0):
                gains = np.linalg.lstsq(x[1] / sizes, y[1], rcond=1e-7)[0] / sizes
                fits.append((np.linalg.norm(y - x @ gains, axis=1), gains))
        left, (kc, ki, kd, *_) = min(fits, key=lambda fit: float(fit[0][1]))
        if not kc:
            return None, left
        td = kd / kc if kd / kc > 2 * self.timing else 0.0
        return Settings(kc, kc / ki if kc * ki > 0 else math.inf, td), left

    def noise_gain(self) -> float | None:
        """The output's fast noise over the PV's, where the one plainly comes from the other."""
        if self._noise < _resolution(self.pv) / 2:  # rounding hides the noise that the block saw
            return None
        around = [np.roll(self.sp, rows) for rows in (-1, 0, 1)]
        bends = np.diff(np.column_stack([self.pv, self.out, *around]), 2, axis=0)
        bends = bends[self.usable[1:] & self.usable[:-1]]
        bends = bends[np.abs(bends[:, 0]) <= 4 * math.sqrt(6) * self._noise]  # the rest is signal
        own, setpoint = bends[:, :2], bends[:, 2:]
        pv, out = (own - setpoint @ np.linalg.lstsq(setpoint, own, rcond=1e-7)[0]).T
        sizes = float(np.linalg.norm(pv)), float(np.linalg.norm(out))
        related = len(pv) >= _FEWEST_ROWS and abs(pv @ out) > 0.5 * sizes[0] * sizes[1]
        return sizes[1] / sizes[0] if related else None

    def _slacks(
        self, kc: float, ki: float, kd: float, sharp: float, lag: float, c: float
    ) -> tuple[Floats, Floats]:
        """For noise and rounding, and for timing. `sharp` is the derivative's gain on noise."""
        white, walk, ramp, pv, sp, pv_rate, sp_rate = self._yardsticks
        rounding = _resolution(self.pv)
        noise = max(self._noise, rounding / 3)
        unseen = white * (noise * (kc + sharp) + _resolution(self.out) / 2)
        unseen += ki * (2 * noise * walk * max(self.step, self.timing / 2) + rounding * ramp / 2)
        stale = ki * (pv + sp) / 2 + kc * (pv_rate + sp_rate) / 2
        if kd:
            slope = self._rate(c * self.sp - self.pv, lag)
            stale += kd * self._size(np.diff(slope, prepend=0)) / self.step
            unseen += c * sharp * sp_rate * self.step * (lag < self.step)  # a kick, caught or not
        return unseen, self.timing * stale

    @cached_property
    def _yardsticks(self) -> tuple[Floats, ...]:
        """In each band, the size of unit noise, of its sum, of a unit ramp, and of our signals."""
        blip = (np.arange(len(self.t)) == 1) * 1.0
        paths = _banded(np.diff(np.column_stack([blip, np.cumsum(blip)]), axis=0))
        white, walk = np.linalg.norm(paths, axis=1).T * math.sqrt(self.usable.sum())
        rates = [np.diff(x, prepend=x[0]) / self.step for x in (self.pv, self.sp)]
        return white, walk, *(self._size(x) for x in (self.t, self.pv, self.sp, *rates))

    @cached_property
    def _noise(self) -> float:
        """From fourth differences, in which little of a swift signal is left."""
        return min(noise_level(self.pv), noise_level(np.diff(self.pv, 2)) * math.sqrt(6 / 70))

    @cached_property
    def _outputs(self) -> Floats:
        """The output as read, and as if that had been a row late or early."""
        return self._banded(np.column_stack([np.roll(self.out, rows) for rows in (0, -1, 1)]))

    def _area(self, x: Floats) -> Floats:
        x = x - self.sp[0]
        return np.append(0.0, np.cumsum((x[1:] + x[:-1]) / 2 * np.diff(self.t)))

    def _rate(self, x: Floats, lag: float) -> Floats:
        """s/(lag s + 1), by backward differences."""
        keep = lag / (lag + self.step)
        return _filtered((1 - keep) / self.step * np.diff(x, prepend=x[0]), [1, -keep])

    def _banded(self, columns: Floats) -> Floats:
        """Less what the first row's noise alone would leave, which summing makes an offset."""
        banded = _banded(np.diff(columns, axis=0)[self.usable])
        start = self._start.reshape(self._start.shape + (1,) * (columns.ndim - 1))
        return np.asarray(banded - start * np.sum(start * banded, axis=1, keepdims=True))

    @cached_property
    def _start(self) -> Floats:
        start = _banded((np.arange(self.usable.sum()) == 0) * 1.0)
        return np.asarray(start / np.linalg.norm(start, axis=1, keepdims=True))

    def _size(self, x: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self._banded(x), axis=1))


_FILTERS = [np.poly(poles) for poles in _BANDS]


def _banded(changes: Floats) -> Floats:
    return np.array([_filtered(changes, poles) for poles in _FILTERS])


def _filtered(x: Floats, denominator: ArrayLike) -> Floats:
    from scipy.signal import lfilter  # slow to import, and a plain fit has no need of it

    return np.asarray(lfilter([1.0], denominator, x, axis=0))


def _free(out: Floats) -> Rows:
    """The steps in and beside which the output was at no limit, of its value or of its rate."""
    held, moves = np.zeros(len(out), bool), np.abs(np.diff(out, prepend=out[0]))
    for limit in (out.min(), out.max()):
        if np.sum(out == limit) > 1:
            held |= np.abs(out - limit) <= 3 * noise_level(out)
    fastest = moves > 0.97 * moves.max()
    if moves.max() > 3 * _resolution(out) and np.sum(fastest[1:] & fastest[:-1]) > 1:
        held |= fastest
    held |= np.append(False, held[:-1])
    held[[0, -1]] = True  # these lack a row on one side
    return np.asarray(~(held[1:] | held[:-1]))


def _resolution(signal: Floats) -> float:
    """The step to which a tag may have been rounded."""
    gaps = np.diff(np.unique(signal))
    return float(gaps.min()) if len(gaps) else 0.0
