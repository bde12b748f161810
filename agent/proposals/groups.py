"""Designing for a group, and checking one loop's settings among its neighbours."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ...config.schema import Loop
from ...connectors.model_files import ModelFile
from ...tuning import multivariable
from ...tuning.benefit.advice import WORTH_IT
from ...tuning.benefit.baseline import FREE_TRAVEL
from ...tuning.design import Requirements
from ...tuning.errors import Refusal
from ...tuning.models import Settings
from ...tuning.multivariable import Decoupler, GroupCandidate
from ...tuning.multivariable.candidate import noise_gain
from ...tuning.multivariable.closed_loop import ClosedLoop
from ...tuning.multivariable.paths import Paths
from ...tuning.multivariable.scaling import pv_scales
from ..journal import Values
from ..plant.target import Target
from . import decouplers
from .designer import OWN, SETTLING_TIMES, Design, Designer, stored
from .preferences import Preferences

SETTLING = 4  # integral times plus dead times, for a group's slowest loop
_MOVE_OVER_NOISE = 2 / math.sqrt(math.pi)  # white noise's mean move from sample to sample
_KEEP = (
    "Keep the current settings: they are within the limits, and no others that are, and that spare "
    "the valves, leave clearly less error."
)
GENTLER = (0.8, 0.6, 0.45, 0.3, 0.2)  # shares of a member's allowance of Ms above 1


class GroupDesigner(Designer):
    """Designs for all the loops of a group at once, and for its decoupler if it has tags."""

    def design(self, preferences: Preferences) -> Design:
        target, plant, models = self.target, self.model.plant, self.model.models
        needs = [self.requirements(loop, preferences) for loop in target.loops]
        present, advising = self.decoupler(self.old), not (preferences.rule or preferences.settings)
        if advising:
            needs = list(map(_within_travel, target.loops, needs, self.ideal(self.old)))
        comparison = multivariable.recommend_group(
            plant,
            needs,
            models=models,
            current=self.ideal(self.old),
            current_decoupler=present,
            rule=preferences.rule,
            hold=self._hold if target.decoupler and target.decoupler.bumpless else None,
        )
        chosen, reason = comparison.recommended, comparison.reason
        if preferences.settings:
            chosen, reason = (
                multivariable.judge_group(
                    "own", preferences.settings, plant, needs, models=models, decoupler=present
                ),
                OWN,
            )
            if not chosen.acceptable:
                raise Refusal(f"Those settings are not acceptable. {' '.join(chosen.problems)}")
        current = comparison.current
        keeps = advising and current is not None and _is_as_good(current, chosen)
        if keeps:
            chosen, reason = current, _KEEP
            comparison = replace(comparison, recommended=None, reason=reason)
        if chosen is None:
            raise Refusal(f"No proposal for {target.name}. {reason}")
        new = dict(self.old) if keeps else self.native(chosen.settings)
        if isinstance(chosen.decoupler, Decoupler) and chosen.decoupler != present:
            new[target.name] = self._decoupler_native(chosen.decoupler)
        slowest = max((one.ti for one in chosen.settings if one.ki), default=0.0)
        slowest += max(path.delay for row in plant for path in row)
        return Design(
            label=chosen.label,
            reason=reason,
            new=new,
            evaluation=chosen.evaluation.to_dict(),
            worst_ms=chosen.worst_ms,
            comparison=comparison.to_dict(),
            probation=SETTLING_TIMES * SETTLING * slowest,
            keeps=keeps,
        )

    def peaks(self, native: Values) -> Iterator[float]:
        scales = pv_scales(self.model.plant, None)
        return (group.peak_sensitivity(scales) for group in self._closed(native))

    def harm(self, native: Values) -> str:
        """How these values leave the group beyond its limits and worse than now, if they do."""
        loops, peak = self.target.loops, self.peak(native)
        limit = min(self.requirements(loop, Preferences()).worst_ms_limit for loop in loops)
        if math.isinf(peak):
            return "unstable"
        if peak > limit and peak > self.peak(self.old):
            return f"fragile, with Ms {peak:.2f}"
        # A member is tested with the others closed, and can be much livelier without them.
        failures = self._integrity_failures(native)
        if failures and (lost := failures - self._integrity_failures(self.old)):
            return f"unstable with {' and '.join(loops[k].name for k in min(lost))} in manual"
        return ""

    def _integrity_failures(self, native: Values) -> set[tuple[int, ...]]:
        return {manual for group in self._closed(native) for manual in group.integrity_failures()}

    def _closed(self, native: Values) -> Iterator[ClosedLoop]:
        blocks = [profile.block for profile in self.target.profiles.values()]
        settings, decoupler = self.ideal(native), self.decoupler(native)
        models = (self.model.plant, *self.model.models)
        return (ClosedLoop.of(Paths(plant, decoupler), settings, blocks) for plant in models)

    def decoupler(self, native: Values) -> Decoupler | None:
        tags = self.target.decoupler
        return decouplers.from_native(tags, native[self.target.name]) if tags else None

    def _decoupler_native(self, decoupler: Decoupler) -> dict[str, float]:
        assert self.target.decoupler
        tags = self.target.tags[self.target.name]
        exact = decouplers.to_native(self.target.decoupler, decoupler)
        return {
            role: stored(self.types, tags[role], float(f"{v:.5g}")) for role, v in exact.items()
        }

    def _hold(self, decoupler: Decoupler) -> Decoupler:
        assert self.target.decoupler
        return decouplers.from_native(self.target.decoupler, self._decoupler_native(decoupler))


def _within_travel(loop: Loop, needs: Requirements, current: Settings) -> Requirements:
    """Noise may move the valve `max_travel` times as far as today, or by the `free_travel`."""
    today = needs.noise * noise_gain(current, needs)
    free = (loop.tuning.free_travel or FREE_TRAVEL * loop.out_span) / _MOVE_OVER_NOISE
    most = min(max(loop.tuning.max_travel * today, free), needs.max_output_noise or math.inf)
    return replace(needs, max_output_noise=most)


def _is_as_good(current: GroupCandidate, best: GroupCandidate | None) -> bool:
    error = best.evaluation.scaled_iae if best else math.inf
    return current.acceptable and error > WORTH_IT * current.evaluation.scaled_iae


@dataclass(frozen=True)
class Neighbours:
    """A loop's group, with its last fitted model and the native values that it runs now."""

    group: Target
    fit: dict[str, Any]
    native: Values

    def others(self, member: Target) -> Values:
        return {owner: values for owner, values in self.native.items() if owner != member.name}


