"""Tuning maps (Litt and Smith 1991): how one PV responds as each proportional gain is swept.

Cell (i, j) sweeps the gain from the error of PV j to output i; all else stays as it is. Gains
act on setpoint less PV, so they have the opposite sign to the paper's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, Refusal
from ..models import Block, Complexes, Floats, PlantMatrix, Settings
from .closed_loop import ClosedLoop
from .decoupler import AnyDecoupler
from .matrices import inverse, product
from .paths import Paths, on_axis
from .responses import pv_transfer, settling_time, timeline
from .scaling import default_scales, pv_scales

_OFFSETS = (-2.0, -1.25, -0.5, 0.0, 0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Scenario:
    """Steps made together: one size for each setpoint, and one for each plant input."""

    name: str
    setpoints: tuple[float, ...]
    loads: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class MapCurve:
    """The watched PV less its setpoint, for one value of a gain. It ends early if it diverges."""

    gain: float
    nominal: bool
    t: Floats
    error: Floats
    iae: float
    """Over the map's duration; infinite when the group is unstable."""
    stable: bool
    hidden: bool
    """The group is unstable, yet this curve shows nothing of it."""


@dataclass(frozen=True)
class MapCell:
    curves: tuple[MapCurve, ...]
    stable_range: tuple[float, float]
    """How far the gain may move alone. An end is infinite where nothing limits it."""
    responds: bool
    """Whether this gain changes the watched PV in this scenario at all."""


@dataclass(frozen=True)
class TuningMap:
    scenario: Scenario
    watched: int
    cells: tuple[tuple[MapCell, ...], ...]


def map_scenarios(plant: PlantMatrix) -> tuple[Scenario, ...]:
    """Setpoint steps in the last loop, the last two, and so on; then a load that raises each PV.

    On the three tanks these are the paper's four: that load equals a step in the inflow.
    """
    size = len(plant)
    none = (0.0,) * size
    steps = [
        Scenario(
            "setpoint " + " + ".join(str(k + 1) for k in range(first, size)),
            none[:first] + (1.0,) * (size - first),
            none,
        )
        for first in reversed(range(size))
    ]
    loads = tuple(math.copysign(1, plant[k][k].gain) for k in range(size))
    return (*steps, Scenario("load", none, loads))


def tuning_maps(
    plant: PlantMatrix,
    settings: Sequence[Settings],
    blocks: Sequence[Block] | None = None,
    decoupler: AnyDecoupler | None = None,
    *,
    scenarios: Sequence[Scenario] | None = None,
    watched: int | None = None,
    offsets: Sequence[float] = _OFFSETS,
    scales: Sequence[float] | None = None,
    duration: float | None = None,
) -> tuple[TuningMap, ...]:
    """A map for each scenario, of the PV numbered `watched` from zero (by default the last).

    Each gain moves by `offsets` times the kc of its output's loop, allowing for the PVs' `scales`.
    """
    group = ClosedLoop.of(Paths(plant, decoupler), settings, blocks)
    size = len(plant)
    scenarios = map_scenarios(plant) if scenarios is None else scenarios
    watched = size - 1 if watched is None else watched
    if not 0 <= watched < size or any(
        (len(one.setpoints), len(one.loads)) != (size, size) for one in scenarios
    ):
        raise InputError(
            f"Watch one of the {size} PVs, and give each scenario {size} of each step."
        )
    if len(group.automatic) < size or not group.stable:
        raise Refusal("A map starts from stable settings with every loop in automatic. Tune first.")
    steps = np.array([one.setpoints + one.loads for one in scenarios], dtype=float).T
    view = _View(group, watched, steps, duration or 1.5 * settling_time(group))
    scale = pv_scales(plant, scales)
    grid = [
        [
            view.cells(i, j, [k * settings[i].kc * scale[i] / scale[j] for k in offsets])
            for j in range(size)
        ]
        for i in range(size)
    ]
    return tuple(
        TuningMap(scenario, watched, tuple(tuple(cells[k] for cells in row) for row in grid))
        for k, scenario in enumerate(scenarios)
    )


