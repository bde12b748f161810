"""Deriving a PI rule: optimise over the dimensionless plant, then fit (Tavakoli 2005, sec. 3.1)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError, Refusal
from ..evaluate import margins, ultimate_point
from ..evaluate.loop import STANDARD_BLOCK
from ..evaluate.simulation import step_costs
from ..models import Plant, Settings
from ..models.reduction import FirstOrder, as_first_order
from .detuning import edge

_RATIOS = tuple(tenths / 10 for tenths in range(1, 21))


@dataclass(frozen=True)
class Goal:
    """The least IAE after this step, with at least these margins and at most this Ms.

    The defaults are those behind NDT-PI.
    """

    step: Literal["setpoint", "load"] = "setpoint"
    gm: float = 3.0
    pm: float = 60.0
    ms: float = math.inf

    def __post_init__(self) -> None:
        if self.step not in ("setpoint", "load"):
            raise InputError(f"The step is {self.step!r}. Choose setpoint or load.")


_NDT_GOAL = Goal()


@dataclass(frozen=True)
class DerivedRule:
    """K Kc = gain[0] + gain[1]/x and Ti/L = time[0] + time[1]/x, where x is L/T.

    `optima` are the settings that were fitted, for K = L = 1 at each of the `ratios` x.
    """

    gain: tuple[float, float]
    time: tuple[float, float]
    ratios: tuple[float, ...]
    optima: tuple[Settings, ...]

    def __str__(self) -> str:
        (a, b), (c, d) = self.gain, self.time
        return f"K Kc = {a:.2f} + {b:.2f} T/L, Ti/L = {c:.2f} + {d:.2f} T/L"

    def settings(self, plant: Plant) -> Settings:
        """The rule's settings. A fit only approximates the goal, so evaluate them."""
        model, _ = as_first_order(plant)
        if not (isinstance(model, FirstOrder) and model.delay):
            raise Refusal("A derived rule needs a self-regulating model with dead time.")
        kc, ti = (a + b * model.lag / model.delay for a, b in (self.gain, self.time))
        if kc <= 0 or ti <= 0:
            raise Refusal("The model is too far outside the ratios that the rule was fitted to.")
        return Settings(kc / model.gain, ti * model.delay)


def least_iae(plant: Plant, goal: Goal = _NDT_GOAL) -> Settings:
    """The PI that best meets the goal."""
    point = ultimate_point(plant)
    low, high = point.period / 20, point.period * 200
    for count in (13, 7, 7, 7):
        times = np.geomspace(low, high, count)
        trials = [one for ti in times for one in _feasible(plant, goal, point.gain, ti)]
        if not trials:
            raise Refusal("No PI meets those margins on this model. Ask for less.")
        iae, _ = step_costs(plant, trials, STANDARD_BLOCK, setpoint=goal.step == "setpoint")
        best, spacing = trials[int(iae.argmin())], times[1] / times[0]
        low, high = best.ti / spacing, best.ti * spacing
    return best


def derive_rule(goal: Goal = _NDT_GOAL, ratios: Sequence[float] = _RATIOS) -> DerivedRule:
    """Optimise a first-order plant at each ratio of dead time to lag, and fit A + B/x."""
    if len(set(ratios)) < 2 or not all(0 < x < math.inf for x in ratios):
        raise InputError("Give at least two different ratios of dead time to lag, all above zero.")
    optima = tuple(least_iae(Plant.first_order(1, 1 / x, 1), goal) for x in ratios)

    def fit(values: list[float]) -> tuple[float, float]:
        # Weighted to the relative error, or the largest values would decide everything.
        slope, offset = np.polyfit(1 / np.array(ratios), values, 1, w=1 / np.array(values))
        return float(offset), float(slope)

    gain, time = fit([one.kc for one in optima]), fit([one.ti for one in optima])
    return DerivedRule(gain, time, tuple(ratios), optima)


def _feasible(plant: Plant, goal: Goal, ultimate_gain: float, ti: float) -> list[Settings]:
    """The highest gain that meets the goal at this Ti, and lower ones in case they do better."""

    def meets(share: float) -> bool:
        found = margins(plant, Settings(share * ultimate_gain, ti))
        return found.stable and found.gm >= goal.gm and found.pm >= goal.pm and found.ms <= goal.ms

    top = edge(meets, np.geomspace(1, 1 / 256, 9) / max(goal.gm, 1), tolerance=1e-3)
    shares = [top * less for less in (1, 0.95, 0.9, 0.8, 0.65)] if top else []
    return [Settings(share * ultimate_gain, ti) for share in shares if meets(share)]
