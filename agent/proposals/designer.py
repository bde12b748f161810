"""From a model to a proposal. Pure arithmetic, so that it can run in another process."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from ...config.schema import Loop, NumberType, Tag
from ...connectors.base import to_raw
from ...connectors.model_files import ModelFile
from ...connectors.profile import Profile
from ...tuning.benefit.advice import Advice, Adviser
from ...tuning.benefit.baseline import FREE_TRAVEL, Baseline, could_run
from ...tuning.benefit.forecast import Today
from ...tuning.benefit.outer import OuterLoop
from ...tuning.closed_loop.response import FrequencyResponse
from ...tuning.design import Comparison, Requirements
from ...tuning.design.candidate import Examiner
from ...tuning.design.comparison import compare
from ...tuning.design.remedies import least_ms
from ...tuning.design.schedule import OperatingPoint
from ...tuning.errors import Refusal
from ...tuning.evaluate import peak_sensitivity
from ...tuning.evaluate.margins import noise_transfer
from ...tuning.models import Complexes, Floats, Plant, PlantMatrix, Settings
from ...tuning.models.sweep import is_unstable
from ...tuning.rules.knobs import NO_KNOBS
from ..journal import Values
from ..plant.target import Target
from .preferences import Preferences

OUTPUT_NOISE = 0.02  # of the output's span, unless the site file says otherwise
SETTLING_TIMES = 3  # in a probation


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
    benefit: dict[str, dict[str, Any]] = field(default_factory=dict)  # by loop
    cautions: tuple[str, ...] = ()
    keeps: bool = False  # the advice is to change nothing
    plant: PlantMatrix | None = None  # where the new settings change what a loop's process is


@dataclass(frozen=True)
class Running:
    """What is known of a loop as it runs today. Most fields are those of `Today` or `Adviser`."""

    baseline: Baseline | None = None
    response: FrequencyResponse | None = None
    outer: OuterLoop | None = None
    was: Callable[[Floats], Complexes] | None = None
    to_valve: Callable[[Floats], Complexes] | None = None
    valve_travel: float = math.inf
    slack_inner: str = ""
    curved: bool = False  # the test found another gain close to its operating point


def stored(types: Mapping[Tag, NumberType], tag: Tag, value: float) -> float:
    return to_raw(tag, types[tag], value) * tag.scale + tag.offset


@dataclass(frozen=True)
class Designer:
    """Designs for one loop, on the plant's present native values `old`."""

    target: Target
    model: ModelFile
    old: Values
    types: Mapping[Tag, NumberType]
    running: Running = Running()
    points: tuple[
        OperatingPoint, ...
    ] = ()  # of a test at several setpoints, at which all must hold

    def design(self, preferences: Preferences) -> Design:
        """Raises Refusal when nothing is acceptable."""
        (loop,) = self.target.loops
        needs = self.requirements(loop, preferences)
        (current,) = self.ideal(self.old)
        self._require_consistent(current)
        comparison = compare(self._examiner(needs), current, preferences.rule, NO_KNOBS)
        adviser = self._adviser(needs, current)
        advice = self._advice(adviser, comparison, preferences)
        chosen = advice.chosen or comparison.current
        assert chosen
        if advice.chosen and chosen.name == "no-harm":
            comparison = replace(comparison, candidates=(chosen, *comparison.candidates))
        comparison = replace(comparison, recommended=advice.chosen, reason=advice.reason)
        load = chosen.evaluation.load
        settling = load.settling_time if load and math.isfinite(load.settling_time) else 0.0
        return Design(
            label=chosen.label,
            reason=advice.reason,
            new=self.native([chosen.settings]) if advice.chosen else self.old,
            evaluation=chosen.evaluation.to_dict(),
            worst_ms=chosen.worst_ms,
            comparison=comparison.to_dict(),
            probation=SETTLING_TIMES * max(settling, 20 * loop.sample_time),
            benefit={loop.name: adviser.today.benefit(chosen.settings).to_dict()}
            if advice.chosen and comparison.current and comparison.current.evaluation.stable
            else {},
            cautions=advice.cautions + (NO_RECORD,) * (self.running.baseline is None),
            keeps=advice.chosen is None,
        )

    @property
    def free_travel(self) -> float:
        loop = self.target.loops[0]
        return loop.tuning.free_travel or FREE_TRAVEL * loop.out_span

    @property
    def fragile_above(self) -> float:
        return self.requirements(self.target.loops[0], Preferences()).worst_ms_limit

    def _advice(self, adviser: Adviser, comparison: Comparison, preferences: Preferences) -> Advice:
        """What a person asks for by name stands, with whatever speaks against it."""
        name, needs, current = self.target.name, adviser.examiner.requirements, comparison.current
        chosen, reason = comparison.recommended, comparison.reason
        calmer = preferences.ms and current and current.evaluation.ms > preferences.ms
        # Today's record is from one setpoint, and cannot excuse settings that fail at another.
        fails = (self.points or self.running.curved) and current and not current.acceptable
        if preferences.settings:
            chosen = self._examiner(needs).judge("own", "own", preferences.settings[0])
            if not chosen.acceptable:
                raise Refusal(f"Those settings are not acceptable. {' '.join(chosen.problems)}")
            reason = OWN
        elif not (preferences.rule or calmer or fails or needs.aim == "smooth"):
            advice = adviser.advise(comparison)
            if advice.chosen or chosen:
                return advice
            if self.running.baseline and self.running.response and not adviser.no_yardstick:
                return replace(advice, reason=advice.reason + self._out_of_reach(needs))
        if chosen is None:
            raise Refusal(f"No proposal for {name}. {reason}{self._out_of_reach(needs)}")
        if harm := adviser.measured_harm(chosen.settings):
            raise Refusal(f"No proposal for {name}. {harm}")
        against = [] if needs.aim == "smooth" else adviser.objections(chosen.settings)
        return Advice(chosen, reason, tuple(against))

    def _examiner(self, needs: Requirements) -> Examiner:
        elsewhere = self.points[1:]
        models = (*self._models, *(model for point in elsewhere for model in point.models))
        return Examiner(self._plant, needs, models, [point.plant for point in elsewhere])

    def _out_of_reach(self, needs: Requirements) -> str:
        """A plain word for an unstable process, on which a low Ms may not exist at all."""
        if not is_unstable(self._plant):
            return ""
        ms = least_ms(self._plant, needs, self._models)
        cannot = (
            " The process is unstable: too little gain loses it, and too much makes it swing. "
            f"Between them there is no room for Ms {needs.ms:g}."
        )
        if ms:
            return f"{cannot} Ms {ms:g} can be had: set ms = {ms:g} in the loop's tuning table."
        return f"{cannot} Nor is there for 3: allow derivative action, or shorten the dead time."

    def _adviser(self, needs: Requirements, current: Settings) -> Adviser:
        loop, running = self.target.loops[0], self.running
        if running.baseline and not loop.tuning.max_output_noise and needs.noise:
            # A valve that noise already moves beyond the default is held to what it does today.
            noise = 1.01 * needs.noise * noise_transfer(self._plant, current, needs.block)
            needs = replace(
                needs, max_output_noise=max(needs.max_output_noise or 0, min(noise, 1e300))
            )
        today = Today(
            self._plant,
            self._models,
            current,
            needs.block,
            running.baseline,
            needs.aim == "setpoint",
            running.was,
            running.to_valve,
        )
        return Adviser(
            today,
            self._examiner(needs),
            loop.tuning.max_travel,
            self.free_travel,
            running.response,
            running.outer,
            running.valve_travel,
            running.slack_inner,
        )

    @property
    def _seen_stable(self) -> bool:
        """Whether noise stirred the loop on this very process, and no swing grew from it."""
        seen = self.running.baseline
        return bool(seen and not self.running.was and seen.travel and not seen.cycling)

    def _require_consistent(self, current: Settings) -> None:
        block = Profile(self.target.loops[0]).block
        if self._seen_stable and not could_run(self._plant, current, block):
            raise Refusal(
                f"No proposal for {self.target.name}. On the model, its present settings are "
                "unstable, yet it runs calmly on them. So the model or the profile is wrong: try "
                "`loopwright check --audit 600`, or the multisine test."
            )

    def peak(self, native: Values) -> float:
        """The worst peak sensitivity of any model with these native values in the block."""
        return max(self.peaks(native))

    def peaks(self, native: Values) -> Iterator[float]:
        (settings,), block = self.ideal(native), Profile(self.target.loops[0]).block
        models = (self._plant, *self._models, *(point.plant for point in self.points))
        return (peak_sensitivity(one, settings, block) for one in models)

    def kept(self, tag: Tag, value: float) -> float:
        """What the device would make of a value that is written to `tag`."""
        return stored(self.types, tag, value)

    def ideal(self, native: Values) -> list[Settings]:
        return [profile.to_ideal(native[name]) for name, profile in self.target.profiles.items()]

    def native(self, settings: Sequence[Settings]) -> Values:
        pairs = zip(self.target.profiles.items(), settings, strict=True)
        return {
            name: profile.hold(one, partial(stored, self.types)) for (name, profile), one in pairs
        }

    def requirements(self, loop: Loop, preferences: Preferences) -> Requirements:
        asked, profile = loop.tuning, Profile(loop)
        return Requirements(
            type=preferences.type or asked.type,
            ms=preferences.ms or asked.ms,
            worst_ms=asked.worst_ms,
            block=profile.block,
            noise=self.model.noise[self.target.loops.index(loop)],
            max_output_noise=asked.max_output_noise or OUTPUT_NOISE * loop.out_span,
            aim=preferences.aim or asked.aim,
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

    @cached_property
    def _models(self) -> tuple[Plant, ...]:
        """Less those that contradict how the loop was seen to run."""
        models = tuple(matrix[0][0] for matrix in self.model.models)
        if not self._seen_stable:
            return models
        current, block = self.ideal(self.old)[0], Profile(self.target.loops[0]).block
        return tuple(model for model in models if could_run(model, current, block))


NO_RECORD = (
    "There is no record of the loop in auto on its present settings, so the comparison with them "
    "rests on the model alone."
)
OWN = "You gave these settings, and they are within the loop's limits."


def _bounds(loop: Loop, current: Settings) -> dict[str, tuple[float, float]]:
    """The site's bounds, narrowed to `max_change` around the settings that run now."""
    bounds: dict[str, tuple[float, float]] = dict(loop.tuning.bounds.items())
    for name in ("kc", "ti", "td") if (factor := loop.tuning.max_change) else ():
        if factor and 0 < (size := abs(getattr(current, name))) < math.inf:
            low, high = bounds.get(name, (0.0, math.inf))
            bounds[name] = max(low, size / factor), min(high, size * factor)
    return bounds
