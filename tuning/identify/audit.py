"""Catch a wrong profile: compare what a controller does with what its numbers are said to mean."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..models import Block, Floats, Settings
from .law import Law, estimate_law
from .record import MIN_ROWS, column, elapsed

_TOLERANCE = 1.25  # a gain within this factor of the declared one is the declared one
_SURE = 4.5  # standard errors; a false mismatch would roll a plant back
_TIME_UNITS = {"milliseconds": 0.001, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
_MAX_ROWS = 20_000


@dataclass(frozen=True)
class ControllerAudit:
    """Whether the controller runs the declared settings, and what it seems to run."""

    verdict: Literal["matches", "mismatch", "unknown"]
    estimated: Settings | None
    message: str

    def to_dict(self) -> dict[str, Any]:
        estimated = self.estimated.to_dict() if self.estimated else None
        return {"verdict": self.verdict, "estimated": estimated, "message": self.message}


_UNKNOWN = ControllerAudit(
    "unknown",
    None,
    "The record cannot tell whether the controller does what its profile says. A setpoint change "
    "in auto would show it.",
)


def audit_controller(
    t: ArrayLike,
    pv: ArrayLike,
    sp: ArrayLike,
    out: ArrayLike,
    declared: Settings,
    block: Block,
    *,
    span_ratio: float,
) -> ControllerAudit:
    """Judge a record made in auto, under one set of settings, against the `declared` ones.

    `span_ratio` is the output's span over the PV's. The setpoint weight is neither used nor
    estimated. Of a long record, the latest rows are used.
    """
    times = column(t, "time")
    signals = [
        column(x, name, len(times)) for x, name in ((pv, "PV"), (sp, "setpoint"), (out, "output"))
    ]
    table = np.array([times, *signals])
    table = table[:, ~np.isnan(table).any(axis=0)][:, -_MAX_ROWS:]
    if table.shape[1] < MIN_ROWS or not np.ptp(table[0]) or not np.ptp(table[1]):
        return _UNKNOWN
    lag = block.derivative_lag(declared)
    kc = declared.kc - declared.ki * lag * block.series  # a series block filters every term
    expected = np.array([kc, declared.ki, declared.kd - kc * lag * block.series])
    law = estimate_law(
        elapsed(table[0]), table[1], table[2], table[3], expected, lag, block.scan_time
    )
    if law is None or law.unexplained > 0.25:
        return _UNKNOWN
    estimated = _settings(law, declared)
    slack = law.biases + _timing_slack(law, expected)
    low, high = np.sort([expected / _TOLERANCE, expected * _TOLERANCE], axis=0)
    low[2], high[2] = sorted([expected[2] / 2, expected[2] * 2])
    beyond = np.maximum(low - law.gains, law.gains - high)
    wrong = beyond > _SURE * law.errors + slack
    wrong[1] &= bool(declared.ki) or abs(law.gains[1]) * np.ptp(table[0]) > abs(kc)
    wrong[2] &= abs(law.gains[2]) > abs(expected[2]) > 0  # a filter on the PV looks like less
    if wrong.any() and law.unexplained_before > 2 * law.unexplained:
        runs = f"runs about {estimated}" if estimated else "does not run them"
        message = f"The profile says that the settings are {declared}, but the controller {runs}."
        return ControllerAudit(
            "mismatch", estimated, f"{message} {_cause(law, slack, declared, span_ratio)}"
        )
    scale = np.abs([kc, declared.ki or kc / np.ptp(table[0])])
    apart = np.abs(law.gains - expected)[:2]
    if (apart < 0.25 * scale + slack[:2]).all() and (
        apart + 2 * law.errors[:2] < 0.45 * scale
    ).all():
        message = f"The controller runs about {estimated}, as its profile says."
        return ControllerAudit("matches", estimated, message)
    return _UNKNOWN


def _timing_slack(law: Law, expected: Floats) -> Floats:
    """A stale PV makes some integral action look proportional, and so on down."""
    kc, ki, kd = np.abs(expected)
    return np.array([ki * law.timing, 0.0, 2 * kc * law.timing + kd * 0.1])


def _settings(law: Law, declared: Settings) -> Settings | None:
    kc, ki, kd = law.gains
    if abs(kc) < 3 * law.errors[0] or not kc:
        return None
    has_derivative = kd / kc > 2 * law.timing and abs(kd) > 3 * law.errors[2]
    ti = kc / ki if kc * ki > 0 else math.inf
    return Settings(kc, ti, kd / kc if has_derivative else 0.0, declared.b)


def _cause(law: Law, slack: Floats, declared: Settings, span_ratio: float) -> str:
    """Name the mistakes in a profile that would give what was seen."""
    scores: dict[str, float] = {}
    for name, kc, ki in _mistakes(declared, span_ratio):
        guess = np.array([kc, ki])
        room = (2 * law.errors + slack)[:2] + 0.1 * np.abs(guess) + 1e-300
        room[0] += abs(ki) * law.timing
        score = float(np.abs((law.gains[:2] - guess) / room).max())
        scores[name] = min(score, scores.get(name, math.inf))
    likely = sorted((name for name in scores if scores[name] < 1.5), key=scores.__getitem__)
    if likely:
        return f"Likely mistake: {', or '.join(likely[:2])}. Correct the profile."
    return "Check the profile's form, proportional, scaling, time_unit and action, and the tags."


def _mistakes(declared: Settings, span_ratio: float) -> Iterator[tuple[str, float, float]]:
    """Each mistake, with the kc and ki that the controller would then really have."""
    kc, ki = declared.kc, declared.ki
    yield "the action is the opposite of the profile's (action)", -kc, -ki
    pairs = [
        ("seconds", "minutes"),
        ("milliseconds", "seconds"),
        ("milliseconds", "minutes"),
        ("seconds", "hours"),
    ]
    for short, long in pairs:
        factor = _TIME_UNITS[long] / _TIME_UNITS[short]
        name = f"{short} and {long} are mixed up, a factor of {factor:g} (time_unit)"
        yield name, kc, ki * factor
        yield name, kc, ki / factor
    for factor in (span_ratio, 1 / span_ratio):
        name = "percent of span and engineering units are mixed up, or a range is wrong (scaling)"
        yield name, kc * factor, ki * factor
    for unit_gain in (span_ratio, 1.0):
        gain = abs(kc) / unit_gain or math.inf
        name = "proportional band and gain are mixed up (proportional)"
        yield name, kc * 100 / gain**2, ki * 100 / gain**2
        yield name, kc * 100 / gain**2, ki
        for unit in (1.0, 60.0) if ki else ():
            name = "the parallel and ideal forms are mixed up (form)"
            yield name, kc, kc * declared.ti / (gain * unit**2)
    for unit in (1.0, 60.0) if ki else ():
        yield "repeats and integral time are mixed up (integral)", kc, kc * declared.ti / unit**2
    if declared.td:
        factor = 1 + declared.td / declared.ti
        yield "the series and ideal forms are mixed up (form)", kc * factor, ki
        name = "the derivative time has another unit or form (derivative_unit)"
        yield name, kc, ki
