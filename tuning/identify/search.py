"""Finding a shape's best point: a scan over every dead time, then Levenberg-Marquardt."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from ..models import Floats, Plant
from .correlator import Correlator
from .noise import noise_level, patterned
from .problem import Problem, Trial, regress
from .structures import LOGARITHMIC, NUMERATOR, Shape

_FEW_ROWS, _GRID, _REACH = 5, 1024, 128
_DELAYS = 16
_DAMPINGS = (0.2, 0.7, 2.0, 6.0)
_LEADS = (-1.5, -0.4, 0.5, 3.0)  # the zero's time over the lag


@dataclass(frozen=True, eq=False)
class Solution:
    """A shape at its best point on one problem."""

    problem: Problem
    shape: Shape
    point: Floats

    @cached_property
    def columns(self) -> Floats:
        """The signals that `terms` multiply, at the record's times."""
        return np.asarray(
            self.problem.columns(self.shape, self.point[None], self.problem.record.t)[0]
        )

    @cached_property
    def trial(self) -> Trial:
        return self.problem.combine(self.columns[None])

    @property
    def cost(self) -> float:
        return float(self.trial.costs[0])

    @property
    def terms(self) -> Floats:
        return np.asarray(self.trial.terms[0])

    @property
    def gain(self) -> float:
        return float(self.terms[0])

    @property
    def residual(self) -> Floats:
        return self.trial.residuals[0, : len(self.problem.record.t)]

    @property
    def variance(self) -> float:
        return self.problem.variance(self.shape, self.cost)

    @property
    def evidence(self) -> float:
        """The squared signal-to-noise ratio of the response to the input."""
        if "gain" in self.problem.fixed:
            return float(self.problem.target @ self.problem.target - self.cost) / self.variance
        return self.gain**2 / float(self.trial.gain_spread[0]) / self.variance

    @cached_property
    def plant(self) -> Plant:
        return self.shape.plant(self.point, self.gain, self.problem.min_delay)

    @cached_property
    def tangents(self) -> Floats:
        """How the model's output changes with each linear term, then each free parameter."""
        problem, shape = self.problem, self.shape
        low, high = problem.bounds(shape)
        nudges, free = problem.nudges(shape), (low < self.point) & (self.point < high)
        points = np.vstack([self.point, (self.point + np.diag(nudges))[free]])
        columns = problem.columns(shape, points, problem.record.t)
        slopes = self.terms @ (columns[1:] - columns[0]) / nudges[free, None]
        return np.vstack([columns[0], slopes])

    @property
    def response(self) -> Floats:
        """The part of the PV that the input explains."""
        return np.asarray(self.gain * self.columns[0])

    def on(self, problem: Problem) -> Solution:
        """The nearest optimum of another problem."""
        return refine(problem, self.shape, self.point[None])


def solve(problem: Problem, shapes: list[Shape]) -> list[Solution]:
    """Each shape's best point, with no first guess. The problem must have no colour."""
    scans = _scans(problem)
    found: list[Solution] = []
    for shape in sorted(shapes, key=lambda shape: len(shape.names)):
        # The richest shapes are slow, and have nothing to add once only noise is left.
        if len(shape.names) > 3 and len(found) > 1 and _is_noise(min(found, key=lambda s: s.cost)):
            break
        found.append(refine(problem, shape, _starts(problem, shape, scans)))
    return found


def _is_noise(solution: Solution) -> bool:
    residual = solution.residual
    return not patterned(residual) and float(np.std(residual)) < 2 * noise_level(residual)


def refine(problem: Problem, shape: Shape, starts: Floats) -> Solution:
    points, costs = descend(problem, shape, starts, race=True)
    return Solution(problem, shape, points[costs.argmin()])


def descend(
    problem: Problem,
    shape: Shape,
    starts: Floats,
    pinned: NDArray[np.bool_] | None = None,
    *,
    race: bool = False,
    rounds: int = 30,
) -> tuple[Floats, Floats]:
    """Bounded Levenberg-Marquardt from each start. In a `race`, stragglers are given up."""
    low, high = problem.bounds(shape)
    points = np.clip(starts, low, high)
    stuck = low == high if pinned is None else pinned | (low == high)
    costs, slopes, curvatures = linearise(problem, shape, points)
    caution = np.full(len(points), 1e-4)
    alive = np.ones(len(points), bool)
    for _ in range(rounds):
        free = ~(stuck | np.where(slopes > 0, points <= low, points >= high))
        steps = damped_steps(slopes * free, curvatures * free[:, None] * free[..., None], caution)
        hoped = -np.einsum("ij,ij->i", steps, slopes)
        alive &= hoped > 0.02 * problem.variance(shape, costs.min())
        if race:
            alive &= costs - 4 * hoped <= costs.min()
        if not alive.any():
            break
        which = np.flatnonzero(alive)
        moved = np.clip(points[which] + _shortened(shape, steps[which]), low, high)
        cost, slope, curvature = linearise(problem, shape, moved)
        better = cost < costs[which]
        caution[which] = np.where(better, caution[which] / 8, caution[which] * 10 + 1e-3)
        won = which[better]
        points[won], costs[won] = moved[better], cost[better]
        slopes[won], curvatures[won] = slope[better], curvature[better]
    return points, costs


