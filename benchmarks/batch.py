"""The test batch of Åström and Hägglund (2004), and a judge that shares no code with the tuner."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from loopwright.tuning.models import Plant

LAGS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
DELAYS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


def _lags(*times):
    return reduce(np.polymul, ([time, 1] for time in times), np.ones(1))


def _tenths(last):
    return [k / 10 for k in range(1, last + 1)]


def batch() -> dict[str, Plant]:
    """The 133 plants, by name."""
    plants = {f"P1 T={t:g}": Plant([1], _lags(t), 1) for t in (*LAGS, 1000)}
    plants |= {f"P2 T={t:g}": Plant([1], _lags(t, t), 1) for t in (0.01, *LAGS)}
    for t in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10):
        plants[f"P3 T={t:g}"] = Plant([1], _lags(1, t, t))
    plants |= {f"P4 n={n}": Plant([1], _lags(*[1] * n)) for n in range(3, 9)}
    plants |= {f"P5 a={a:g}": Plant([1], _lags(1, a, a**2, a**3)) for a in _tenths(9)}
    plants |= {f"P6 L={d:g}": Plant([1], [1 - d, 1, 0], d) for d in DELAYS}
    for t in (1, 2, 5, 10):
        plants |= {f"P7 T={t} L={d:g}": Plant([t], _lags(t, 1 - d), d) for d in DELAYS}
    plants |= {f"P8 a={a:g}": Plant([-a, 1], _lags(1, 1, 1)) for a in _tenths(11)}
    for t in _tenths(10):
        plants[f"P9 T={t:g}"] = Plant([1], np.polymul([1, 1], [t * t, 1.4 * t, 1]))
    return plants


class Judge:
    """Figures of a true plant that has no right-half-plane pole, with exact dead time."""

    def __init__(self, plant: Plant) -> None:
        corners = [abs(root) for root in np.roots(plant.den) if abs(root) > 1e-12]
        corners += [1 / plant.delay] if plant.delay else []
        top = 150 / plant.delay if plant.delay else 150 * max(corners)
        self.w = np.geomspace(min(corners) / 2000, top, 6000)
        s = 1j * self.w
        self.sign = math.copysign(1, plant.num[-1] * np.trim_zeros(plant.den, "b")[-1])
        rational = np.polyval(plant.num, s) / np.polyval(plant.den, s)
        self.g = self.sign * rational * np.exp(-plant.delay * s)
        lag = np.maximum.accumulate(-np.unwrap(np.angle(self.g)))
        crossover = float(np.interp(math.pi, lag, self.w))
        self.ultimate_period = 2 * math.pi / crossover
        self.ultimate_gain = 1 / float(np.interp(crossover, self.w, np.abs(self.g)))

    def ms(self, kc: float, ti: float, td: float = 0.0) -> float:
        """Peak sensitivity under an ideal PID filtered by Td/10; infinite if it is unstable."""
        s, kc = 1j * self.w, kc * self.sign
        distance = 1 + self.g * kc * (1 + 1 / (ti * s) + td * s / (1 + td * s / 10))
        # By Nyquist, 1 + GC must come from its integrators' lag round to no lag at all.
        phase = np.unwrap(np.angle(1j * distance)) - math.pi / 2
        stable = kc > 0 and abs(phase[-1]) < math.pi
        return float(1 / np.abs(distance).min()) if stable else math.inf

    def best_pi(self, ms: float) -> tuple[float, float]:
        """Kc and Ti of the PI that has the largest integral gain within `ms`.

        |1 + G kc + ki G/s| = 1/ms is a quadratic in ki at each frequency. Raising ki from zero,
        the first root at any frequency is the most that this kc allows.
        """
        per_ki = self.g / (1j * self.w)
        best = (0.0, 0.0)
        for kc in self.ultimate_gain * np.geomspace(0.001, 0.7, 400):
            rest = 1 + kc * self.g
            if np.abs(rest).min() * ms < 1:
                break
            half = (rest * per_ki.conj()).real / np.abs(per_ki) ** 2
            radicand = half**2 - (np.abs(rest) ** 2 - ms**-2) / np.abs(per_ki) ** 2
            meets = (radicand > 0) & (half < 0)
            best = max(best, (float((-half[meets] - np.sqrt(radicand[meets])).min()), float(kc)))
        return self.sign * best[1], best[1] / best[0]


def pulse_peak(plant: Plant, seconds: float) -> float:
    """The size of PV's peak after a unit pulse of that length."""
    t = plant.delay + seconds * np.concatenate([np.linspace(0, 2, 101), np.geomspace(2, 40, 60)])
    return float(np.abs(plant.step(t) - plant.step(t - seconds)).max())
