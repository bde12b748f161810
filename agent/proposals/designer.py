"""From a model to a proposal. Pure arithmetic, so that it can run in another process."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from ...config.schema import Loop, NumberType, Tag
from ...connectors.base import to_raw
from ...connectors.model_files import ModelFile
from ...connectors.profile import Profile
from ...tuning import multivariable
from ...tuning.design import Requirements, judge, recommend
from ...tuning.errors import InputError, Refusal
from ...tuning.evaluate import peak_sensitivity
from ...tuning.models import Plant, Settings
from ...tuning.rules import RULES
from ..journal import Values
from ..plant.target import Target

OUTPUT_NOISE = 0.02  # of the output's span, unless the site file says otherwise
LEAST_MS = 1.1
SETTLING_TIMES = 3  # in a probation


@dataclass(frozen=True)
class Wishes:
    """What the user asks for, over what the site file says."""

    type: Literal["pi", "pid"] | None = None
    rule: str | None = None
    ms: float | None = None
    aim: Literal["load", "setpoint", "smooth"] | None = None
    settings: tuple[Settings, ...] = ()  # their own, one for each loop

    @classmethod
    def for_candidate(cls, candidate: Mapping[str, Any], asked: Wishes) -> Wishes:
        """The wishes that make a candidate of a stored comparison the choice."""
        rows = candidate["settings"]
        derivative = any(row["td"] for row in (rows if isinstance(rows, list) else [rows]))
        return cls("pid" if derivative else "pi", candidate["name"], asked.ms, asked.aim)

    def require_possible(self, target: Target) -> None:
        """Refuse what no model could make possible, before any plant time is spent on it."""
        rules = RULES if len(target.loops) == 1 else multivariable.GROUP_RULES
        if self.rule is not None and self.rule not in rules:
            raise InputError(f"{target.name} has no rule {self.rule!r}. Use {', '.join(rules)}.")
        if self.settings and len(self.settings) != len(target.loops):
            raise InputError(f"Give one set of settings for each of {', '.join(target.profiles)}.")
        for loop in target.loops:
            if self.ms is not None and not LEAST_MS <= self.ms <= loop.tuning.ms:
                raise InputError(
                    f"Give an Ms from {LEAST_MS} to {loop.name}'s robustness limit, "
                    f"{loop.tuning.ms:g}. Only `ms` in its tuning table can raise that."
                )
            if self.type == "pid" and not loop.tags.d:
                raise InputError(f"{loop.name} has no d tag, so it cannot run a PID. Ask for a PI.")
            if self.aim == "smooth" and not (loop.tuning.level_band and loop.tuning.load_step):
                raise InputError(f"Give level_band and load_step in {loop.name}'s tuning table.")


@dataclass(frozen=True)
class Design:
    """The chosen settings, as the device will hold them, and how they were judged."""

    label: str
    reason: str
    new: Values
    evaluation: dict[str, Any]
    worst_ms: float
    comparison: dict[str, Any]
    probation: float


def parse_settings(text: str) -> Settings:
    """Read "Kc,Ti[,Td[,b]]": ideal form, in seconds."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not 2 <= len(numbers) <= 4:
        raise InputError(f"{text!r} is not settings. Give Kc,Ti or Kc,Ti,Td, such as 1.5,120.")
    return Settings(*numbers)


def stored(types: Mapping[Tag, NumberType], tag: Tag, value: float) -> float:
    return to_raw(tag, types[tag], value) * tag.scale + tag.offset


@dataclass(frozen=True)
class Designer:
    """Designs for one loop, on the plant's present native values `old`."""

    target: Target
    model: ModelFile
    old: Values
    types: Mapping[Tag, NumberType]

    def design(self, wishes: Wishes) -> Design:
        """Raises Refusal when nothing is acceptable."""
        (loop,), plant, models = self.target.loops, self._plant, self._models
        needs = self.requirements(loop, wishes)
        (current,) = self.ideal(self.old)
        comparison = recommend(plant, needs, models=models, current=current, rule=wishes.rule)
        chosen, reason = comparison.recommended, comparison.reason
        if wishes.settings:
            chosen, reason = judge("own", wishes.settings[0], plant, needs, models), OWN
            if not chosen.acceptable:
                raise Refusal(f"Those settings are not acceptable. {' '.join(chosen.problems)}")
        if chosen is None:
            raise Refusal(f"No proposal for {loop.name}. {reason}")
        load = chosen.evaluation.load
        settling = load.settling_time if load and math.isfinite(load.settling_time) else 0.0
        return Design(
            label=chosen.label,
            reason=reason,
            new=self.native([chosen.settings]),
            evaluation=chosen.evaluation.to_dict(),
            worst_ms=chosen.worst_ms,
            comparison=comparison.to_dict(),
            probation=SETTLING_TIMES * max(settling, 20 * loop.sample_time),
        )

    def peak(self, native: Values) -> float:
        """The worst peak sensitivity of any model with these native values in the block."""
        (settings,), block = self.ideal(native), Profile(self.target.loops[0]).block
        return max(peak_sensitivity(one, settings, block) for one in (self._plant, *self._models))

    def ideal(self, native: Values) -> list[Settings]:
        return [profile.to_ideal(native[name]) for name, profile in self.target.profiles.items()]

    def native(self, settings: Sequence[Settings]) -> Values:
        pairs = zip(self.target.profiles.items(), settings, strict=True)
        return {
            name: profile.hold(one, partial(stored, self.types)) for (name, profile), one in pairs
        }

    def requirements(self, loop: Loop, wishes: Wishes) -> Requirements:
        asked, profile = loop.tuning, Profile(loop)
        return Requirements(
            type=wishes.type or asked.type,
            ms=wishes.ms or asked.ms,
            worst_ms=asked.worst_ms,
            block=profile.block,
            noise=self.model.noise[self.target.loops.index(loop)],
            max_output_noise=asked.max_output_noise or OUTPUT_NOISE * loop.out_span,
            aim=wishes.aim or asked.aim,
            level_band=asked.level_band,
            load_step=asked.load_step,
            bounds=_bounds(loop, profile.to_ideal(self.old[loop.name])),
            rounding=partial(self._round, profile),
        )

    def _round(self, profile: Profile, settings: Settings) -> Settings:
        return profile.to_ideal(profile.hold(settings, partial(stored, self.types)))

    @property
    def _plant(self) -> Plant:
        return self.model.plant[0][0]

    @property
    def _models(self) -> tuple[Plant, ...]:
        return tuple(matrix[0][0] for matrix in self.model.models)


OWN = "You gave these settings, and they are within the loop's limits."


def _bounds(loop: Loop, current: Settings) -> dict[str, tuple[float, float]]:
    """The site's bounds, narrowed to `max_change` around the settings that run now."""
    bounds: dict[str, tuple[float, float]] = dict(loop.tuning.bounds.items())
    for name in ("kc", "ti", "td") if (factor := loop.tuning.max_change) else ():
        if factor and 0 < (size := abs(getattr(current, name))) < math.inf:
            low, high = bounds.get(name, (0.0, math.inf))
            bounds[name] = max(low, size / factor), min(high, size * factor)
    return bounds
