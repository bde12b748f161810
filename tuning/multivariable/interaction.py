"""How strongly a plant's loops interact, and which output should serve which PV."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np

from ..documents import json_safe
from ..models import Floats, PlantMatrix
from .decoupler import AnyDecoupler
from .paths import Paths
from .scaling import balance

_SINGULAR = 1e6
"""A relative gain beyond this is rounding error: the gain matrix has no inverse."""


@dataclass(frozen=True)
class Interaction:
    """Steady-state measures. One that does not exist is not finite (null in JSON)."""

    gains: tuple[tuple[float, ...], ...]
    """Static gains; in the row of a PV that integrates, velocity gains."""
    rga: tuple[tuple[float, ...], ...]
    """The relative gain array (Bristol 1966)."""
    niederlinski: float
    """The index of the present pairing. Below zero, no integral control of it has integrity."""
    singular_values: tuple[float, ...]
    """Those of `gains`, in engineering units."""
    condition_number: float
    scaled_condition_number: float
    """The condition number with rows and columns balanced, which does not depend on units."""
    pairing: tuple[int, ...] | None
    """For each PV the best output, numbered from zero. None if no pairing has integrity."""
    advice: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return dict(json_safe(asdict(self)))


def analyse(plant: PlantMatrix, decoupler: AnyDecoupler | None = None) -> Interaction:
    """The interaction that the controllers see, through `decoupler` if there is one."""
    paths = Paths(plant, decoupler)
    gains = np.array([[g.gain * (g.integrators == _order(row)) for g in row] for row in plant])
    if decoupler:
        gains = gains @ decoupler.response(0.0).real
    # The limit at low frequency serves integrating and self-regulating paths alike.
    slow = paths.slow if any(map(_order, plant)) else gains
    balanced = slow / np.outer(*balance(np.abs(slow)))
    scaled_condition = float(np.linalg.cond(balanced))
    regular = scaled_condition < _SINGULAR
    rga = balanced * np.linalg.inv(balanced).T if regular else np.full(slow.shape, math.nan)
    rga = np.round(rga, 6) + 0.0
    pairing = _best_pairing(balanced, rga) if regular else None
    return Interaction(
        gains=tuple(map(tuple, gains.tolist())),
        rga=tuple(map(tuple, rga.tolist())),
        niederlinski=_niederlinski(balanced),
        singular_values=tuple(np.linalg.svd(gains, compute_uv=False).tolist()),
        condition_number=float(np.linalg.cond(gains)),
        scaled_condition_number=scaled_condition,
        pairing=pairing,
        advice=tuple(_advice(balanced, rga, pairing)),
    )


def _order(row: tuple[Any, ...]) -> int:
    return max((g.integrators for g in row if any(g.num)), default=0)


def _niederlinski(gains: Floats) -> float:
    diagonal = np.prod(np.diag(gains))
    return float(np.linalg.det(gains) / diagonal) if diagonal else math.nan


def _allows_integrity(gains: Floats) -> bool:
    """Whether every subset of the loops has a positive Niederlinski index."""
    loops = range(len(gains))
    subsets = (subset for count in loops for subset in combinations(loops, count + 1))
    return all(_niederlinski(gains[np.ix_(subset, subset)]) > 0 for subset in subsets)


def _best_pairing(gains: Floats, rga: Floats) -> tuple[int, ...] | None:
    """Of the pairings that allow integrity, the one whose relative gains are nearest to one."""
    sound = [order for order in permutations(range(len(rga))) if _allows_integrity(gains[:, order])]

    def distance(order: tuple[int, ...]) -> float:
        return round(float(np.abs(rga[:, order] - np.eye(len(rga))).sum()), 4)

    return min(sound, key=distance, default=None)


def _advice(gains: Floats, rga: Floats, pairing: tuple[int, ...] | None) -> list[str]:
    if np.isnan(rga).any():
        return [
            "The outputs cannot move these PVs independently, so no settings can hold them all. "
            "Choose other outputs, or control fewer PVs."
        ]
    advice, paired = [], np.diag(rga)
    if not _allows_integrity(gains):
        advice.append(
            "With this pairing a loop's gain vanishes or changes sign when others go to manual, "
            "so no settings with integral action keep integrity."
        )
    if pairing is None:
        advice.append("No other pairing keeps integrity either.")
    elif pairing != tuple(range(len(rga))):
        pairs = ", ".join(f"PV {pv} with output {out + 1}" for pv, out in enumerate(pairing, 1))
        advice.append(f"The relative gains favour another pairing: {pairs}.")
    else:
        advice.append("The present pairing is the best one.")
    if paired.max() > 10:
        advice.append(
            f"A relative gain of {paired.max():.3g} means that the loops fight each other, and "
            "that small model errors matter. Expect slow control, and do not trust a decoupler."
        )
    elif np.abs(paired - 1).max() > 0.25:
        advice.append("The loops interact strongly: settings found one loop at a time may ring.")
    else:
        advice.append("At steady state the loops hardly change each other's gain.")
    return advice
