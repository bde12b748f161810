"""A plant's frequency response on a grid that resolves it, and what can be read from that."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import Refusal
from .plant import Complexes, Floats, Plant

_PER_DECADE = 48
# The delay's phase lag in radians: where equal steps of phase begin, their size, where they end.
_EVEN_FROM, _PHASE_STEP, _EVEN_TO = 2.8, 0.14, 24.0


class Process(Protocol):
    """Anything with a frequency response. All but a `Plant` must be stable or integrating."""

    def response(self, w: ArrayLike, /) -> Complexes:
        """G(jw) at frequencies `w` in rad/s."""


@dataclass(frozen=True)
class UltimatePoint:
    """The proportional gain, signed like the plant's, at which the loop cycles; and the period."""

    gain: float
    period: float

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.period


@dataclass(frozen=True, eq=False)
class Sweep:
    """The response `g` at rising frequencies `w`.

    Past the first `resolved` points the delay turns the phase faster than the grid follows, so
    only the magnitude counts. `den` is the phasor of the plant's denominator, of degree `order`.
    """

    w: Floats
    g: Complexes
    resolved: int
    den: Complexes
    order: int


def sweep(plant: Process, lag: float = 0.0, low: float = math.inf, high: float = 0.0) -> Sweep:
    """Sweep the plant, `lag` seconds later, over its own band and from `low` to `high` rad/s."""
    if not isinstance(plant, Plant):
        return _sweep_process(plant, lag, low, high)
    slowest, fastest = band(plant, lag)
    first = math.floor(math.log10(min(low, slowest) / 30))
    return _sweep_plant(plant, lag, first, math.ceil(math.log10(max(high, fastest) * 50)))


def corners(plant: Plant, lag: float = 0.0) -> list[float]:
    """The frequencies at which the response bends, counting the delay as one."""
    found = [float(abs(root)) for root in (*plant.poles, *plant.zeros) if root]
    return [*found, 1 / (plant.delay + lag)] if plant.delay + lag else found


@lru_cache(maxsize=512)
def band(plant: Plant, lag: float = 0.0) -> tuple[float, float]:
    """The slowest and fastest corner frequency."""
    found = corners(plant, lag) or [1.0]
    return min(found), max(found)


def with_resonances(w: Floats, roots: Iterable[complex]) -> Floats:
    """The grid, made fine enough to follow the phase past each lightly damped root."""
    for root in roots:
        if root.imag > 4 * abs(root.real):
            width = max(abs(root.real), 1e-7 * root.imag)
            reach = math.asinh(0.4 * root.imag / width)
            w = np.union1d(w, root.imag + width * np.sinh(np.linspace(-reach, reach, 90)))
    return w


def phase_steps(values: Complexes) -> Floats:
    """The turn from each value to the next along the last axis, in radians."""
    return np.asarray(np.angle(values[..., 1:] * values[..., :-1].conj()))


def no_unstable_roots(turn: ArrayLike, half_turns: ArrayLike) -> NDArray[np.bool_]:
    """Nyquist's count: whether a phase that gained `turn` radians made the `half_turns` it must.

    Each root in the right half-plane costs a half turn, and one at the origin half of that.
    """
    return np.asarray(np.abs(np.subtract(half_turns, np.divide(turn, math.pi))) < 0.25)


@lru_cache(maxsize=256)
def _sweep_plant(plant: Plant, lag: float, first: int, last: int) -> Sweep:
    delay = plant.delay + lag
    w = np.logspace(first, last, (last - first) * _PER_DECADE + 1) * 1.0001  # off round poles
    if delay:
        even = np.arange(_EVEN_FROM, _EVEN_TO, _PHASE_STEP) / delay
        w = np.concatenate([w[w < 0.98 * even[0]], even, w[w * delay > _EVEN_TO][::3]])
    w = np.concatenate(
        [w[0] * np.array([1e-5, 1e-4]), w, [w[-1] * 1e3]]
    )  # stand for 0 and infinity
    w = with_resonances(w, (*plant.poles, *plant.zeros))
    den = np.ones(len(w), complex)
    for pole in plant.poles:
        den *= (1j * w - pole) / np.abs(1j * w - pole)
    resolved = int(np.count_nonzero(w * delay <= _EVEN_TO))
    return Sweep(w, plant.response(w) * np.exp(-1j * w * lag), resolved, den, len(plant.poles))