def linearise(problem: Problem, shape: Shape, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The cost at each point, with half its gradient and half its Gauss-Newton curvature."""
    count, size = points.shape
    nudges = problem.nudges(shape)
    probes = points[:, None] + np.eye(size + 1, size, k=-1) * nudges
    rows = problem.evaluate(shape, probes.reshape(-1, size)).residuals.reshape(count, size + 1, -1)
    rows[:, 1:] -= rows[:, :1]
    gram = rows @ rows.transpose(0, 2, 1)
    return gram[:, 0, 0], gram[:, 0, 1:] / nudges, gram[:, 1:, 1:] / nudges / nudges[:, None]


def damped_steps(slopes: Floats, curvatures: Floats, caution: Floats) -> Floats:
    """Gauss-Newton steps, shortened by Marquardt's (1963) `caution`."""
    ridge = np.eye(slopes.shape[1]) * ((caution[:, None, None] + 1e-10) * curvatures + 1e-200)
    return np.asarray(-np.linalg.solve(curvatures + ridge, slopes[..., None])[..., 0])


def _shortened(shape: Shape, steps: Floats) -> Floats:
    """No lag or damping changes more than fourfold in one step."""
    logarithms = sum(name in LOGARITHMIC for name in shape.names)
    longest = np.abs(steps[:, :logarithms]).max(axis=1, initial=1.4, keepdims=True)
    return np.asarray(steps * 1.4 / longest)


def _scans(problem: Problem) -> list[Correlator]:
    """Each row of the basis adds to the cost. With many, delays are tried more coarsely."""
    record = problem.record
    scan = partial(Correlator, record, problem.basis, problem.target)
    if len(problem.basis) <= _FEW_ROWS or record.duration < _GRID * record.step:
        return [scan()]
    return [scan(grid=_GRID - 1, reach=_REACH), scan(grid=_REACH - 1)]


def _starts(problem: Problem, shape: Shape, scans: list[Correlator]) -> Floats:
    """The best few points of a coarse grid, each at its own best delay."""
    if shape.unstable:  # the scan cannot allow for its free response
        return tried_starts(problem, shape, 4)
    low, high = problem.bounds(shape)
    grid = coarse_grid(problem, shape)
    grid[:, :-1] = np.clip(grid[:, :-1], low[:-1], high[:-1])
    found, tried = [], np.zeros(0)
    for scan in scans:
        beyond = scan.delays > tried.max(initial=-1.0)
        found.append(scan.gains(shape.respond(grid, problem.record.moves, scan.times))[:, beyond])
        tried = np.append(tried, scan.delays[beyond])
    first, last = tried.searchsorted(low[-1], "right") - 1, tried.searchsorted(high[-1])
    gains = np.hstack(found)[:, first : last + 1]
    grid[:, -1] = tried[first + gains.argmax(axis=1)] + 0.01 * scans[0].step
    starts = grid[np.argsort(-gains.max(axis=1))[: len(shape.names)]]
    if "zero" not in shape.names:
        return starts
    early = starts.copy()  # an inverse response passes for dead time, so try none as well
    early[:, -1] = low[-1]
    return np.vstack([starts, _with_best_numerator(problem, shape, np.vstack([starts, early]))])


def tried_starts(problem: Problem, shape: Shape, count: int) -> Floats:
    """The best points of a coarse grid of parameters and delays, each tried in full."""
    record, grid = problem.record, coarse_grid(problem, shape)
    delays = np.geomspace(record.step / 2, max(record.duration / 3, record.step), _DELAYS)
    points = np.column_stack([grid[:, :-1].repeat(_DELAYS, axis=0), np.tile(delays, len(grid))])
    points = np.clip(points, *problem.bounds(shape))
    costs = np.hstack([problem.evaluate(shape, some).costs for some in np.split(points, _DELAYS)])
    return np.asarray(points[np.argsort(costs)[:count]])


def _with_best_numerator(problem: Problem, shape: Shape, points: Floats) -> Floats:
    """The numerator is linear, so a regression reaches signs that a descent could not."""
    slots = [index for index, name in enumerate(shape.names) if name in NUMERATOR]
    probes = points[:, None].repeat(len(slots) + 1, axis=1)
    probes[:, :, slots] = np.eye(len(slots) + 1, len(slots), k=-1)
    flat = shape.respond(
        probes.reshape(-1, len(shape.names)), problem.record.moves, problem.record.t
    )
    signals = problem.project(flat).reshape(*probes.shape[:2], -1)
    signals[:, 1:] -= signals[:, :1]
    terms = regress(signals, problem.target).terms
    found = points.copy()
    found[:, slots] = terms[:, 1:] / (terms[:, :1] + 1e-200)
    return found


def coarse_grid(problem: Problem, shape: Shape) -> Floats:
    """Points that span what a shape can be on this record, all with no delay."""
    record = problem.record
    shortest, longest = record.step / 2, max(record.duration / max(shape.order, 1), record.step)
    both = {"damping", "zero"} <= {*shape.names}
    count = min(2 + int(math.log(longest / shortest) / (1.4 if both else 0.9)), 14)
    count = min(count, 4) if shape.unstable else count
    axes = {
        "lag": np.linspace(math.log(shortest), math.log(longest), count),
        "runaway": np.log(longest * np.array([0.01, 0.03, 0.1, 0.3])),
        "damping": np.log(_DAMPINGS[:3] if both else _DAMPINGS),
        "zero": np.array((0.5,) if shape.unstable else _LEADS),
        "feedthrough": np.array([0.3, 1.0]),
        "delay": np.zeros(1),
    }
    grid = np.array(list(itertools.product(*(axes[name] for name in shape.names))))
    if "zero" in shape.names:
        grid[:, shape.names.index("zero")] *= np.exp(grid[:, 0])
    return grid
