"""Catch a wrong profile: compare what a controller does with what its numbers are said to mean."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..models import Block, Floats, Settings
from .law import Misfit, Trend
from .record import MIN_ROWS, column, elapsed

_FITS = 0.3  # of the output's movement in a band: what a law that explains it may leave
_LOOSE = 0.1  # of it: what a true law may leave, beyond its slack
_BETTER = 2.5  # times less left over, by which one law beats another
_ALIKE = 1.3  # settings within this factor of each other need not be told apart
_LOUDER = 2.5  # times the noise gain of the declared filter, which no filter's arithmetic explains
_TIME_UNITS = {"milliseconds": 0.001, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
_MAX_ROWS = 20_000

Verdict = Literal["matches", "mismatch", "unknown"]
Reading = tuple[str, Settings]
"""Another way to read the block's numbers: its name, and the settings that they would then be."""


@dataclass(frozen=True)
class ControllerAudit:
    """Whether the controller runs the declared settings, and what it seems to run.

    `fitting` names the other readings that the record bears out, the likeliest first. `derivative`
    holds what it showed of `derivative_weight` and `filter_ratio`. An unknown law is `refuted` if
    the declared one cannot explain the output, but no other can either.
    """

    verdict: Verdict
    estimated: Settings | None
    message: str
    fitting: tuple[str, ...] = ()
    derivative: dict[str, float] = field(default_factory=dict)
    refuted: bool = False

    def to_dict(self) -> dict[str, Any]:
        estimated = self.estimated.to_dict() if self.estimated else None
        found = {"fitting": list(self.fitting), "derivative": self.derivative}
        return {"verdict": self.verdict, "estimated": estimated, "message": self.message, **found}


_CHECK = "Check the profile's form, proportional, scaling, time_unit and action, and the tags."
_SCALED = "the gain is not what the profile makes of p"
_ON_ERROR = (
    "The controller's derivative acts on the error, and the profile says on PV. Give "
    "derivative_weight = 1."
)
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
    readings: Sequence[Reading] | None = None,
) -> ControllerAudit:
    """Judge a record made in auto, under one set of settings, against the `declared` ones.

    `span_ratio` is the output's span over the PV's. `readings` are the mistakes to look for, the
    commonest first; the usual ones are worked out if they are left out. The setpoint weight is
    neither used nor estimated. Of a long record, the latest rows are used.
    """
    times = column(t, "time")
    signals = [
        column(x, name, len(times)) for x, name in ((pv, "PV"), (sp, "setpoint"), (out, "output"))
    ]
    table = np.array([times, *signals])
    table = table[:, ~np.isnan(table).any(axis=0)][:, -_MAX_ROWS:]
    if table.shape[1] < MIN_ROWS or not np.ptp(table[0]) or not np.ptp(table[1]):
        return _UNKNOWN
    table[0] = elapsed(table[0])
    if (trend := Trend.of(table, block.scan_time)) is None:
        return _UNKNOWN
    others = list(_mistakes(declared, span_ratio) if readings is None else readings)
    # A derivative that is gentler than the profile says does no harm, and is no fault.
    blocks = [block, replace(block, c=0.0)] if block.c and declared.td else [block]
    if all(_refuted(trend, trend.misfit(declared, one, filtered=True)) for one in blocks):
        return _accuse(trend, declared, block, others)
    return _confirm(trend, declared, blocks, others)


def _refuted(trend: Trend, misfit: Misfit) -> bool:
    """Whether a law leaves more than polling, and a little looseness in the block, could."""
    room = misfit.slack + _LOOSE * trend.movement
    return bool((misfit.left > room).any())


def _beats(trend: Trend, left: Floats, other: Floats) -> bool:
    """Whether a law explains a band, and far better than another does."""
    return bool(((left < _FITS * trend.movement) & (_BETTER * left < other)).any())


def _misfits(
    trend: Trend, readings: Iterable[Reading], block: Block, b: float | None = None
) -> Iterator[tuple[str, Settings, Misfit]]:
    for name, settings in readings:
        # Settings that no series block can run may well be those of an ideal one.
        runs = replace(block, series=False) if settings.ti < 4 * settings.td else block
        yield name, settings, trend.misfit(settings, runs, b=b)


def _accuse(
    trend: Trend, declared: Settings, block: Block, others: Sequence[Reading]
) -> ControllerAudit:
    """The declared law is wrong only if another explains the output. Else something adds to it."""
    own = trend.misfit(declared, block, filtered=True).left
    if declared.td and not block.c:
        kicking = trend.misfit(declared, replace(block, c=1.0))
        if _beats(trend, kicking.left, own) and not _refuted(trend, kicking):
            found = {"derivative_weight": 1.0}
            return ControllerAudit("mismatch", declared, _ON_ERROR, (), found)
    fitting = [
        (name, settings)
        for name, settings, misfit in _misfits(trend, others, block)
        if _beats(trend, misfit.left, own) and not _refuted(trend, misfit)
    ]
    estimated, left = trend.free_law()
    fitting = _best(trend, fitting, block, declared.b if block.b is None else block.b, left)
    explained = (left < np.minimum(_FITS / 2 * trend.movement, own / _BETTER))[1:].all()
    # A law of the opposite sign may be the process, seen backwards through a late reading.
    if not (fitting or (explained and estimated and estimated.kc * declared.kc > 0)):
        return replace(_UNKNOWN, refuted=True)
    names = _once(name for name, _ in fitting)
    estimated = fitting[0][1] if fitting else estimated
    runs = f"runs about {estimated}" if estimated else "does not run them"
    advice = f"Likely mistake: {', or '.join(names[:2])}. Correct the profile." if names else _CHECK
    message = f"The profile says that the settings are {declared}, but the controller {runs}."
    return ControllerAudit("mismatch", estimated, f"{message} {advice}", names)


