"""A group's candidates side by side, and the one to recommend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..design import Requirements
from ..errors import Refusal
from ..models import PlantMatrix, Settings
from ..rules import Knobs
from ..rules.knobs import NO_KNOBS
from .candidate import GroupCandidate, GroupExaminer
from .decoupler import Decoupler
from .decoupling import require_pair
from .interaction import Interaction, analyse
from .proposers import Hold, Proposer
from .rules import GROUP_RULES, find_group_rule

# The share of the error that must remain at most, for each to be worth its noise or its upkeep.
_WITH_DERIVATIVE, _WITH_NEW_DECOUPLER = 0.7, 0.9


@dataclass(frozen=True)
class GroupComparison:
    """`reason` says why `recommended` was chosen or, when that is None, why nothing was.

    `interaction` is as the controllers see it now. `skipped` says why a rule gave no candidate.
    """

    interaction: Interaction
    candidates: tuple[GroupCandidate, ...]
    current: GroupCandidate | None
    recommended: GroupCandidate | None
    reason: str
    skipped: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "interaction": self.interaction.to_dict(),
            "candidates": [candidate.to_dict() for candidate in self.candidates],
            "current": self.current.to_dict() if self.current else None,
            "recommended": self.recommended.to_dict() if self.recommended else None,
            "reason": self.reason,
            "skipped": list(self.skipped),
        }


def recommend_group(
    plant: PlantMatrix,
    requirements: Sequence[Requirements],
    *,
    models: Sequence[PlantMatrix] = (),
    current: Sequence[Settings] | None = None,
    current_decoupler: Decoupler | None = None,
    rule: str | None = None,
    scales: Sequence[float] | None = None,
    hold: Hold | None = None,
    knobs: Knobs = NO_KNOBS,
) -> GroupComparison:
    """Compare the rules within each loop's requirements, on `plant` and on all `models`.

    The acceptable candidate of least scaled IAE is recommended; with `rule`, that rule's is,
    detuned if it must be. `hold` gives what the site's tags would store of a decoupler; without
    it, decoupled designs are advice. Decentralised designs keep `current_decoupler` in place.
    """
    examiner = GroupExaminer(plant, requirements, models, scales)
    interaction = analyse(plant, current_decoupler)
    proposer = Proposer(examiner, current_decoupler, hold, knobs)
    candidates, skipped = [], {}
    for name, type in _entrants(plant, requirements, rule):
        try:
            candidates.append(candidate := proposer.propose(name, type))
        except Refusal as refusal:
            skipped[name] = f"{GROUP_RULES[name].title}: {refusal}"
            continue
        if name == rule and candidate.problems and (slower := proposer.detuned(candidate)):
            candidates.append(replace(slower, label=f"{slower.label}, detuned"))
    present = examiner.judge("current", "Current", current, current_decoupler) if current else None
    eligible = [c for c in candidates if rule in (None, c.name) and _of_type(c, requirements)]
    chosen = min(
        (one for one in eligible if one.acceptable),
        key=lambda one: _cost(one, current_decoupler),
        default=None,
    )
    if chosen:
        reason = _why(chosen, present, eligible, rule, bool(models))
    else:
        reason = "No settings are acceptable. " + _why_not(eligible, skipped.get(rule or "optimal"))
    return GroupComparison(
        interaction, tuple(candidates), present, chosen, reason, tuple(skipped.values())
    )


def _entrants(
    plant: PlantMatrix, requirements: Sequence[Requirements], rule: str | None
) -> list[tuple[str, str]]:
    """The rules and types to compare. Where the type is left open, the searches try both."""
    asked = {needs.type for needs in requirements}
    usual = "pid" if asked == {"pid"} else "pi"
    if rule is not None and find_group_rule(rule, "pid" if "pid" in asked else None).decouple:
        require_pair(plant)
    open_type = any(needs.type is None and needs.block.has_derivative for needs in requirements)
    entrants = []
    for name, entry in GROUP_RULES.items():
        if len(plant) == 2 or not entry.decouple:
            entrants.append((name, usual if usual in entry.types else "pi"))
            entrants += [(name, "pid")] * (open_type and name.endswith("optimal"))
    return entrants


def _of_type(candidate: GroupCandidate, requirements: Sequence[Requirements]) -> bool:
    """A PI is shown beside the PIDs that were asked for, but never recommended in their place."""
    pairs = zip(candidate.settings, requirements, strict=True)
    return all(one.td or needs.type != "pid" or not needs.range_of("td")[1] for one, needs in pairs)


def _cost(candidate: GroupCandidate, present: Decoupler | None) -> float:
    cost = candidate.evaluation.scaled_iae
    cost /= _WITH_DERIVATIVE if any(one.td for one in candidate.settings) else 1
    return cost / (_WITH_NEW_DECOUPLER if candidate.decoupler != present else 1)


def _why(
    chosen: GroupCandidate,
    current: GroupCandidate | None,
    rivals: Sequence[GroupCandidate],
    rule: str | None,
    uncertain: bool,
) -> str:
    error = chosen.evaluation.scaled_iae
    merit = "is the rule asked for" if rule else "is the best design within the limits"
    text = f"{chosen.label} {merit}, with Ms {chosen.evaluation.ms:.2f}"
    text += f" ({chosen.worst_ms:.2f} on the worst model)" if uncertain else ""
    text += ", and stays stable with any loop in manual"
    if current and not current.evaluation.stable:
        text += "; the current settings are unstable on this model"
    elif current and current.evaluation.scaled_iae < math.inf:
        text += f"; it leaves {_change(error, current.evaluation.scaled_iae)} error than the "
        text += "current settings" + ("" if current.acceptable else ", which break the limits")
    if any(one.acceptable and one.evaluation.scaled_iae < 0.95 * error for one in rivals):
        text += ". Derivative action or a new decoupler would gain too little to be worth it"
    advice = [one for one in rivals if one.advice_only and not one.problems]
    best = min(advice, key=lambda one: one.evaluation.scaled_iae, default=None)
    if best and best.evaluation.scaled_iae < _WITH_NEW_DECOUPLER * error:
        text += f". {best.label} would leave {_change(best.evaluation.scaled_iae, error)} error"
        text += ", but needs a decoupler that cannot be written here"
    return text + "."


def _why_not(eligible: Sequence[GroupCandidate], refusal: str | None) -> str:
    nearest = min(eligible, key=lambda one: (len(one.problems), one.worst_ms), default=None)
    if nearest and not nearest.problems:
        return f"{refusal or ''} {nearest.label} meets the limits. {nearest.notes[0]}".lstrip()
    if refusal or not nearest:
        return refusal or "That rule gives all loops the same type. Use the optimal rule."
    return f"{nearest.label} comes nearest. {nearest.problems[0]}"


def _change(new: float, old: float) -> str:
    return f"{1 - new / old:.0%} less" if new <= old else f"{new / old - 1:.0%} more"
