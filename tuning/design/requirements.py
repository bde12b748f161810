"""What settings must meet before they may be proposed."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from ..errors import InputError
from ..evaluate.loop import STANDARD_BLOCK
from ..models import Block, Settings


@dataclass(frozen=True)
class Requirements:
    """The limits and the aim of a design.

    `type` None takes PID only where the block has it and it is clearly better. `ms` limits the
    peak sensitivity on the fitted model, and `worst_ms` on every model the data allow. `noise` is
    the PV's standard deviation, and `max_output_noise` limits the output's. The aim "smooth" moves
    the output as gently as keeps PV within `level_band` of its setpoint after a `load_step`, in
    output units. `bounds` maps "kc" (its size), "ti" and "td" to (low, high). `rounding` gives what
    the device would store, or raises Refusal.
    """

    type: Literal["pi", "pid"] | None = None
    ms: float = 1.6
    worst_ms: float | None = None
    block: Block = STANDARD_BLOCK
    noise: float = 0.0
    max_output_noise: float | None = None
    aim: Literal["load", "setpoint", "smooth"] = "load"
    level_band: float | None = None
    load_step: float | None = None
    bounds: Mapping[str, tuple[float, float]] | None = None
    rounding: Callable[[Settings], Settings] | None = None

    def __post_init__(self) -> None:
        if self.type not in ("pi", "pid", None):
            raise InputError(f"The type is {self.type!r}. Choose pi or pid.")
        if self.type == "pid" and not self.block.has_derivative:
            raise InputError("The controller has no derivative action. Ask for PI.")
        if self.aim not in ("load", "setpoint", "smooth"):
            raise InputError(f"The aim is {self.aim!r}. Choose load, setpoint or smooth.")
        if self.aim == "smooth" and not (self.level_band and self.load_step):
            raise InputError("The aim smooth needs a level_band and the load_step to absorb.")
        floors = {"ms": 1, "worst_ms": 1, "max_output_noise": 0, "level_band": 0, "load_step": 0}
        for name, floor in floors.items():
            if (value := getattr(self, name)) is not None and not floor < value < math.inf:
                raise InputError(f"{name} is {value:g}. Give a number above {floor}.")
        if not 0 <= self.noise < math.inf:
            raise InputError(f"noise is {self.noise:g}. Give a standard deviation, or zero.")
        for name, (low, high) in (self.bounds or {}).items():
            if name not in ("kc", "ti", "td") or not 0 <= low <= high:
                raise InputError(f"Bad bounds for {name!r}. Give kc, ti or td as 0 <= low <= high.")

    @property
    def worst_ms_limit(self) -> float:
        """`worst_ms` or, by default, a quarter above `ms`: 2.0 for 1.6 and 1.75 for 1.4."""
        return self.worst_ms or 1.25 * self.ms

    @property
    def damped_mt(self) -> float:
        """The Mt to stay under if possible. At low gain, Ms alone lets a level swing slowly."""
        return self.ms + 0.1

    @property
    def max_noise_transfer(self) -> float:
        """How many times the PV's noise may appear at the output."""
        limited = self.noise and self.max_output_noise
        return (self.max_output_noise or 0.0) / self.noise if limited else math.inf

    def range_of(self, name: str) -> tuple[float, float]:
        return (self.bounds or {}).get(name, (0.0, math.inf))


DEFAULT_REQUIREMENTS = Requirements()