def design_among(
    designer: Designer, preferences: Preferences, neighbours: Neighbours | None
) -> tuple[Design, list[str]]:
    """The design, and warnings. A member of a group is made as gentle as its neighbours need."""
    target, design = designer.target, designer.design(preferences)
    if target.group in (None, target.name):
        return design, []
    advice = f"`loopwright tune {target.group}` tunes them together."
    if not neighbours:
        return design, [
            f"{target.name} interacts with the rest of {target.group}, and there is no model of "
            f"the group to check these settings against. {advice}"
        ]
    old = neighbours.native
    group = GroupDesigner(neighbours.group, ModelFile.from_json(neighbours.fit), old, {})
    warnings, ms = [], designer.requirements(target.loops[0], preferences).ms
    if harm := group.harm(old | design.new):
        would = f"would leave {target.group} {harm}"
        for share in () if preferences.settings else GENTLER:
            with suppress(Refusal):
                design = designer.design(replace(preferences, ms=(lower := 1 + share * (ms - 1))))
                if not group.harm(old | design.new):
                    break
        else:
            raise Refusal(f"Those settings for {target.name} {would}. {advice}")
        warnings = [f"Ms is held to {lower:.3g}, because the usual settings {would}. {advice}"]
    before, after = group.peak(old), group.peak(old | design.new)
    change = f"On the model of {target.group}, its worst Ms goes from {before:.2f} to {after:.2f}."
    return design, [change, *warnings]
