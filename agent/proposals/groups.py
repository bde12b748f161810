"""Designing for a group, and checking one loop's settings among its neighbours."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ...connectors.model_files import ModelFile
from ...tuning import multivariable
from ...tuning.errors import Refusal
from ...tuning.multivariable import Decoupler
from ..journal import Values
from ..plant.target import Target
from . import decouplers
from .designer import OWN, SETTLING_TIMES, Design, Designer, stored
from .wishes import Wishes

SETTLING = 4  # integral times plus dead times, for a group's slowest loop


class GroupDesigner(Designer):
    """Designs for all the loops of a group at once, and for its decoupler if it has tags."""

    def design(self, wishes: Wishes) -> Design:
        target, plant, models = self.target, self.model.plant, self.model.models
        needs = [self.requirements(loop, wishes) for loop in target.loops]
        present = self.decoupler(self.old)
        comparison = multivariable.recommend_group(
            plant,
            needs,
            models=models,
            current=self.ideal(self.old),
            current_decoupler=present,
            rule=wishes.rule,
            hold=self._hold if target.decoupler and target.decoupler.bumpless else None,
        )
        chosen, reason = comparison.recommended, comparison.reason
        if wishes.settings:
            chosen, reason = (
                multivariable.judge_group(
                    "own", wishes.settings, plant, needs, models=models, decoupler=present
                ),
                OWN,
            )
            if not chosen.acceptable:
                raise Refusal(f"Those settings are not acceptable. {' '.join(chosen.problems)}")
        if chosen is None:
            raise Refusal(f"No proposal for {target.name}. {reason}")
        new = self.native(chosen.settings)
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
        )

    def peak(self, native: Values) -> float:
        blocks = [profile.block for profile in self.target.profiles.values()]
        settings, decoupler = self.ideal(native), self.decoupler(native)
        return max(
            multivariable.group_peak_sensitivity(plant, settings, blocks, decoupler)
            for plant in (self.model.plant, *self.model.models)
        )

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


@dataclass(frozen=True)
class Neighbours:
    """A loop's group, with its last fitted model and the native values that it runs now."""

    group: Target
    fit: dict[str, Any]
    native: Values

    def others(self, member: Target) -> Values:
        return {owner: values for owner, values in self.native.items() if owner != member.name}


def check_among(target: Target, new: Values, neighbours: Neighbours | None) -> list[str]:
    """Warnings on tuning one loop of a group alone. Refuses what would harm the group."""
    if target.group in (None, target.name):
        return []
    advice = f"`loopwright tune {target.group}` tunes them together."
    model = ModelFile.from_json(neighbours.fit) if neighbours else None
    if not neighbours or not model or len(model.plant) != len(neighbours.group.loops):
        return [
            f"{target.name} interacts with the rest of {target.group}, and there is no model of "
            f"the group to check these settings against. {advice}"
        ]
    designer = GroupDesigner(neighbours.group, model, neighbours.native, {})
    before, after = designer.peak(neighbours.native), designer.peak(neighbours.native | new)
    limit = max(loop.tuning.worst_ms or 1.25 * loop.tuning.ms for loop in neighbours.group.loops)
    if math.isinf(after) or after > max(limit, before):
        harm = "unstable" if math.isinf(after) else f"fragile, with Ms {after:.2f}"
        raise Refusal(
            f"These settings for {target.name} would leave {target.group} {harm}. {advice}"
        )
    return [f"On the model of {target.group}, its worst Ms goes from {before:.2f} to {after:.2f}."]
