"""Bringing a rule's settings inside the requirements: by its knob, or by backing off."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..errors import Refusal
from ..models import Settings
from .candidate import Examiner

Path: TypeAlias = Callable[[float], Settings]
"""Settings as a function of a positive knob."""

_BACK_OFF = (1.0, 1.003, 1.02, 1.1, *np.geomspace(1.25, 1000, 19))


def first_acceptable(
    examiner: Examiner, path: Path, stops: Iterable[float]
) -> tuple[float, Settings] | None:
    """The first point along the stops, or between two, whose stored settings meet the limits."""
    stops = tuple(stops)

    @cache
    def stored(knob: float) -> Settings | None:
        try:
            settings = examiner.stored(_within_reach(examiner, path(knob)))
        except Refusal:
            return None
        return settings if settings.ki else None

    def passes(knob: float) -> bool:
        return (settings := stored(knob)) is not None and examiner.passes(settings)

    while (knob := edge(passes, stops)) is not None and (settings := stored(knob)):
        if not examiner.learn(settings):
            return knob, settings
    return None


def edge(
    passes: Callable[[float], bool], stops: Iterable[float], tolerance: float = 0.004
) -> float | None:
    """The first stop that passes, moved back towards the one before as far as still passes."""
    failed = None
    for stop in stops:
        if passes(stop):
            while failed is not None and abs(math.log(stop / failed)) > tolerance:
                middle = math.sqrt(stop * failed)
                stop, failed = (middle, failed) if passes(middle) else (stop, middle)
            return float(stop)
        failed = stop
    return None


def back_off(examiner: Examiner, settings: Settings) -> tuple[Settings, bool] | None:
    """The nearest acceptable settings, and whether they had to be changed.

    The gain is lowered. On an integrating process that alone makes the loop swing, so Ti is then
    lengthened with it; Ti alone serves where bounds or rounding hold the gain.
    """
    found: list[Settings] = []
    for gain, time in ((1, 0), (1, 1), (0, 1), (1, 3)):

        def path(factor: float, gain: int = gain, time: int = time) -> Settings:
            return replace(settings, kc=settings.kc / factor**gain, ti=settings.ti * factor**time)

        # No use going on once the integral gain is below what is already in hand.
        enough = max((abs(one.ki) for one in found), default=0.0) / 1.5
        stops = [f for f in _BACK_OFF if abs(settings.ki) / f ** (gain + time) >= enough]
        if point := first_acceptable(examiner, path, stops):
            if point[0] == 1:
                reachable = _within_reach(examiner, settings)
                return point[1], replace(reachable, b=settings.b) != settings
            if not found and point[0] < 2 and not examiner.requirements.rounding:
                return point[1], True
            found.append(point[1])
    return (max(found, key=lambda one: abs(one.ki)), True) if found else None


def _within_reach(examiner: Examiner, settings: Settings) -> Settings:
    """The nearest settings that the bounds, and a series block, allow."""
    needs = examiner.requirements

    def bounded(name: str, value: float) -> float:
        low, high = needs.range_of(name)
        return min(max(value, low), high)

    ti = bounded("ti", settings.ti)
    td = min(settings.td, ti / 4) if needs.block.series else settings.td
    kc = math.copysign(bounded("kc", abs(settings.kc)), settings.kc)
    return Settings(kc, ti, bounded("td", td) if td else 0.0, min(settings.b, 1.0))
