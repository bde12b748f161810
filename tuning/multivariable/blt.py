"""Biggest log modulus tuning (Luyben 1986): Ziegler-Nichols PI, detuned by one common factor."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..errors import InputError, Refusal
from ..evaluate import UltimatePoint, ultimate_point
from ..models import PlantMatrix, Settings
from .closed_loop import ClosedLoop
from .decoupler import AnyDecoupler
from .evaluation import log_modulus
from .paths import Paths

_FACTORS = [1.25**power for power in range(18, -1, -1)]


@dataclass(frozen=True)
class Blt:
    """`log_modulus` is in dB, and `ultimate` holds each loop's point with the others in manual."""

    settings: tuple[Settings, ...]
    factor: float
    log_modulus: float
    ultimate: tuple[UltimatePoint, ...]


def blt(
    plant: PlantMatrix, factor: float | None = None, *, decoupler: AnyDecoupler | None = None
) -> Blt:
    """Kc = Ku/(2.2 F) and Ti = F Tu/1.2. By default F puts the log modulus at 2 dB a loop."""
    if factor is not None and not 0 < factor < math.inf:
        raise InputError(f"The detuning factor is {factor}. Give a number above zero.")
    paths = Paths(plant, decoupler)
    points = tuple(ultimate_point(paths.main(k)) for k in range(paths.size))

    def detuned(by: float) -> Blt:
        settings = tuple(Settings(p.gain / (2.2 * by), by * p.period / 1.2) for p in points)
        return Blt(settings, by, log_modulus(ClosedLoop.of(paths, settings)), points)

    if factor is not None:
        return detuned(factor)
    # From the calm side, because the log modulus need not fall steadily with F.
    target, calm = 2.0 * paths.size, None
    for brisk in _FACTORS:
        if (trial := detuned(brisk)).log_modulus <= target:
            calm = trial
        elif calm:
            break
    if calm is None:
        raise Refusal(
            f"No common detuning is stable with a log modulus of {target:g} dB. "
            "Check the pairing, or use the optimal rule."
        )
    while calm.factor > 1.0002 * brisk:
        if (trial := detuned(math.sqrt(calm.factor * brisk))).log_modulus <= target:
            calm = trial
        else:
            brisk = trial.factor
    return calm
