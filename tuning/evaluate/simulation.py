"""Step responses of the closed loop with exact dead time, for many settings at once.

The dead time is cut into equal slots, each holding the mean and the slope of the signal that
passes through it, so that jumps and narrow kicks keep their area. One slot of time is then one
matrix, and squaring that matrix reaches any horizon in a few dozen products.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, Refusal
from ..models import Block, Floats, Plant, Settings
from .loop import STANDARD_BLOCK, Gains, peak_sensitivity

_MAX_DOUBLINGS = 44
_SAMPLES_AT_ONCE = 6400  # in each doubling of time; more would not fit the processor's cache
_SETTLED = 1e-4
_RUNAWAY = 1e60
# States after the plant's own, counted from the end; _DRIVE is the plant's input.
_FILTER, _INTEGRAL, _SETPOINT, _LOAD, _DRIVE = range(-5, 0)


@dataclass(frozen=True, eq=False)
class Response:
    """Changes of PV and controller output after a step at time zero. `t` thins out as it grows."""

    t: Floats
    pv: Floats
    output: Floats


@dataclass(frozen=True, eq=False)
class Responses:
    """A row for each of many settings. `area` is the integral of setpoint minus PV."""

    t: Floats
    pv: Floats
    output: Floats
    area: Floats

    @property
    def iae(self) -> Floats:
        return np.asarray(np.abs(np.diff(self.area)).sum(axis=1))

    @property
    def total_variation(self) -> Floats:
        return np.asarray(np.abs(self.output[:, 0]) + np.abs(np.diff(self.output)).sum(axis=1))


class ClosedLoops:
    """One plant under each of many settings, ready to be stepped. `slots` sets the accuracy."""

    def __init__(
        self, plant: Plant, settings: Sequence[Settings] | Gains, block: Block, slots: int = 16
    ) -> None:
        gains = settings if isinstance(settings, Gains) else Gains.of(settings, block)
        rates, signals, self._scale = _open_loop(plant, gains, block.c)
        self._states = rates.shape[1] - 1
        if delay := plant.delay + block.scan_time / 2:
            self._interval = delay / slots
            self._advance, self._signals = _close_delayed(rates, signals, self._interval, slots)
        else:
            self._advance, self._signals, self._interval = _close_directly(rates, signals)
        self._signals[:, ::2] *= self._scale

    def step(
        self, setpoint: float, load: float, duration: float | None = None, samples: int = 256
    ) -> Responses:
        """Run for `duration` or until all have settled, with `samples` to each doubling of time."""
        start = np.zeros((*self._advance.shape[:2], 1))
        start[:, self._states + 1 + _SETPOINT] = setpoint / self._scale
        start[:, self._states + 1 + _LOAD] = load
        leaps, stride = [self._advance], self._interval  # over 1, 2, 4 and more strides
        with np.errstate(all="ignore"):
            while 2 ** (len(leaps) - 1) < samples:
                leaps.append(leaps[-1] @ leaps[-1])
            ticks = np.arange(2 ** (len(leaps) - 1))
            # Two stretches share the first stride; each later one is twice as long and as coarse.
            first, latest = np.split(self._sampled(leaps, start), 2, axis=2)
            times, pieces, size = [ticks * stride], [first], np.abs(first).max(axis=2)
            for _ in range(_MAX_DOUBLINGS):
                times.append((ticks + len(ticks)) * stride)
                pieces.append(latest)
                low, high = latest.min(axis=2), latest.max(axis=2)
                size = np.maximum(size, np.maximum(-low, high))
                if _finished(times[-1][-1], latest[:, 2], high - low, size, duration):
                    break
                leaps, stride = [*leaps[1:], leaps[-1] @ leaps[-1]], 2 * stride
                latest = self._sampled(leaps[:-1], leaps[-1] @ start)
        return Responses(np.concatenate(times), *np.concatenate(pieces, axis=2).transpose(1, 0, 2))

    def _sampled(self, leaps: list[Floats], state: Floats) -> Floats:
        """The signals at every stride from `state` on, indexed [row, signal, time].

        Short leaps go into the states and long ones into the signals' rows, so that one product of
        the two gives every sample without the state at each.
        """
        (count, size, _), short = state.shape, len(leaps) - (len(leaps) - 1) // 2
        states = np.empty((count, size, 2**short))
        states[..., :1] = state
        for k, leap in enumerate(leaps[:short]):
            np.matmul(leap, states[..., : 2**k], out=states[..., 2**k : 2 ** (k + 1)])
        rows = self._signals
        for leap in reversed(leaps[short:]):
            rows = np.concatenate([rows, rows @ leap], axis=2).reshape(count, -1, size)
        return (rows @ states).reshape(count, 3, -1)


def step_costs(
    plant: Plant,
    settings: Sequence[Settings] | Gains,
    block: Block,
    *,
    setpoint: bool = False,
    samples: int = 64,
) -> tuple[Floats, Floats]:
    """IAE and the output's total variation after a unit step, for many stable settings.

    The step is a load unless `setpoint`. The simulation is coarse: good to about 1 %, but a loop
    that rings for long needs more `samples`.
    """
    gains = settings if isinstance(settings, Gains) else Gains.of(settings, block)
    costs = np.empty((2, len(gains.ki)))
    count = max(_SAMPLES_AT_ONCE // samples, 1)
    order = np.argsort(np.abs(gains.ki))  # each batch runs until its slowest loop has settled
    for start in range(0, len(order), count):
        some = order[start : start + count]
        loops = ClosedLoops(plant, gains[some], block, slots=4)
        run = loops.step(setpoint, not setpoint, None, samples)
        with np.errstate(all="ignore"):
            costs[:, some] = run.iae, run.total_variation
    costs[0, gains.ki == 0] = math.inf
    costs[np.isnan(costs)] = math.inf
    return costs[0], costs[1]


def simulate(
    plant: Plant,
    settings: Settings,
    block: Block = STANDARD_BLOCK,
    *,
    setpoint: float = 0.0,
    load: float = 0.0,
    duration: float | None = None,
) -> Response:
    """The response from rest to steps in the setpoint and in a load at the plant's input.

    With no `duration` in seconds it runs until the loop has settled, or has clearly run away.
    """
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"The duration is {duration}. Give a number of seconds above zero.")
    run = ClosedLoops(plant, [settings], block).step(setpoint, load, duration)
    signals = np.clip(np.nan_to_num([run.pv[0], run.output[0]]), -_RUNAWAY, _RUNAWAY)
    if duration is None:
        stable = peak_sensitivity(plant, settings, block) < math.inf
        duration = _settled_by(run.t, signals) if stable else _lost_by(run.t, signals[1])
    t = np.append(run.t[run.t < duration], duration)
    return Response(t, np.interp(t, run.t, signals[0]), np.interp(t, run.t, signals[1]))


def _settled_by(t: Floats, signals: Floats) -> float:
    away = np.abs(signals - signals[:, -1:])
    moving = np.flatnonzero((away > 0.004 * away.max(axis=1, keepdims=True)).any(axis=0))
    return float(1.25 * t[moving[-1] + 1] if len(moving) else t[-1])


def _lost_by(t: Floats, output: Floats) -> float:
    """When the output has grown to a hundred times its early size."""
    early = np.abs(output[:64]).max()
    lost = np.flatnonzero(np.abs(output) > 100 * early)
    return float(t[max(lost[0], 128)] if len(lost) else t[min(len(t) - 1, 1023)])


def _finished(
    now: float, area: Floats, swing: Floats, size: Floats, duration: float | None
) -> bool:
    """`area` and each signal's `swing` are of the latest doubling; `size` is of the whole run."""
    lost = ~(size[:, :2] < _RUNAWAY).all(axis=1)
    if duration is not None:
        return bool(now >= duration or lost.all())
    still = swing <= _SETTLED * size
    # An error too small to see can still add area; without integral action it does so for ever.
    ramp = area[:, 1] - area[:, 0]
    steady_ramp = np.abs(area[:, -1] - area[:, -2] - ramp) <= 1e-7 * np.abs(ramp)
    return bool((lost | (still[:, 0] & still[:, 1] & (still[:, 2] | steady_ramp))).all())


