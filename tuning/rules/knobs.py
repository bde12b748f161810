"""What goes into a rule, and what comes out."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..errors import InputError
from ..models import Settings

_RANGES = {"gm": (1, 1e6), "pm": (0, 120), "ms": (1, 100), "mt": (1, 100)}


@dataclass(frozen=True)
class Knobs:
    """A rule's own choices. Each rule reads those that it knows, and has defaults for them.

    `lambda_` is the closed-loop time constant in seconds (Lambda, SIMC). Lambda can take it from
    `lambda_factor` times the larger of lag and dead time or, on a level, from the `max_error` in
    PV units after a load of 100 output units. `gm` is for SGM, `pm` (degrees) for SPM and `alpha`
    for ndt-2dof. `ms`, `mt`, `noise_gain` and `curvature` constrain the optimal rule.
    """

    lambda_: float | None = None
    lambda_factor: float | None = None
    max_error: float | None = None
    gm: float | None = None
    pm: float | None = None
    ms: float | None = None
    mt: float | None = None
    noise_gain: float | None = None
    alpha: float | None = None
    curvature: bool | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            low, high = _RANGES.get(name, (0, math.inf))
            if name != "curvature" and value is not None and not low < value < high:
                limit = f" and below {high:g}" if high < math.inf else ""
                word = name.strip("_")
                raise InputError(f"{word} is {value:g}. Give a number above {low}{limit}.")


NO_KNOBS = Knobs()


@dataclass(frozen=True)
class RuleResult:
    """Textbook settings, with notes on any reduction and on a model outside the rule's range."""

    settings: Settings
    notes: tuple[str, ...] = ()
