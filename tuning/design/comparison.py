"""Candidates side by side, and the one to recommend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, Refusal
from ..models import Plant, Settings
from ..rules import Knobs
from ..rules.knobs import NO_KNOBS
from ..rules.table import find_rule
from .candidate import Candidate, Examiner
from .proposers import propose
from .requirements import DEFAULT_REQUIREMENTS, Requirements

_COMPARED = {"pi": ("optimal", "lambda", "ndt", "sgm"), "pid": ("optimal", "ndt", "andt", "amigo")}
_CLEARLY_BETTER = 0.7  # derivative action must cut the cost to this share to be worth its noise
_NEAR_TIE = 1.01  # within this, the earlier candidate wins
_BEST_AT = {
    "load": "rejects a load best",
    "setpoint": "follows the setpoint best",
    "smooth": "moves the output most gently while PV stays in its band",
}


@dataclass(frozen=True)
class Comparison:
    """`reason` says why `recommended` was chosen or, when that is None, why nothing was."""

    candidates: tuple[Candidate, ...]
    current: Candidate | None
    recommended: Candidate | None
    reason: str

    def to_dict(self) -> dict[str, Any]:
        return {
            "candidates": [candidate.to_dict() for candidate in self.candidates],
            "current": self.current.to_dict() if self.current else None,
            "recommended": self.recommended.to_dict() if self.recommended else None,
            "reason": self.reason,
        }


def recommend(
    plant: Plant,
    requirements: Requirements = DEFAULT_REQUIREMENTS,
    *,
    models: Sequence[Plant] = (),
    current: Settings | None = None,
    rule: str | None = None,
    knobs: Knobs = NO_KNOBS,
) -> Comparison:
    """Compare the rules within the requirements, on `plant` and on all `models`.

    The acceptable candidate that best serves the aim is recommended; with `rule`, that rule's is.
    """
    return compare(Examiner(plant, requirements, models), current, rule, knobs)


def compare(
    examiner: Examiner, current: Settings | None, rule: str | None, knobs: Knobs
) -> Comparison:
    requirements = examiner.requirements
    candidates, refusals = [], []
    for name, type in _entrants(requirements, rule):
        try:
            candidates.append(propose(examiner, name, type, knobs))
        except Refusal as refusal:
            refusals += [str(refusal)] * (rule in (None, name))
    present = examiner.judge("current", "Current", current) if current else None
    eligible = [one for one in candidates if rule in (None, one.name)]
    acceptable = [one for one in eligible if one.acceptable]
    damped = [one for one in acceptable if one.evaluation.mt <= 1.01 * requirements.damped_mt]
    if chosen := _choose(damped or acceptable, requirements):
        rivals = "well-damped " * (0 < len(damped) < len(acceptable))
        rivals += "settings" if chosen.settings.td else "PI settings"
        merit = f"Of the {rivals} within the limits, {chosen.label} {_BEST_AT[requirements.aim]}"
        opening = f"{chosen.label} is the rule asked for" if rule else merit
        reason = opening + _evidence(chosen, present, examiner)
        return Comparison(tuple(candidates), present, chosen, reason)
    nearest = min(eligible, key=lambda one: (len(one.problems), one.worst_ms), default=None)
    if nearest and not (refusals and all(one.name != "optimal" for one in eligible)):
        cause = f"{nearest.label} comes nearest. {nearest.problems[0]}"
    else:  # the optimal rule comes first, and its refusal speaks for all settings
        cause = refusals[0]
    return Comparison(tuple(candidates), present, None, f"No settings are acceptable. {cause}")


def _entrants(needs: Requirements, rule: str | None) -> list[tuple[str, str]]:
    """The rules and types to compare."""
    derivative = needs.block.has_derivative and needs.aim != "smooth"
    types = [needs.type] if needs.type else ["pi", "pid"][: 1 + derivative]
    named = []
    if rule is not None:
        offered = find_rule(rule, needs.type).types
        named = [(rule, type) for type in types if type in offered]
        if not named:
            raise InputError(f"The rule {rule} needs derivative action. Choose a PI rule.")
        types = [type for _, type in named]
    compared = [(name, type) for type in types for name in _COMPARED[type]]
    return compared + [entrant for entrant in named if entrant not in compared]


def _cost(candidate: Candidate, aim: str) -> float:
    if aim == "smooth":  # the outflow's steepest change after a load is proportional to the gain
        return abs(candidate.settings.kc)
    metrics = candidate.evaluation.load if aim == "load" else candidate.evaluation.setpoint
    return metrics.iae if metrics else math.inf


def _choose(acceptable: list[Candidate], needs: Requirements) -> Candidate | None:
    costs = [
        _cost(one, needs.aim) / (_CLEARLY_BETTER if one.settings.td else 1) for one in acceptable
    ]
    ranked = zip(acceptable, costs, strict=True)
    return next((one for one, cost in ranked if cost <= _NEAR_TIE * min(costs)), None)


def _evidence(chosen: Candidate, current: Candidate | None, examiner: Examiner) -> str:
    """The rest of the sentence that gives the reason."""
    needs, text = examiner.requirements, f", with Ms {chosen.evaluation.ms:.2f}"
    if examiner.models:
        text += f" ({chosen.worst_ms:.2f} on the worst model)"
    if current and not current.evaluation.stable:
        text += "; the current settings are unstable on this model"
    elif current and needs.aim != "smooth" and _cost(current, needs.aim) < math.inf:
        share = _cost(chosen, needs.aim) / _cost(current, needs.aim)
        change = (
            f"{1 - share:.0%} less error than" if share < 1 else f"{share:.2f} times the error of"
        )
        text += f"; it leaves {change} the current settings"
        text += "" if current.acceptable else ", which break the limits"
    if examiner.cautious and examiner.cautious != examiner.plant:
        text += (
            "; the model has too little dead time to limit the gain, so "
            f"{examiner.cautious.delay:.3g} s was assumed"
        )
    return text + "."