def _open_loop(plant: Plant, gains: Gains, weight: float) -> tuple[Floats, Floats, float]:
    """The states' rates, and PV, output and area, as rows over the states; and PV's unit."""
    corners = np.abs(plant.poles[plant.poles != 0])
    pace = float(np.exp(np.log(corners).mean())) if len(corners) else 1 / (plant.delay or 1.0)
    a, b, c, d = plant.scaled(time=pace).state_space()  # keeps the matrices well scaled
    scale = max(np.abs(c).max(initial=0.0), abs(d)) or 1.0
    order, unit = len(b), np.eye(len(b) + 5)
    pv = (c @ unit[:order] + d * unit[_DRIVE]) / scale
    # An unfiltered derivative gets a filter too fast to matter.
    td = np.abs(gains.kd / np.where(gains.kp == 0, 1.0, gains.kp))
    lag = np.where(gains.lag > 0, gains.lag, td * 1e-4)
    speed = np.divide(1.0, lag, out=np.zeros_like(lag), where=lag > 0)
    slope = speed[:, None] * (weight * unit[_SETPOINT] - pv - unit[_FILTER])
    output = scale * (
        gains.kp[:, None] * (gains.b[:, None] * unit[_SETPOINT] - pv)
        + gains.ki[:, None] * unit[_INTEGRAL]
        + gains.kd[:, None] * slope
    )
    rates = np.zeros((len(lag), *unit.shape))
    rates[:, :order, :order], rates[:, :order, _DRIVE] = a * pace, b * pace
    rates[:, _FILTER], rates[:, _INTEGRAL] = slope, unit[_SETPOINT] - pv
    return rates, np.stack(np.broadcast_arrays(pv, output, unit[_INTEGRAL]), axis=1), float(scale)


