"""The transparent 2x2 design (UICEE 1998): decouple, then set each PI by a closed formula.

A path is K (1 + b1 s + ...) e^(-Ls)/(1 + a1 s + ...). `damping` is the paper's d0 squared: 2/3
is calm and 1/2 is fast.
"""

from __future__ import annotations

import numpy as np

from ..errors import InputError, Refusal
from ..models import Floats, Plant, PlantMatrix, Settings
from .decoupler import NO_MIXING, AnyDecoupler, ExactDecoupler, Mixing
from .decoupling import mix, require_pair
from .paths import Paths
from .rational import quotient, times, total

CALM = 2 / 3


def dynamic_decoupler(plant: PlantMatrix, mixing: Mixing = NO_MIXING) -> ExactDecoupler:
    """[1, -G12/G11; -G21/G22, 1]. An element that would have to predict gets no delay."""
    require_pair(plant)
    (g11, g12), (g21, g22) = mix(plant, mixing)
    d12, d21 = (
        quotient(cross.scaled(-1), main, max(cross.delay - main.delay, 0.0))
        for cross, main in ((g12, g11), (g21, g22))
    )
    if d12 is None or d21 is None:
        raise Refusal("A main path has no stable inverse. Use the static decoupler.")
    one = Plant([1.0], [1.0])
    return ExactDecoupler(mixing, ((one, d12), (d21, one)))


def main_paths(plant: PlantMatrix, decoupler: AnyDecoupler) -> tuple[Plant, ...]:
    """The diagonal of plant x decoupler, with Pade terms where delays differ within a sum."""
    g, d = mix(plant, decoupler.mixing), decoupler.dynamics
    return tuple(total(times(g[k][j], d[j][k]) for j in range(2)) for k in range(2))


def transparent_pi(
    path: Plant, damping: float = CALM, settling_time: float | None = None
) -> tuple[Settings, str]:
    """PI settings by whichever of the four rules fits the path, and that rule's name.

    `settling_time` serves only a path with one more pole than zeros; by default it is 5 Ti.
    """
    if not damping > 0 or not (settling_time is None or settling_time > 0):
        raise InputError("Give a damping and a settling time above zero.")
    if path.integrators or not path.gain or (path.poles.real >= 0).any():
        raise Refusal("The transparent rules need main paths that settle. Use the optimal rule.")
    b, a = _rising(path.num), _rising(path.den)
    orders, gain = (len(b) - 1, len(a) - 1), path.gain
    if not path.delay and (path.zeros.real < 0).all():
        if len(a) == len(b) + 1:  # eq. 10-13
            ti = a[-1] / b[-1]
            return Settings(5 * ti / (gain * (settling_time or 5 * ti)), ti), "settling time"
        if orders == (1, 3):  # eq. 24-28
            w, ti = Paths(((path,),)).band(30, 100), a[2] / b[1]
            ti /= max(1.0, np.abs(path.response(w) * (1 + 1j * w * ti) / gain).max())
            return Settings(ti * a[2] / (4 * damping * gain * a[3]), ti), "one zero"
        if orders == (2, 4) and (rate := a[2] / a[3] - b[1] / b[2]) > 0:  # eq. 29-34
            return Settings(a[3] ** 2 / (4 * damping * gain * b[2] * a[4]), 1 / rate), "two zeros"
    t1, t2_squared = equivalent_lags(path)
    if not (t1 > 0 and t1**2 > t2_squared > 0):
        raise Refusal("A main path is not like two lags, as this rule needs. Use the optimal rule.")
    ti = t1 - t2_squared / t1
    return Settings(ti / (4 * damping * gain * (t1 - ti)), ti), "damping"


def equivalent_lags(path: Plant) -> tuple[float, float]:
    """T1 and T2^2 of the K/(1 + T1 s + T2^2 s^2) that has the path's series (eq. 22-23, 35-36)."""
    b, a = (np.pad(_rising(poly), (0, 2)) for poly in (path.num, path.den))
    second = a[2] - b[2] + (path.delay - b[1]) * (a[1] - b[1]) + path.delay**2 / 2
    return float(a[1] - b[1] + path.delay), float(second)


def _rising(poly: tuple[float, ...]) -> Floats:
    return np.array([value / poly[-1] for value in reversed(poly)])