def _sweep_process(plant: Process, lag: float, low: float, high: float) -> Sweep:
    gain, integrators = asymptote(plant)
    probe = np.logspace(-9, 9, 73)
    departed = np.abs(plant.response(probe) * (1j * probe) ** integrators / gain - 1) > 0.3
    corner = float(probe[departed.argmax()]) if departed.any() else 1.0
    ends = np.log10([min(low / 30, corner / 300), max(high * 50, corner * 3e4)])
    w = np.logspace(ends[0], ends[1], int((ends[1] - ends[0]) * 3 * _PER_DECADE))
    g = plant.response(w) * np.exp(-1j * w * lag)
    jumps = np.abs(phase_steps(g)) > 1
    resolved = int(jumps.argmax()) if jumps.any() else len(w)
    return Sweep(w, g, max(resolved, 3), np.full(len(w), 1j**integrators), integrators)


def asymptote(plant: Process) -> tuple[float, int]:
    """K and n of the low-frequency response K/s^n."""
    if isinstance(plant, Plant):
        gain, integrators = plant.gain, plant.integrators
    else:
        slow, slower = plant.response(np.array([1e-11, 1e-12]))
        integrators = round(math.log10(abs(slower / slow))) if slow and slower else -1
        gain = float((slower * 1e-12j**integrators).real)
    if not gain or integrators < 0:
        raise Refusal("The model has no steady gain, so no controller can hold a setpoint with it.")
    return gain, integrators


def direction(plant: Process) -> float:
    """The sign that Kc must have. Each real unstable pole turns it against the static gain's."""
    gain = asymptote(plant)[0]
    if isinstance(plant, Plant):
        gain = plant.num[-1] * plant.den[0]
    return math.copysign(1.0, gain)


def is_unstable(plant: Process) -> bool:
    """Whether the plant runs away or rings for ever by itself. An integrator does neither."""
    poles = plant.poles if isinstance(plant, Plant) else ()
    return any(pole and pole.real > -1e-9 * abs(pole) for pole in poles)


def phase_crossing(plant: Process, degrees: float) -> float | None:
    """The lowest frequency at which the phase, less the plant's sign, falls through `degrees`."""
    swept, sign, target = sweep(plant), direction(plant), math.radians(degrees)
    phase = np.unwrap(np.angle(sign * swept.g[: swept.resolved]))
    if phase[0] > 1:  # unstable and doubly integrating plants start at -180 degrees, not +180
        phase -= 2 * math.pi
    falls = np.flatnonzero((phase[:-1] > target + 1e-12) & (phase[1:] <= target + 1e-12))
    falls = falls[phase[np.minimum(falls + 2, len(phase) - 1)] < target - 1e-9]
    if not len(falls):
        return None
    turn = sign * np.exp(-1j * target)
    low, high = swept.w[falls[0] : falls[0] + 2]
    return zoom(lambda w: -np.abs(np.angle(turn * plant.response(w))), low, high)


def zoom(score: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Where a function with one peak between `low` and `high` is greatest."""
    for _ in range(5):
        x = np.linspace(low, high, 41)
        best = int(score(x).argmax())
        low, high = x[max(best - 1, 0)], x[min(best + 1, 40)]
    return float(x[best])


def ultimate_point(plant: Process) -> UltimatePoint:
    """The gain and period at which the loop cycles under proportional control."""
    w = phase_crossing(plant, -180)
    if w is None:
        raise Refusal(
            "The model's phase never falls through -180 degrees, so it has no ultimate point. "
            "Add the dead time or the small lags that the real process has."
        )
    size = float(abs(plant.response(np.array([w]))[0]))
    return UltimatePoint(direction(plant) / size, 2 * math.pi / w)
