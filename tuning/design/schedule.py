"""Nonlinear loops: one setting for all operating points, or a table of settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..documents import json_safe
from ..errors import InputError, Refusal
from ..evaluate import peak_sensitivity
from ..models import Plant, Settings
from ..models.sweep import direction
from ..rules.knobs import NO_KNOBS
from .candidate import Candidate, Examiner
from .comparison import Comparison, compare, recommend
from .requirements import DEFAULT_REQUIREMENTS, Requirements


@dataclass(frozen=True)
class OperatingPoint:
    """The fitted `plant`, and other `models` the data allow, `at` a value of PV, output or load."""

    at: float
    plant: Plant
    models: Sequence[Plant] = ()


@dataclass(frozen=True)
class ScheduleRow:
    """`neighbour_ms` is the worst Ms if the process is really at the row before or after."""

    at: float
    candidate: Candidate
    neighbour_ms: float


@dataclass(frozen=True)
class GainSchedule:
    """Rows in rising order of the operating point."""

    rows: tuple[ScheduleRow, ...]

    def settings_at(self, value: float) -> Settings:
        """Settings on straight lines between the rows, and held beyond the ends. Not rounded."""
        points = [row.at for row in self.rows]
        table = [vars(row.candidate.settings).values() for row in self.rows]
        return Settings(*(np.interp(value, points, column) for column in zip(*table, strict=True)))

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {"at": row.at, **row.candidate.to_dict(), "neighbour_ms": json_safe(row.neighbour_ms)}
            for row in self.rows
        ]
        return {"rows": rows}


def robust_settings(
    points: Sequence[OperatingPoint],
    requirements: Requirements = DEFAULT_REQUIREMENTS,
    *,
    current: Settings | None = None,
) -> Comparison:
    """One setting within the requirements at every point, evaluated at the middle one."""
    ordered = _ordered(points)
    middle = ordered[len(ordered) // 2].plant
    models = [model for point in ordered for model in point.models]
    examiner = Examiner(middle, requirements, models, [point.plant for point in ordered])
    return compare(examiner, current, None, NO_KNOBS)


def gain_schedule(
    points: Sequence[OperatingPoint],
    requirements: Requirements = DEFAULT_REQUIREMENTS,
    *,
    rule: str = "optimal",
) -> GainSchedule:
    """Settings for each point, all by one rule and of one type (PI unless PID is required)."""
    ordered, needs = _ordered(points), replace(requirements, type=requirements.type or "pi")
    rows = []
    for index, point in enumerate(ordered):
        comparison = recommend(point.plant, needs, models=point.models, rule=rule)
        if (chosen := comparison.recommended) is None:
            raise Refusal(f"At the operating point {point.at:g}: {comparison.reason}")
        nearby = ordered[max(index - 1, 0) : index + 2]
        ms = max(peak_sensitivity(near.plant, chosen.settings, needs.block) for near in nearby)
        rows.append(ScheduleRow(point.at, chosen, ms))
    return GainSchedule(tuple(rows))


def _ordered(points: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    values = {point.at for point in points if math.isfinite(point.at)}
    if len(points) < 2 or len(values) < len(points):
        raise InputError("Give two or more operating points, each at a different value.")
    if len({direction(point.plant) for point in points}) > 1:
        raise Refusal(
            "The process gain changes sign between the operating points, so no PID controller "
            "can serve them all. Keep the loop to one side."
        )
    return sorted(points, key=lambda point: point.at)