def _best(
    trend: Trend, readings: Sequence[Reading], block: Block, b: float, least: Floats
) -> list[Reading]:
    """Those that leave hardly more than the `least` that any law does, the best first.

    A free setpoint weight lets a wrong gain fit nearly as well, so the weight `b` is tried first.
    """
    limit = _BETTER * float(np.min(least / trend.movement)) + _LOOSE / 2
    for weight in (b, None):
        fits = _misfits(trend, readings, block, weight)
        shares = [(np.min(fit.left / trend.movement), (name, one)) for name, one, fit in fits]
        # Among those that fit alike, the given order stands.
        if good := sorted((x for x in shares if x[0] < limit), key=lambda x: x[0] // (limit / 2)):
            return [reading for _, reading in good]
    return []


def _confirm(
    trend: Trend, declared: Settings, blocks: Sequence[Block], others: Sequence[Reading]
) -> ControllerAudit:
    """The declared law is right if it explains the output, and no likely mistake does as well."""
    fits = {one: trend.misfit(declared, one) for one in blocks}
    block = min(fits, key=lambda one: fits[one].left[1])
    own, b = fits[block].left, declared.b if block.b is None else block.b
    held = trend.misfit(declared, block, b=b).left
    as_good = (held < _ALIKE * own + 0.01 * trend.movement)[1:].all()
    own, weight = (held, b) if as_good else (own, None)
    derivative = _derivative(trend, declared, block)
    if fault := _louder(derivative, declared, block):
        if (own < _FITS * trend.movement).any():
            return ControllerAudit("mismatch", declared, fault, (), derivative)
        return _UNKNOWN
    scaled = [(_SCALED, replace(declared, kc=declared.kc * factor)) for factor in (0.5, 2)]
    rivals = list(_misfits(trend, [*others, *scaled], block, weight))
    unbeaten = [one for one in rivals if not _beats(trend, own, one[2].left)]
    telling = own * (own > fits[block].slack / 2 + _LOOSE / 2 * trend.movement)
    if better := [name for name, _, misfit in unbeaten if _beats(trend, misfit.left, telling)]:
        doubt = f"It looks more as if {better[0]}."
        return replace(_UNKNOWN, message=f"{_UNKNOWN.message} {doubt}", fitting=_once(better))
    if declared.ti < trend.step / 2 or not all(_alike(one, declared) for _, one, _ in unbeaten):
        return _UNKNOWN
    # So near a reading cannot be far worse. It is out once it differs by more than what is left.
    clear = own[-1] < _FITS * trend.movement[-1]
    alike = [name for name, _, fit in unbeaten if not clear or fit.left[-1] < 2**0.5 * own[-1]]
    message = f"The controller runs about {declared}, as its profile says."
    return ControllerAudit("matches", declared, message, _once(alike), derivative)


def _once(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _alike(a: Settings, b: Settings) -> bool:
    """A derivative is often too brief to be seen, so only the other terms count."""
    pairs = ((a.kc, b.kc), (a.ki, b.ki))
    return all(x == y or (x * y > 0 and max(x / y, y / x) < _ALIKE) for x, y in pairs)


def _derivative(trend: Trend, declared: Settings, block: Block) -> dict[str, float]:
    """What the record shows of the derivative of a block that runs the `declared` settings."""
    if not declared.td:
        return {}
    found = {}
    on_pv, on_error = (trend.misfit(declared, replace(block, c=c)).left for c in (0.0, 1.0))
    if _beats(trend, on_error, on_pv):
        found["derivative_weight"] = 1.0
    elif _beats(trend, on_pv, on_error) and block.derivative_lag(declared) > trend.step / 2:
        found["derivative_weight"] = 0.0  # behind a faster filter, a kick is over unseen
    if (gain := trend.noise_gain()) and gain > 2 * abs(declared.kc):
        found["filter_ratio"] = float(f"{gain / abs(declared.kc) - 1:.2g}")
    return found


def _louder(found: dict[str, float], declared: Settings, block: Block) -> str:
    lag = block.derivative_lag(declared)
    if lag and (ratio := found.get("filter_ratio", 0)) + 1 > _LOUDER * (declared.td / lag + 1):
        return (
            f"The controller's derivative passes noise as a filter of Td/{ratio:g} would, and the "
            f"profile says Td/{declared.td / lag:.2g}. If it has no filter, give its scan_time and "
            "filter_scans = 0.5."
        )
    return ""


def _mistakes(declared: Settings, span_ratio: float) -> Iterator[Reading]:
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