def _close_directly(rates: Floats, signals: Floats) -> tuple[Floats, Floats, float]:
    drive = signals[:, 1].copy()
    drive[:, _LOAD] += 1
    if (np.abs(1 - drive[:, _DRIVE]) < 1e-12).any():
        raise Refusal("The loop's instant gain is exactly -1, so it has no response. Add a lag.")
    drive = drive[:, None, :_DRIVE] / (1 - drive[:, None, _DRIVE:])
    closed = rates[:, :_DRIVE, :_DRIVE] + rates[:, :_DRIVE, _DRIVE:] * drive
    interval = 0.1 / (float(np.abs(np.linalg.eigvals(closed)).max()) or 1.0)
    return _expm(closed * interval), signals[..., :_DRIVE] + signals[..., _DRIVE:] * drive, interval


def _close_delayed(
    rates: Floats, signals: Floats, interval: float, slots: int
) -> tuple[Floats, Floats]:
    """The state gains, for each slot from the oldest, its first value and its rise."""
    count, size = rates.shape[:2]
    states, rise, once, twice = size - 1, size, size + 1, size + 2
    grown = np.zeros((count, size + 3, size + 3))
    grown[:, :size, :size] = rates * interval
    grown[:, once, :size] = signals[:, 1]
    grown[:, once, size + _LOAD] += 1
    grown[:, states, rise] = grown[:, twice, once] = 1
    flow = _expm(grown)[..., : size + 1]
    total = states + 2 * slots
    advance = np.zeros((count, total, total))
    advance[:, states:-2, states + 2 :] = np.eye(2 * slots - 2)
    advance[:, :states, : size + 1] = flow[:, :states]
    advance[:, -1, : size + 1] = 6 * flow[:, once] - 12 * flow[:, twice]
    advance[:, -2, : size + 1] = 6 * flow[:, twice] - 2 * flow[:, once]
    return advance, np.concatenate([signals, np.zeros((count, 3, total - size))], axis=2)


def _expm(matrices: Floats) -> Floats:
    """Matrix exponentials by scaling and squaring. SciPy's takes a stack one matrix at a time."""
    norm = float(np.abs(matrices).sum(axis=2).max())
    squarings = max(0, math.ceil(math.log2(norm or 1.0)) + 2)
    small = matrices / 2.0**squarings
    excess = small / 10  # exp - 1, so that slow modes keep their digits beside fast ones
    for term in range(9, 0, -1):
        excess = small @ excess
        excess += small
        excess *= 1 / term
    for _ in range(squarings):
        excess = 2 * excess + excess @ excess
    return np.asarray(excess + np.eye(matrices.shape[1]))
