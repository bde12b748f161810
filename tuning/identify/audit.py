"""Catch a wrong profile: compare what a controller does with what its numbers are said to mean."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Refusal
from ..models import Block, Floats, Settings
from .law import Law, estimate_law
from .record import MIN_ROWS, column, elapsed

_TOLERANCE = 1.25  # a gain within this factor of the declared one is the declared one
_SURE = 4.5  # standard errors; a false mismatch would roll a plant back
_UNEXPLAINED = 0.25  # of the output's movement, beyond which it follows no such law
_TIME_UNITS = {"milliseconds": 0.001, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
_MAX_ROWS = 20_000

Verdict = Literal["matches", "mismatch", "unknown"]


@dataclass(frozen=True)
class ControllerAudit:
    """Whether the controller runs the declared settings, and what it seems to run."""

    verdict: Verdict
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
    verdict, law = _compare(table, declared, block)
    if law is None or verdict == "unknown":
        return _UNKNOWN
    if verdict == "matches":
        estimated = _settings(law, declared)
        message = f"The controller runs about {estimated}, as its profile says."
        return ControllerAudit("matches", estimated, message)
    causes = _causes(table, law, declared, block, span_ratio)
    # The errors allow for the declared gains too, so those of a likely mistake give a sharper law.
    estimated = _settings(causes[0][1] if causes else law, declared)
    runs = f"runs about {estimated}" if estimated else "does not run them"
    names = list(dict.fromkeys(name for name, _ in causes))[:2]
    advice = (
        f"Likely mistake: {', or '.join(names)}. Correct the profile."
        if names
        else "Check the profile's form, proportional, scaling, time_unit and action, and the tags."
    )
    message = f"The profile says that the settings are {declared}, but the controller {runs}."
    return ControllerAudit("mismatch", estimated, f"{message} {advice}")


def _compare(table: Floats, settings: Settings, block: Block) -> tuple[Verdict, Law | None]:
    """Whether rows of time, PV, setpoint and output come from these settings."""
    expected, lag = _gains(settings, block), block.derivative_lag(settings)
    kc = expected[0]
    law = estimate_law(
        elapsed(table[0]), table[1], table[2], table[3], expected, lag, block.scan_time
    )
    if law is None or law.unexplained > _UNEXPLAINED:
        return "unknown", None
    slack = law.biases + _timing_slack(law, expected)
    low, high = np.sort([expected / _TOLERANCE, expected * _TOLERANCE], axis=0)
    low[2], high[2] = sorted([expected[2] / 2, expected[2] * 2])
    beyond = np.maximum(low - law.gains, law.gains - high)
    wrong = beyond > _SURE * law.errors + slack
    wrong[1] &= bool(settings.ki) or abs(law.gains[1]) * np.ptp(table[0]) > abs(kc)
    wrong[2] &= abs(law.gains[2]) > abs(expected[2]) > 0  # a filter on the PV looks like less
    if wrong.any() and law.unexplained_before > 2 * law.unexplained:
        return "mismatch", law
    scale = np.abs([kc, settings.ki or kc / np.ptp(table[0])])
    apart = np.abs(law.gains - expected)[:2]
    close = (apart < 0.25 * scale + slack[:2]) & (apart + 2 * law.errors[:2] < 0.45 * scale)
    return "matches" if close.all() else "unknown", law


def _gains(settings: Settings, block: Block) -> Floats:
    lag = block.derivative_lag(settings) * block.series  # a series block filters every term
    kc = settings.kc - settings.ki * lag
    return np.array([kc, settings.ki, settings.kd - kc * lag])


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


def _causes(
    table: Floats, seen: Law, declared: Settings, block: Block, span_ratio: float
) -> list[tuple[str, Law]]:
    """The mistakes in a profile that would give what was seen, the likeliest first."""
    found = []
    for name, settings in _mistakes(declared, span_ratio):
        try:
            lag = block.derivative_lag(settings)
        except Refusal:  # a series block cannot run them
            continue
        verdict, law = _compare(table, settings, block)
        if law and verdict != "mismatch":
            guess = _gains(settings, block)
            room = 2 * law.errors + law.biases + _timing_slack(law, guess) + 0.1 * np.abs(guess)
            found.append((np.max(np.abs(law.gains - guess)[:2] / (room[:2] + 1e-300)), name, law))
        if lag > np.ptp(table[0]) / 8:  # behind so slow a filter, a derivative is just more gain
            kc = settings.kc + settings.kd / lag
            apart = abs(seen.gains[0] - kc) / (2 * seen.errors[0] + 0.1 * abs(kc) + 1e-300)
            found.append((apart, name, seen))
    # Among those that fit well the order of _mistakes stands: the commonest first.
    found.sort(key=lambda cause: max(cause[0], 1.0))
    return [(name, law) for apart, name, law in found if apart < 1.5]


def _mistakes(declared: Settings, span_ratio: float) -> Iterator[tuple[str, Settings]]:
    """Each mistake, with the settings that the controller would then really have."""
    kc, ti, td = declared.kc, declared.ti, declared.td
    yield "the action is the opposite of the profile's (action)", Settings(-kc, ti, td)
    pairs = [
        ("seconds", "minutes"),
        ("milliseconds", "seconds"),
        ("milliseconds", "minutes"),
        ("seconds", "hours"),
    ]
    for short, long in pairs:
        ratio = _TIME_UNITS[long] / _TIME_UNITS[short]
        name = f"{short} and {long} are mixed up, a factor of {ratio:g} (time_unit)"
        for factor in (ratio, 1 / ratio):
            yield name, Settings(kc, ti * factor, td * factor)
            if td:
                yield name, Settings(kc, ti * factor, td)
                yield name, Settings(kc, ti, td * factor)
    for factor in (span_ratio, 1 / span_ratio):
        name = "percent of span and engineering units are mixed up, or a range is wrong (scaling)"
        yield name, Settings(kc * factor, ti, td)
    units = (1.0, 60.0) if declared.ki else ()
    for gain in (abs(kc) / span_ratio, abs(kc)) if kc else ():
        name, factor = "proportional band and gain are mixed up (proportional)", 100 / gain**2
        yield name, Settings(kc * factor, ti, td)
        yield name, Settings(kc * factor, ti * factor, td / factor)
        for unit in units:
            name = "the parallel and ideal forms are mixed up (form)"
            yield name, Settings(kc, gain * unit**2 / ti, td / gain)
    for unit in units:
        yield "repeats and integral time are mixed up (integral)", Settings(kc, unit**2 / ti, td)
    if td:
        yield "the series and ideal forms are mixed up (form)", Settings.from_series(kc, ti, td)
