"""Low-order models for the rules that need one (Tavakoli 2005, eq. 3.50-3.62, 5.10-5.12)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, Refusal
from .plant import Complexes, Floats, Plant
from .sweep import (
    Process,
    asymptote,
    direction,
    is_unstable,
    phase_crossing,
    ultimate_point,
    zoom,
)


@dataclass(frozen=True)
class FirstOrder:
    """K e^(-Ls)/(Ts + 1)."""

    gain: float
    lag: float
    delay: float

    def __str__(self) -> str:
        return f"gain {self.gain:.4g}, lag {self.lag:.4g} s, dead time {self.delay:.4g} s"

    @property
    def plant(self) -> Plant:
        return Plant.first_order(self.gain, self.lag, self.delay)


@dataclass(frozen=True)
class Integrator:
    """Kv e^(-Ls)/s."""

    gain: float
    delay: float

    def __str__(self) -> str:
        return f"an integrator with gain {self.gain:.4g} per s, dead time {self.delay:.4g} s"

    @property
    def plant(self) -> Plant:
        return Plant.integrator(self.gain, self.delay)


@dataclass(frozen=True)
class SecondOrder:
    """K wn^2 e^(-Ls)/(s^2 + 2 z wn s + wn^2), with the natural frequency wn in rad/s."""

    gain: float
    frequency: float
    damping: float
    delay: float

    def __str__(self) -> str:
        return (
            f"gain {self.gain:.4g}, natural frequency {self.frequency:.4g} rad/s, "
            f"damping {self.damping:.3g}, dead time {self.delay:.4g} s"
        )

    @property
    def plant(self) -> Plant:
        wn = self.frequency
        return Plant([self.gain], [wn**-2, 2 * self.damping / wn, 1.0], self.delay)


def match_first_order(plant: Process) -> FirstOrder:
    """The first-order model with the same static gain and ultimate point."""
    gain, point = _static_gain(plant), ultimate_point(plant)
    ratio, w = gain * point.gain, point.frequency
    if ratio < 1 - 1e-9:
        raise Refusal(
            "No first-order model matches: the plant's gain is higher at its ultimate frequency "
            "than at rest. Use the optimal rule, which needs no reduction."
        )
    lag = math.sqrt(max(ratio**2 - 1, 0.0)) / w
    return FirstOrder(gain, lag, (math.pi - math.atan(lag * w)) / w)


def match_second_order(plant: Process) -> SecondOrder:
    """The second-order model that agrees at -90 and -180 degrees. The static gain may differ."""
    _static_gain(plant)
    wu, wb = ultimate_point(plant).frequency, phase_crossing(plant, -90) or math.nan
    gb, gu = (float(size) for size in np.abs(plant.response(np.array([wb, wu]))))

    def mismatch(delay: Floats) -> Floats:
        return np.asarray(np.cos(wb * delay) * wu * gu - np.sin(wu * delay) * wb * gb)

    delays = np.linspace(0, math.pi / wu, 400)
    root = int((mismatch(delays) < 0).argmax())
    if root:
        delay = zoom(lambda delay: -np.abs(mismatch(delay)), delays[root - 1], delays[root])
        p = -math.sin(wb * delay) * gu / (math.cos(wu * delay) * gb)
        square = (wb**2 - p * wu**2) / (1 - p)
        if square > wb**2 and math.cos(wb * delay) > 0:
            gain, wn = (1 - wb**2 / square) * gb / math.sin(wb * delay), math.sqrt(square)
            damping = gain * wn * math.cos(wb * delay) / (2 * wb * gb)
            return SecondOrder(direction(plant) * gain, wn, damping, delay)
    raise Refusal("No second-order model matches this plant. Use a PI rule or the optimal rule.")


def half_rule(plant: Plant, order: int = 1) -> Plant:
    """Keep `order` lags, and share the next between the last and the delay (Skogestad 2003)."""
    if order not in (1, 2):
        raise InputError(f"The half rule reduces to order 1 or 2, not {order}.")
    gain = _static_gain(plant)
    lags = [*sorted(_time_constants(plant.poles), reverse=True), 0.0, 0.0, 0.0]
    leads = _time_constants(plant.zeros)
    kept, shared = lags[:order], lags[order] / 2
    kept[-1] += shared
    delay = plant.delay + shared + sum(lags[order + 1 :]) - sum(leads)
    if delay < 0 or max(leads, default=0.0) > kept[-1]:
        raise Refusal("The half rule cannot absorb so large a lead. Use frequency matching.")
    return Plant([gain], np.polymul([kept[0], 1.0], [sum(kept[1:]), 1.0]), delay)


def two_point(plant: Plant) -> FirstOrder:
    """The first-order model from the times to 28 % and 40 % of a step (Toscano 2005)."""
    gain = _static_gain(plant)
    shape = Plant(plant.num, plant.den)
    t = np.linspace(0, 2 * float(np.sum(1 / np.abs(plant.poles))), 400)
    rise = np.maximum.accumulate(shape.step(t) / gain)
    early, late = (plant.delay + float(np.interp(level, rise, t)) for level in (0.28, 0.4))
    return FirstOrder(gain, 5.5 * (late - early), max(2.8 * early - 1.8 * late, 0.0))


def as_first_order(plant: Process) -> tuple[FirstOrder | Integrator, tuple[str, ...]]:
    """The plant itself if it is first order or an integrator; else a reduction, and a note."""
    gain, integrators = asymptote(plant)
    if isinstance(plant, Plant) and len(plant.num) == 1 and len(plant.den) <= 2:
        if integrators:
            return Integrator(gain, plant.delay), ()
        lag = plant.den[0] / plant.den[1] if len(plant.den) == 2 else 0.0
        return FirstOrder(_static_gain(plant), lag, plant.delay), ()
    model: FirstOrder | Integrator
    if integrators == 1 and not is_unstable(plant):
        model = Integrator(gain, _apparent_delay(plant, gain))
    elif isinstance(plant, Plant) and phase_crossing(plant, -180) is None:
        model = two_point(plant)
    else:
        model = match_first_order(plant)
    return model, (f"The model was reduced to {model}.",)


def as_second_order(plant: Process) -> tuple[SecondOrder, tuple[str, ...]]:
    """The plant itself if it is second order; else a reduction, and a note."""
    gain = _static_gain(plant)
    if isinstance(plant, Plant) and len(plant.den) < 3:
        raise Refusal("The rule needs a second-order model, and this is first order. Ask for PI.")
    if isinstance(plant, Plant) and (len(plant.num), len(plant.den)) == (1, 3):
        wn = math.sqrt(plant.den[2] / plant.den[0])
        return SecondOrder(gain, wn, plant.den[1] / plant.den[2] * wn / 2, plant.delay), ()
    model = match_second_order(plant)
    return model, (f"The model was reduced to {model}.",)


def _apparent_delay(plant: Process, gain: float) -> float:
    """How far an integrating plant's ramp trails the ideal one; at least what its cycle implies."""
    w = np.array([1e-9])
    trail = -float(np.angle(plant.response(w) * 1j / gain)[0] / w[0])
    ultimate = phase_crossing(plant, -180)
    return max(trail, math.pi / (2 * ultimate) if ultimate else 0.0)


def _static_gain(plant: Process) -> float:
    gain, integrators = asymptote(plant)
    if integrators or is_unstable(plant):
        raise Refusal(
            "This method needs a process that settles by itself, and the model does not. "
            "Use the optimal rule, SGM or SPM."
        )
    return gain


def _time_constants(roots: Complexes) -> list[float]:
    # Repeated real roots come back from the root finder slightly complex.
    if (np.abs(roots.imag) > 0.05 * np.abs(roots)).any():
        raise Refusal("The half rule needs real poles and zeros. Use frequency matching.")
    return [float(time) for time in (-1 / roots).real]