def stable_range(group: ClosedLoop, row: int, column: int) -> tuple[float, float]:
    """The values of one gain that keep a stable group stable.

    A change d multiplies det(I + L) by 1 + d h, with h = (S Q)[column, row]. So poles cross the
    axis at d = -1/h, wherever h is real.
    """
    from scipy.optimize import brentq

    def path(w: Floats) -> Complexes:
        s = on_axis(w)
        q = group.paths.at(s)
        sensitivity = inverse(np.eye(group.paths.size) + product(q, group.controller(s)))
        return product(sensitivity, q)[:, column, row]

    w, h = group.sweep.w, path(group.sweep.w)
    nominal = group.settings[row].kc * (row == column)
    scales = default_scales(group.paths.plant)
    if np.abs(h * group.settings[row].kc).max() * scales[row] / scales[column] < 1e-9:
        return -math.inf, math.inf
    crossings = np.flatnonzero(h.imag[1:] * h.imag[:-1] <= 0)
    crossings = crossings[np.argsort(np.abs(h[crossings]))[-8:]]
    roots = [brentq(lambda x: path(np.array([x]))[0].imag, w[k], w[k + 1]) for k in crossings]
    ends = [value for value in h[[0, -1]] if abs(value.imag) < 0.1 * abs(value.real)]
    real = np.real([*path(np.array(roots)), *ends])
    changes = -1 / real[np.abs(real) > 1e-3 * np.abs(h).max()]
    below, above = changes[changes < 0], changes[changes > 0]
    return nominal + float(below.max(initial=-math.inf)), nominal + float(
        above.min(initial=math.inf)
    )


@dataclass(frozen=True, eq=False)
class _View:
    """One PV of a group under every scenario. `steps` has a column for each scenario."""

    group: ClosedLoop
    watched: int
    steps: Floats
    duration: float

    def cells(self, row: int, column: int, changes: Sequence[float]) -> list[MapCell]:
        """One gain's cell in each scenario's map."""
        limits = stable_range(self.group, row, column)
        nominal = self.group.settings[row].kc * (row == column)
        responds = self._responds(row, column, max(changes, key=abs))
        plain = self._errors(self.group)
        curves: list[list[MapCurve]] = [[] for _ in responds]
        for change in sorted(changes):
            group = self._changed(row, column, change)
            moved = self._errors(group) if change and responds.any() else plain
            for k, shows in enumerate(responds):
                t, error = moved if shows else plain
                iae = float(np.trapezoid(np.abs(error[:, k]), t)) if group.stable else math.inf
                hidden = not group.stable and not shows
                curves[k].append(
                    MapCurve(
                        nominal + change, not change, t, error[:, k], iae, group.stable, hidden
                    )
                )
        return [MapCell(tuple(c), limits, bool(r)) for c, r in zip(curves, responds, strict=True)]

    def _changed(self, row: int, column: int, change: float) -> ClosedLoop:
        extra = np.zeros((self.group.paths.size,) * 2)
        extra[row, column] = change
        return replace(self.group, extra=extra)

    def _transfer(self, group: ClosedLoop, s: Complexes) -> Complexes:
        return np.asarray(pv_transfer(group, s)[:, self.watched] @ self.steps)

    def _errors(self, group: ClosedLoop) -> tuple[Floats, Floats]:
        line = timeline(group, self.duration, points=256)
        return line.t, line.steps(self._transfer(group, line.s)) - self.steps[self.watched]

    def _responds(self, row: int, column: int, change: float) -> Floats:
        s = (1 + 2j) * np.geomspace(1, 100, 5) / self.duration
        before, after = (
            self._transfer(g, s) for g in (self.group, self._changed(row, column, change))
        )
        return np.asarray(np.abs(after - before).max(axis=0) > 1e-9 * np.abs(before).max())
