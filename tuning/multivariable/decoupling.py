"""Decouplers that make a 2x2 plant diagonal (Tavakoli 2005, eq. 3.44-3.48, 6.1 and App. B)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..errors import Refusal
from ..models import Floats, Plant, PlantMatrix
from .decoupler import NO_MIXING, Decoupler, ExactDecoupler, LeadLag, Mixing, as_mixing
from .paths import Paths, on_axis
from .rational import quotient, total
from .scaling import condition_scaling

_MOST_LEAD = 10.0
"""The largest ratio of lead to lag in a fitted element, which is its gain for noise."""


@dataclass(frozen=True)
class Decoupling:
    """`case` 1 inverts the diagonal, 2 the other two elements, and 3 needed new mixing gains."""

    case: int
    decoupler: ExactDecoupler


def decouple(plant: PlantMatrix, mixing: Mixing = NO_MIXING) -> Decoupling:
    """A stable, causal decoupler behind `mixing`, or behind new mixing gains if there is none."""
    require_pair(plant)
    mixed = mix(plant, mixing)
    for case in (1, 2):
        if dynamics := _elements(mixed, case):
            return Decoupling(case, ExactDecoupler(mixing, dynamics))
    mixing = assign_zeros(plant)
    if dynamics := _elements(mix(plant, mixing), 1):
        return Decoupling(3, ExactDecoupler(mixing, dynamics))
    raise Refusal("This model has no stable dynamic decoupler. Use a static one, or none.")


def require_pair(plant: PlantMatrix) -> None:
    if len(plant) != 2:
        raise Refusal(f"Decoupled designs are for two loops, and this group has {len(plant)}.")


def mix(plant: PlantMatrix, mixing: Mixing) -> PlantMatrix:
    """plant x mixing, which is exact where the elements of a row have the same delay."""
    columns = list(zip(*mixing, strict=True))
    return tuple(tuple(_blend(row, column) for column in columns) for row in plant)


def assign_zeros(plant: PlantMatrix) -> Mixing:
    """Mixing gains that leave no right-half-plane zero on the diagonal.

    Column k shapes only the main path of PV k, so each is a search over one angle. The best pair
    keeps both main paths strong at every frequency, and its columns well apart.
    """
    w = _band(plant)
    inputs = np.array(condition_scaling(plant, w).inputs)
    angles = np.radians(np.arange(-90, 90, 2.5))
    directions = np.round([np.cos(angles), np.sin(angles)], 12).T
    g = Paths(plant).at(on_axis(w)) * inputs
    strength = (np.abs(g @ directions.T) / np.linalg.norm(g, axis=2, keepdims=True)).min(axis=0)
    for k, angle in product(range(2), range(len(angles))):
        if (_blend(plant[k], tuple(directions[angle] * inputs)).zeros.real >= 0).any():
            strength[k, angle] = 0.0
    merit = np.outer(*strength) * np.abs(np.sin(angles[:, None] - angles))
    if not merit.max() > 1e-6:
        raise Refusal(
            "No mixing of the two outputs frees both main paths of right-half-plane zeros. "
            "Use a static decoupler, or none."
        )
    mixing = (directions[list(np.unravel_index(merit.argmax(), merit.shape))] * inputs).T
    return as_mixing(mixing * condition_scaling(mix(plant, as_mixing(mixing)), w).inputs)


def static_decoupler(plant: PlantMatrix, mixing: Mixing = NO_MIXING) -> Decoupler:
    """[1, -G12/G11; -G21/G22, 1] at steady state, behind `mixing`."""
    require_pair(plant)
    slow = Paths(plant, Decoupler(mixing)).slow
    slower = Paths(plant, Decoupler(mixing)).at(np.array([1e-9 * _band(plant)[0] + 0j]))[0].real
    with np.errstate(divide="ignore", invalid="ignore"):
        gains, limit = (-q / np.diag(q)[:, None] for q in (slow, slower))
    if not np.isfinite(limit).all() or (np.abs(limit) > 2 * np.abs(gains)).any():
        raise Refusal("A loop's own output cannot offset the other's at steady state. Swap them.")
    limit[np.abs(limit) < np.abs(gains) / 2] = 0.0
    one = LeadLag()
    return Decoupler(mixing, ((one, LeadLag(limit[0, 1])), (LeadLag(limit[1, 0]), one)))


def as_lead_lags(exact: ExactDecoupler, plant: PlantMatrix) -> Decoupler:
    """The nearest decoupler that tags can hold. Static gains are kept exactly."""
    w = _band(plant)
    elements = tuple(tuple(_lead_lag(element, w) for element in row) for row in exact.dynamics)
    return Decoupler(exact.mixing, elements)


def simplest(exact: ExactDecoupler, plant: PlantMatrix) -> Decoupler | ExactDecoupler:
    """The same decoupler, in the form of tags where that loses nothing."""
    fits = all(len(one.den) <= 2 and _holdable(one) for row in exact.dynamics for one in row)
    return as_lead_lags(exact, plant) if fits else exact


def _elements(g: PlantMatrix, case: int) -> PlantMatrix | None:
    """Column k cancels its effect on the other PV. A delay on the whole column makes it causal."""
    columns = []
    for k in range(2):
        lead = k if case == 1 else 1 - k
        cause, cure = g[1 - k][lead], g[1 - k][1 - lead]
        gap = cause.delay - cure.delay if any(cause.num) else 0.0
        cancel = quotient(cause.scaled(-1), cure, max(gap, 0.0))
        if cancel is None:
            return None
        direct = Plant([1.0], [1.0], max(0.0, -gap))
        columns.append((direct, cancel) if lead == 0 else (cancel, direct))
    return tuple(zip(*columns, strict=True))


def _blend(row: tuple[Plant, ...], gains: tuple[float, ...]) -> Plant:
    return total(element.scaled(gain) for element, gain in zip(row, gains, strict=True))


def _band(plant: PlantMatrix) -> Floats:
    """Where feedback can act: around the plant's lags, and below its dead times."""
    paths = Paths(plant)
    high = 3 * np.exp(np.median(np.log(paths.corners)))
    if delay := np.diag(paths.plant_at.delays).max():
        high = min(high, 1 / delay)
    return np.geomspace(min(paths.corners[0] / 3, high / 30), high, 40)


def _holdable(element: Plant) -> bool:
    return bool(element.gain) or not any(element.num)


def _lead_lag(element: Plant, w: Floats) -> LeadLag:
    from scipy.optimize import least_squares

    if not element.gain:
        return LeadLag(0.0)
    if len(element.den) <= 2:
        lead, lag = (p[0] / p[1] if len(p) == 2 else 0.0 for p in (element.num, element.den))
        return LeadLag(element.gain, lead, lag, element.delay)
    target, unit = element.response(w), 1 / w[-1]

    def build(x: Floats) -> LeadLag:
        lag = unit * np.exp(x[1])
        return LeadLag(element.gain, x[0] * lag, lag, unit * x[2])

    def misfit(x: Floats) -> Floats:
        miss = (build(x).response(w) - target) / np.maximum(np.abs(target), abs(element.gain))
        return np.concatenate([miss.real, miss.imag])

    bounds = ([0, -3, 0], [_MOST_LEAD, 8, np.inf])
    starts = ([1.0, lag, element.delay / unit + 1e-3] for lag in (-1.0, 1.0, 3.0))
    fits = [least_squares(misfit, start, bounds=bounds, max_nfev=40) for start in starts]
    best = min(fits, key=lambda fit: fit.cost)
    return build(np.where(best.active_mask == -1, bounds[0], best.x))
