"""What a report is about: a model, the record behind it, and the settings to compare on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...config.schema import Site
from ...connectors.model_files import ModelFile
from ...tuning.design import Requirements
from ...tuning.errors import InputError
from ...tuning.models import Block, Floats, Plant, Settings
from ...tuning.multivariable import ControllerMatrix, Decoupler
from ...tuning.multivariable.closed_loop import ClosedLoop, Feedback
from ...tuning.multivariable.controller_matrix import MatrixLoop
from ...tuning.multivariable.paths import Paths
from ..journal import Proposal
from ..journal.recording import Recording
from ..offline.designing import Advice
from ..offline.fitting import Fitted
from ..plant.target import Target


class Signal(NamedTuple):
    name: str
    unit: str

    @property
    def one(self) -> str:
        """The unit after "1" or "per"."""
        return self.unit.removesuffix("s") if self.unit.endswith(" units") else self.unit


@dataclass(frozen=True, eq=False)
class Record:
    """A recording or a trend. Each array but `t`, in seconds, has a column for each signal."""

    pvs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    t: Floats
    pv: Floats
    fitted: Floats
    out: Floats
    sp: Floats | None = None


@dataclass(frozen=True)
class Choice:
    """Settings for every loop, read from a `judged` candidate in the form that --json prints."""

    role: str  # "Now", "Proposed" or "Advice"
    judged: Mapping[str, Any]

    @property
    def settings(self) -> tuple[Settings, ...]:
        rows = self.judged["settings"]
        return tuple(map(Settings.from_dict, rows if isinstance(rows, list) else [rows]))

    @property
    def decoupler(self) -> Decoupler | None:
        found = self.judged.get("decoupler")
        return Decoupler.from_dict(found) if found else None

    @property
    def matrix(self) -> ControllerMatrix | None:
        found = self.judged.get("matrix")
        return ControllerMatrix.from_dict(found) if found else None

    @property
    def evaluation(self) -> Mapping[str, Any]:
        found: Mapping[str, Any] = self.judged["evaluation"]
        return found

    @property
    def stable(self) -> bool:
        return bool(self.evaluation["stable"])


@dataclass(frozen=True)
class Case:
    """One loop or a group. `loops`, `pvs`, `outputs` and `blocks` have an entry for each loop."""

    loops: tuple[str, ...]
    pvs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    blocks: tuple[Block, ...]
    model: ModelFile
    ms_limit: float
    comparison: Mapping[str, Any]
    proposed: Choice
    record: Record | None = None
    feedforwards: Sequence[Mapping[str, Any]] = ()
    cascade: bool = False  # then only the diagonal of the model means anything

    @property
    def current(self) -> Choice | None:
        found = self.comparison["current"]
        return Choice("Now", found) if found else None

    @property
    def choices(self) -> list[Choice]:
        """The current settings if they are known, and then the proposed."""
        return [one for one in (self.current, self.proposed) if one]

    @property
    def advice(self) -> list[Choice]:
        """Sound decoupled and full designs that cannot be approved, the best first."""
        found = [
            Choice("Advice", one)
            for one in self.comparison["candidates"]
            if one.get("advice_only") and not one["problems"]
        ]
        return sorted(found, key=lambda one: one.evaluation["scaled_iae"] or np.inf)

    def closed(self, choice: Choice) -> Feedback:
        """A group under the choice's controllers."""
        paths = Paths(self.model.plant, choice.decoupler)
        if matrix := choice.matrix:
            return MatrixLoop(paths, matrix, max(block.scan_time for block in self.blocks))
        return ClosedLoop.of(paths, choice.settings, self.blocks)

    @property
    def plant(self) -> Plant:
        """A single loop's."""
        return self.model.plant[0][0]


def proposal_case(proposal: Proposal, site: Site, recording: Recording | None = None) -> Case:
    target = Target.named(site, proposal.target)
    if list(target.profiles) != proposal.loops:
        raise InputError(
            f"{proposal.id} is for {', '.join(proposal.loops)}, but {target.name} now has other "
            "loops. Use the site file that it was made with."
        )
    pvs = _signals("PV", [f"{x.name} PV" for x in target.loops], [x.pv_unit for x in target.loops])
    outputs = _signals(
        "output", [f"{x.name} output" for x in target.loops], [x.out_unit for x in target.loops]
    )
    record = None
    if recording and len(recording.t) and proposal.fitted:
        t, pv, sp, out = recording
        moved = sp if proposal.experiment == "setpoint" else None
        record = Record(pvs, outputs, t, pv, np.array(proposal.fitted, float).T, out, moved)
    return Case(
        loops=tuple(proposal.loops),
        pvs=pvs,
        outputs=outputs,
        blocks=tuple(profile.block for profile in target.profiles.values()),
        model=ModelFile.from_json(proposal.fit),
        ms_limit=min(loop.tuning.ms for loop in target.loops),
        comparison=proposal.comparison,
        proposed=Choice("Proposed", _proposed(proposal)),
        record=record,
        feedforwards=proposal.feedforwards,
        cascade=target.is_cascade,
    )


def advice_case(advice: Advice, needs: Requirements, record: Record | None = None) -> Case:
    model, comparison = advice.model, advice.comparison.to_dict()
    size = len(model.plant)
    numbers = [f" {k + 1}" if size > 1 else "" for k in range(size)]
    return Case(
        loops=model.outputs or tuple(f"Loop{k}" for k in numbers),
        pvs=_signals("PV", model.outputs or [f"PV{k}" for k in numbers], model.output_units),
        outputs=_signals(
            "output", model.inputs or [f"Output{k}" for k in numbers], model.input_units
        ),
        blocks=(needs.block,) * size,
        model=model,
        ms_limit=needs.ms,
        comparison=comparison,
        proposed=Choice("Proposed", comparison["recommended"]),
        record=record,
        feedforwards=[one.to_dict() for one in advice.feedforwards],
    )


def fitted_record(fitted: Fitted) -> Record:
    signals = fitted.signals
    return Record(
        pvs=_signals("PV", signals.outputs, signals.output_units),
        outputs=_signals("output", signals.inputs, signals.input_units),
        t=signals.t,
        pv=signals.y,
        fitted=fitted.fit.fitted.reshape(len(signals.t), -1),
        out=signals.u,
        sp=None if signals.setpoint is None else signals.setpoint[:, None],
    )


def _signals(kind: str, names: Sequence[str], units: Sequence[str]) -> tuple[Signal, ...]:
    pairs = zip(names, units or [""] * len(names), strict=True)
    return tuple(Signal(name, unit or f"{kind} units") for name, unit in pairs)


def _proposed(proposal: Proposal) -> Mapping[str, Any]:
    """The recommended candidate or, for somebody's own settings, one made up like it."""
    settings = proposal.settings if len(proposal.loops) > 1 else proposal.settings[0]
    recommended: Mapping[str, Any] | None = proposal.comparison["recommended"]
    if recommended and recommended["label"] == proposal.label:
        return recommended
    return {
        "label": proposal.label,
        "settings": settings,
        "decoupler": proposal.comparison["current"].get("decoupler"),
        "evaluation": proposal.evaluation,
        "worst_ms": proposal.worst_ms if math.isfinite(proposal.worst_ms) else None,
        "problems": [],
        "notes": [],
    }
