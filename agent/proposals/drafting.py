"""Putting a proposal together: the design, its checks, its warnings and its order of writes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ...config.schema import NumberType
from ...connectors.model_files import ModelFile
from ...tuning.benefit.baseline import Baseline
from ...tuning.benefit.outer import OuterLoop
from ...tuning.closed_loop.response import FrequencyResponse
from ...tuning.design import Requirements
from ...tuning.errors import InputError, Refusal
from ...tuning.models import Settings
from ..journal import Proposal, Values
from ..journal.records import new_id
from ..plant.station import Sample, Station, differences
from ..plant.target import Target
from .beyond_pid import Extended, extend, tested_points
from .cascades import CascadeDesigner
from .designer import Designer, Running
from .feedforward import add_feedforward
from .groups import GroupDesigner, Neighbours, design_among
from .order import safe_order
from .preferences import Preferences

LARGE_CHANGE = 3.0


@dataclass(frozen=True)
class Basis:
    """What a proposal rests on: the evidence, and the plant's settings when it was taken."""

    target: Target
    started_by: str
    created: float
    experiment: str
    fit: dict[str, Any]
    old: Values
    types: dict[str, dict[str, NumberType]]
    recording: str = ""
    fitted: list[list[float]] = field(default_factory=list)
    notes: dict[str, float] = field(default_factory=dict)
    neighbours: Neighbours | None = None
    experiment_reason: str = ""
    baselines: dict[str, dict[str, Any]] = field(default_factory=dict)
    depends: Values = field(default_factory=dict)  # the settings of the rest of its cascade

    @classmethod
    def of(cls, station: Station, found: Sample, by: str, fit: dict[str, Any]) -> Basis:
        old, types = station.native(found), station.types()
        return cls(station.target, by, station.clock.wall(), "", fit, old, types)


def draft(basis: Basis, preferences: Preferences) -> Proposal:
    """Design on the basis. Pure and picklable. Raises Refusal when nothing can be proposed."""
    target, old = basis.target, basis.old
    model = ModelFile.from_json(basis.fit)
    if len(model.plant) != len(target.loops):
        raise InputError(
            f"{target.name} needs a model of {len(target.loops)} by {len(target.loops)}."
        )
    if model.doubts:
        raise Refusal(f"No proposal for {target.name}. {' '.join(model.doubts)}")
    designer = _designer(basis, model)
    design, cautions = design_among(designer, preferences, basis.neighbours)
    extended = Extended(design)
    if type(designer) is Designer and not (preferences.settings or basis.neighbours):
        design = (extended := extend(designer, design, preferences, basis.fit)).design
    retuned = {owner: values | design.new.get(owner, {}) for owner, values in old.items()}
    ahead = add_feedforward(designer, retuned)
    new = retuned | ({target.name: retuned[target.name] | ahead.native} if ahead.order else {})
    keeps = not differences(old, new)
    if keeps and preferences.settings:
        raise Refusal(f"{target.name} already runs those settings, so there is nothing to change.")
    fit = basis.fit
    if design.plant:
        fit = fit | {"plant": replace(model, plant=design.plant).to_json()["plant"]}

    warnings = [warning["message"] for warning in basis.fit.get("warnings", ())]
    warnings += [*cautions, *design.cautions, *ahead.warnings]
    before, after = designer.ideal(old), designer.ideal(new)
    for name, was, now in zip(target.profiles, before, after, strict=True):
        warnings += _large_changes(name, was, now)

    # A decoupler has many tags and no harmless order, so it always changes in manual.
    rewired = any(owner not in target.profiles for owner, _ in differences(old, new))
    # So do a filter and a schedule, which change what the other settings mean.
    further = {(loop.name, role) for loop in target.loops for role in loop.further_settings()}
    rebuilt = "its decoupler changes" * rewired
    rebuilt = rebuilt or "its filter or schedule changes" * bool(further & {*differences(old, new)})
    bumpless = all(loop.controller.bumpless for loop in target.loops)
    order = safe_order(old, retuned, designer.peaks) if bumpless and not rebuilt else None
    if not differences(old, retuned):
        order = []
    order = None if order is None or ahead.in_manual else order + ahead.order
    if order is None:
        bumps = ahead.in_manual or not bumpless
        why = "a change bumps the output" if bumps else "no order of writes is stable"
        warnings.append(
            f"{target.name} will be in manual for the moment that the write takes, because "
            f"{rebuilt or why}."
        )
    lifetime = min(loop.tuning.proposal_lifetime for loop in target.loops)
    return Proposal(
        id=new_id("P"),
        target=target.name,
        loops=list(target.profiles),
        state="no change" if keeps else "pending",
        created=basis.created,
        expires=basis.created + lifetime,
        started_by=basis.started_by,
        fingerprint=target.fingerprint,
        experiment=basis.experiment,
        recording=basis.recording,
        fit=fit,
        fitted=basis.fitted,
        notes=basis.notes,
        comparison=design.comparison,
        label=design.label,
        reason=design.reason + " New feedforward is proposed." * bool(ahead.order),
        settings=[one.to_dict() for one in after],
        current=[one.to_dict() for one in before],
        evaluation=design.evaluation,
        worst_ms=design.worst_ms,
        warnings=warnings,
        old=old,
        new=new,
        neighbours=basis.neighbours.others(target) if basis.neighbours else basis.depends,
        types=basis.types,
        order=order or differences(old, new),
        in_manual=order is None,
        probation=max(loop.probation or design.probation for loop in target.loops),
        experiment_reason=basis.experiment_reason,
        baselines=basis.baselines,
        benefit=design.benefit,
        feedforwards=[one.to_dict() for one in ahead.designs],
        schedule=extended.schedule,
        pv_filter=extended.pv_filter,
    )


def _designer(basis: Basis, model: ModelFile) -> Designer:
    target, old, fit = basis.target, basis.old, basis.fit
    types = {target.tags[o][role]: kind for o in old for role, kind in basis.types[o].items()}
    records = [basis.baselines.get(name) for name in target.profiles]
    baselines = [Baseline.from_dict(one) if one else None for one in records]
    if target.is_cascade:
        if "members" not in fit:
            raise InputError(f"{target.name} is designed from its own tests. Use `tune --cascade`.")
        return CascadeDesigner(
            target, model, old, types, members=fit["members"], baselines=baselines
        )
    if len(target.loops) > 1:
        return GroupDesigner(target, model, old, types)
    response = FrequencyResponse.from_dict(fit["response"]) if "response" in fit else None
    outer = None
    if target.outer and "outer" in fit:
        wanted = target.outer[0].tuning
        limit = Requirements(ms=wanted.ms, worst_ms=wanted.worst_ms).worst_ms_limit
        outer = OuterLoop(
            target.outer[0].name, FrequencyResponse.from_dict(fit["outer"]), wanted.ms, limit
        )
    running = Running(
        baselines[0], response, outer, slack_inner=fit.get("slack_inner", ""), curved="bend" in fit
    )
    return Designer(target, model, old, types, running, tested_points(fit))


def _large_changes(name: str, old: Settings, new: Settings) -> list[str]:
    found = []
    for label, key in (("gain", "kc"), ("integral time", "ti"), ("derivative time", "td")):
        was, now = abs(getattr(old, key)), abs(getattr(new, key))
        if 0 < was < math.inf and 0 < now < math.inf:
            factor = max(now / was, was / now)
            if factor > LARGE_CHANGE:
                way = "larger" if now > was else "smaller"
                found.append(f"A large change: {name}'s {label} becomes {factor:.3g} times {way}.")
    return found
