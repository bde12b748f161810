"""Settings for model files: a rule's textbook result, or the comparison and the recommendation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...connectors.model_files import ModelFile
from ...tuning import design, multivariable
from ...tuning.design import Comparison, GainSchedule, OperatingPoint, Requirements
from ...tuning.errors import InputError, Refusal
from ...tuning.models import Settings
from ...tuning.multivariable import GroupComparison
from ...tuning.multivariable.rules import find_group_rule
from ...tuning.rules import Knobs, apply_rule
from ...tuning.rules.table import find_rule

_TEXTBOOK = "These are the textbook settings of {}, which nothing has backed off."


@dataclass(frozen=True)
class Question:
    """`own` and `current` hold one set of settings for each loop, or none."""

    needs: Requirements
    rule: str | None = None
    knobs: Knobs = Knobs()  # noqa: RUF009 (it is frozen)
    current: tuple[Settings, ...] = ()
    own: tuple[Settings, ...] = ()


@dataclass(frozen=True)
class Advice:
    """The comparison's `recommended` is the answer, flagged by `warnings` if it is a poor one."""

    model: ModelFile
    comparison: Comparison | GroupComparison
    warnings: tuple[str, ...]
    schedule: GainSchedule | None = None

    def to_dict(self) -> dict[str, Any]:
        comparison = self.comparison.to_dict()
        document: dict[str, Any] = comparison["recommended"] | {"reason": comparison["reason"]}
        document |= {"warnings": list(self.warnings), "comparison": comparison}
        return document | ({"schedule": self.schedule.to_dict()} if self.schedule else {})


def advise(models: Sequence[ModelFile], question: Question, at: Sequence[float] = ()) -> Advice:
    """Several models are one loop's, each `at` an operating point. Raises Refusal."""
    model, schedule = models[len(models) // 2], None
    for given in (question.current, question.own):
        if given and len(given) != len(model.plant):
            raise InputError(f"The model has {len(model.plant)} loops. Give settings for each.")
    comparison: Comparison | GroupComparison
    if len(models) > 1:
        comparison, schedule = _across(models, question, at)
    elif len(model.plant) == 1:
        comparison = _single(model, question)
    else:
        comparison = _group(model, question)
    if (chosen := comparison.recommended) is None:
        raise Refusal(comparison.reason)
    doubts = [f"The model is in doubt. {doubt}" for one in models for doubt in one.doubts]
    return Advice(model, comparison, (*doubts, *chosen.problems, *chosen.notes), schedule)


def _single(model: ModelFile, question: Question) -> Comparison:
    plant, others = model.plant[0][0], [matrix[0][0] for matrix in model.models]
    needs, rule = replace(question.needs, noise=model.noise[0]), question.rule
    current = question.current[0] if question.current else None
    if not (rule or question.own):
        return design.recommend(plant, needs, models=others, current=current, knobs=question.knobs)
    needs = _lenient(needs)
    if rule:
        kind = needs.type or find_rule(rule).types[0]
        result = apply_rule(rule, plant, kind, question.knobs)
        label = f"{find_rule(rule).title}-{kind.upper()}"
        judged = design.judge(rule, result.settings, plant, needs, others)
        judged, reason = replace(judged, label=label, notes=result.notes), _TEXTBOOK.format(label)
    else:
        judged, reason = design.judge("own", question.own[0], plant, needs, others), "As given."
    present = design.judge("Current", current, plant, needs, others) if current else None
    return Comparison((judged,), present, judged, reason)


def _group(model: ModelFile, question: Question) -> GroupComparison:
    plant, rule, current = model.plant, question.rule, question.current or None
    needs = [replace(question.needs, noise=noise) for noise in model.noise]
    if not (rule or question.own):
        return multivariable.recommend_group(
            plant, needs, models=model.models, current=current, knobs=question.knobs
        )

    def judge(name: str, settings: Sequence[Settings], decoupler: Any = None) -> Any:
        lenient = [_lenient(one) for one in needs]
        return multivariable.judge_group(
            name, settings, plant, lenient, models=model.models, decoupler=decoupler
        )

    if rule:
        title = find_group_rule(rule, question.needs.type).title
        result = multivariable.apply_group_rule(rule, plant, needs[0].type or "pi", question.knobs)
        judged = judge(rule, result.settings, result.decoupler)
        judged, reason = replace(judged, label=title, notes=result.notes), _TEXTBOOK.format(title)
    else:
        judged, reason = judge("own", question.own), "As given."
    present = judge("Current", current) if current else None
    return GroupComparison(multivariable.analyse(plant), (judged,), present, judged, reason)


def _across(
    models: Sequence[ModelFile], question: Question, at: Sequence[float]
) -> tuple[Comparison, GainSchedule]:
    if any(len(model.plant) > 1 for model in models) or question.own:
        raise InputError("Several model files must each be of one loop, and take no --settings.")
    places = at or [one.operating_point for one in models if one.operating_point is not None]
    if len(places) != len(models):
        raise InputError("Give --at once for each model file: its PV, output or load.")
    points = [
        OperatingPoint(place, model.plant[0][0], [other[0][0] for other in model.models])
        for place, model in zip(places, models, strict=True)
    ]
    needs = replace(question.needs, noise=max(model.noise[0] for model in models))
    current = question.current[0] if question.current else None
    return (
        design.robust_settings(points, needs, current=current),
        design.gain_schedule(points, needs, rule=question.rule or "optimal"),
    )


def _lenient(needs: Requirements) -> Requirements:
    """A rule that aims at the limit on Ms should not be flagged for its last digit."""
    return replace(needs, ms=1.002 * needs.ms)
