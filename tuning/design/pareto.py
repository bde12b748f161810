"""The settings that cannot be bettered in every way at once (Tavakoli 2005, sec. 5.5)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, Refusal
from ..evaluate import margins, peak_sensitivities
from ..evaluate.loop import STANDARD_BLOCK
from ..evaluate.simulation import step_costs
from ..models import Block, Plant, Settings
from .comparison import recommend
from .requirements import Requirements

OBJECTIVES = ("load_iae", "setpoint_iae", "ms", "mt", "total_variation")
_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class ParetoPoint:
    """`total_variation` is the output's travel after a unit load."""

    settings: Settings
    load_iae: float
    setpoint_iae: float
    ms: float
    mt: float
    total_variation: float

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "settings": self.settings.to_dict()}


@dataclass(frozen=True)
class ParetoFront:
    """Points in order of rising Ms."""

    points: tuple[ParetoPoint, ...]

    def choose(
        self,
        minimise: str = "load_iae",
        *,
        load_iae: float = np.inf,
        setpoint_iae: float = np.inf,
        ms: float = np.inf,
        mt: float = np.inf,
        total_variation: float = np.inf,
    ) -> ParetoPoint:
        """The best point on one objective among those within the upper limits."""
        if minimise not in OBJECTIVES:
            raise InputError(f"There is no objective {minimise!r}. Use {', '.join(OBJECTIVES)}.")
        limits = dict(
            zip(OBJECTIVES, (load_iae, setpoint_iae, ms, mt, total_variation), strict=True)
        )
        within = self.points
        for name, limit in limits.items():
            best = min(getattr(point, name) for point in within)
            if best > limit:
                raise Refusal(f"No settings meet all those limits. Raise {name} to {best:.4g}.")
            within = tuple(point for point in within if getattr(point, name) <= limit)
        return min(within, key=lambda point: getattr(point, minimise))

    def to_dict(self) -> dict[str, Any]:
        return {"points": [point.to_dict() for point in self.points]}


def pareto_front(
    plant: Plant,
    around: Settings | None = None,
    block: Block = STANDARD_BLOCK,
    *,
    max_ms: float = 2.5,
) -> ParetoFront:
    """Search Kc and Ti near `around`, keeping its Td; then give each point its best b.

    By default the search is around the recommended PI.
    """
    if around is None:
        comparison = recommend(plant, Requirements("pi", ms=min(max_ms, 1.6), block=block))
        if comparison.recommended is None:
            raise Refusal(comparison.reason)
        around = comparison.recommended.settings
    if not around.ki:
        raise InputError("The front needs settings with integral action to search around.")
    trials = [
        replace(around, kc=around.kc * gain, ti=around.ti * time)
        for gain in 2 ** np.linspace(-2, 1.25, 27)
        for time in 2 ** np.linspace(-1.5, 2.5, 25)
        if not block.series or around.ti * time >= 4 * around.td
    ]
    peaks = peak_sensitivities(plant, trials, block)
    trials = [one for one, ms in zip(trials, peaks, strict=True) if ms <= max_ms]
    if not trials:
        raise Refusal(f"No settings near {around} are within Ms {max_ms:g}. Raise max_ms.")
    points = _measure(plant, trials, block)
    # Rounded, so that the simulation's own error keeps no point on the front.
    scores = np.log([[getattr(point, name) for name in OBJECTIVES] for point in points]).round(3)
    kept = [
        point
        for point, own in zip(points, scores, strict=True)
        if not ((scores <= own).all(axis=1) & (scores < own).any(axis=1)).any()
    ]
    return ParetoFront(tuple(sorted(kept, key=lambda point: point.ms)))


def _measure(plant: Plant, trials: list[Settings], block: Block) -> list[ParetoPoint]:
    weights = _WEIGHTS if block.b is None else (block.b,)
    load, travel = step_costs(plant, trials, block)
    weighted = [[replace(one, b=b) for one in trials] for b in weights]
    tracking = np.array([step_costs(plant, row, block, setpoint=True)[0] for row in weighted])
    points = []
    for at, best in enumerate(tracking.argmin(axis=0)):
        found = margins(plant, trials[at], block)
        figures = load[at], tracking[best, at], found.ms, found.mt, travel[at]
        points.append(ParetoPoint(weighted[best][at], *map(float, figures)))
    return points
