"""Fit one PV to several inputs at once.

Structures are tried for one input at a time while the other elements may move along their
tangents. A change is kept only if it still pays once all the elements are fitted together.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..models import Floats
from .noise import Colour, find_colour, patterned
from .problem import SLIGHT_DRIFT, Problem, Trial, orthonormal, regress
from .response import Moves, integral
from .search import Solution, damped_steps, solve
from .selection import FREE_RUN_SLACK, price, rank
from .structures import Shape

_SEEN = 22.0  # the evidence that an element needs besides its price; below it, it is zero
_START = 16.0
_DRIFT = 8.0


@dataclass(frozen=True, eq=False)
class Row:
    """One PV's `problem`, its `inputs`, and a shape and point for each input that it answers."""

    problem: Problem
    inputs: tuple[Moves, ...]
    parts: Mapping[int, tuple[Shape, Floats]]

    def columns(self, j: int, points: Floats, t: Floats) -> Floats:
        return self.driven(j).columns(self.parts[j][0], points, t)

    def driven(self, j: int, known: Floats | None = None) -> Problem:
        record = replace(self.problem.record, moves=self.inputs[j])
        return replace(self.problem, record=record, known=known)

    @cached_property
    def probes(self) -> dict[int, Floats]:
        """Each element's columns at its point, then their slopes along each of its parameters."""
        found = {}
        for j, (shape, point) in self.parts.items():
            nudges = self.problem.nudges(shape)
            points = np.vstack([point, point + np.diag(nudges)])
            found[j] = columns = self.columns(j, points, self.problem.record.t)
            columns[1:] = (columns[1:] - columns[0]) / nudges[:, None, None]
        return found

    @cached_property
    def signals(self) -> Floats:
        rows = [probe[0] for probe in self.probes.values()] or [0 * self.problem.record.t]
        return self.problem.project(np.vstack(rows))

    @cached_property
    def trial(self) -> Trial:
        return regress(self.signals[None], self.problem.target)

    @cached_property
    def terms(self) -> dict[int, Floats]:
        ends = np.cumsum([probe.shape[1] for probe in self.probes.values()], dtype=int)
        return dict(zip(self.parts, np.split(self.trial.terms[0], ends), strict=False))

    @property
    def cost(self) -> float:
        return float(self.trial.costs[0])

    @property
    def residual(self) -> Floats:
        return self.trial.residuals[0, : len(self.problem.record.t)]

    @property
    def variance(self) -> float:
        return self.problem.variance(Shape("first-order", 1), self.cost)

    @property
    def price(self) -> float:
        return sum(price(shape) + _SEEN for shape, _ in self.parts.values())

    def slopes(self, j: int) -> Floats:
        return np.asarray(self.terms[j] @ self.probes[j][1:])

    def tangents(self, without: int | None = None, *, rigid: bool = False) -> Floats:
        """What the other elements can add to the PV; when `rigid`, by their gains alone."""
        rows = [np.empty((0, len(self.problem.record.t)))]
        for j in self.parts.keys() - {without}:
            rows += [self.probes[j][0]] if rigid else [self.probes[j][0], self.slopes(j)]
        return np.vstack(rows)

    def alone(self, j: int) -> Solution:
        """One element as a problem of its own, in which the others are free to follow."""
        return Solution(self.driven(j, self.tangents(j)), *self.parts[j])

    def response(self, t: Floats) -> Floats:
        each = (self.terms[j] @ self.columns(j, p[None], t)[0] for j, (_, p) in self.parts.items())
        return sum(each, np.zeros(len(t)))

    def beats(self, other: Row, by: float = 0.0) -> bool:
        gained = (other.cost - self.cost) / min(self.variance, other.variance)
        return gained + other.price - self.price > by


def fit_row(
    problem: Problem, inputs: tuple[Moves, ...], shapes: list[Shape], free_start: bool
) -> Row:
    """The best shape for each input, or none where the PV does not answer it."""
    rough = [shape for shape in shapes if len(shape.names) <= 2 and shape.order <= 2] or shapes
    row = _sweep(_first_guess(Row(problem, inputs, {}), rough), rough)
    # With several inputs, a free drift can stand in for real responses. It has to earn its place.
    steady = Row(replace(problem, usual_drift=SLIGHT_DRIFT), inputs, {})
    steady = _sweep(_first_guess(steady, rough), rough)
    colour = _colour(row)
    if not row.beats(steady, _DRIFT * (colour.memory(len(row.residual)) if colour else 1.0)):
        row = steady
    if free_start and (unsettled := _unsettled(row)) and not patterned(unsettled.residual):
        row = unsettled  # before a false zero can stand in for the start
    for attempt in range(3):
        before, row = row, _sweep(row, shapes)
        if not patterned(row.residual) or (attempt and not row.beats(before, 10)):
            break
        if not attempt and (fresh := _first_guess(row, shapes)).beats(row):
            row = fresh
    unsettled = _unsettled(row) if free_start else None
    if unsettled and (unsettled.cost < 0.4 * row.cost or not patterned(unsettled.residual)):
        row = _sweep(unsettled, shapes)
    return row


def weigh_colour(row: Row, shapes: list[Shape], closed: bool) -> Row:
    """Choose again with the noise's colour known, as `selection.allow_for_colour` does."""
    problem, rows = row.problem, len(row.residual)
    colour = _colour(row)
    if colour is None:
        return _pruned(_settled(row, shapes))
    noise = max(float(np.std(colour.whiten(row.residual))), 1e-6 * problem.record.swing)
    white = polish(replace(row, problem=replace(problem, colour=colour, noise=noise)))
    free = problem.target - problem.project(white.response(problem.record.t))
    if closed or free @ free <= FREE_RUN_SLACK**2 * row.cost:
        return _pruned(_settled(white, shapes))
    counted = replace(row, problem=replace(problem, memory=colour.memory(rows)))
    return _pruned(_settled(_sweep(counted, shapes), shapes))


def polish(row: Row) -> Row:
    """Bounded Levenberg-Marquardt on all the elements together."""
    if not row.parts:
        return row
    shapes = [shape for shape, _ in row.parts.values()]
    low, high = np.hstack([row.problem.bounds(shape) for shape in shapes])
    ends = np.cumsum([len(shape.names) for shape in shapes])[:-1]

    def at(point: Floats) -> Row:
        points = np.split(np.clip(point, low, high), ends)
        return replace(
            row, parts=dict(zip(row.parts, zip(shapes, points, strict=True), strict=True))
        )

    row, caution = at(np.concatenate([point for _, point in row.parts.values()])), 1e-4
    for _ in range(40):
        point = np.concatenate([point for _, point in row.parts.values()])
        slopes = row.problem.project(np.vstack([row.slopes(j) for j in row.parts]))
        span = orthonormal(row.signals)
        slopes -= (slopes @ span.T) @ span
        pull = slopes @ row.trial.residuals[0]
        slopes[((point <= low) & (pull < 0)) | ((point >= high) & (pull > 0)) | (low == high)] = 0
        pull = slopes @ row.trial.residuals[0]
        step = damped_steps(-pull[None], (slopes @ slopes.T)[None], np.array([caution]))[0]
        if step @ pull < 0.05 * row.variance:
            break
        moved = at(point + step)
        row, caution = (moved, caution / 8) if moved.cost < row.cost else (row, 10 * caution + 1e-3)
    return row


def _colour(row: Row) -> Colour | None:
    basis = row.problem.basis[:, : len(row.residual)]
    return find_colour(row.residual, np.vstack([basis, row.problem.weigh(row.tangents())]))


def _unsettled(row: Row) -> Row | None:
    """The row with a free starting state, if that pays."""
    if row.problem.unsettled or not patterned(row.residual):
        return None
    free = polish(replace(row, problem=replace(row.problem, unsettled=True)))
    return free if free.beats(row, _START * len(row.inputs)) else None


def _first_guess(row: Row, shapes: list[Shape]) -> Row:
    """Fit each input while the others may have any step response made of a few straight pieces."""
    record, count = row.problem.record, len(row.inputs)
    pieces = min(12, 2 + len(record.t) // (10 * count))
    knots = record.duration / (2 * count) * np.linspace(0, 1, pieces)[:, None] ** 2
    spans = [
        np.vstack([moves.levels[moves.locate(record.t)[0]], integral(moves, record.t - knots)])
        for moves in row.inputs
    ]
    row = replace(row, parts={})
    # Straight pieces miss enough of a strong response to hide a weak one. So each element that is
    # found joins them, and those fitted before the rest get a second turn.
    for j in (*range(count), *range(count - 1)):
        known = np.vstack([row.tangents(j), *spans[:j], *spans[j + 1 :]])
        best = rank(solve(row.driven(j, known), shapes))[0]
        row = replace(row, parts={**row.parts, j: (best.shape, best.point)})
    return polish(row)


def _sweep(row: Row, shapes: list[Shape]) -> Row:
    rough = [shape for shape in shapes if len(shape.names) <= 2 and shape.order <= 2]
    for j in row.parts:
        tries = rank(solve(row.driven(j, row.tangents(j)), shapes))[:2]
        if rough and len(row.parts) > 1 and patterned(row.residual):
            tries += rank(solve(row.driven(j, row.tangents(j, rigid=True)), rough))[:2]
        for solution in tries:
            other = polish(replace(row, parts={**row.parts, j: (solution.shape, solution.point)}))
            row = other if other.beats(row) else row
    return row


def _settled(row: Row, shapes: list[Shape]) -> Row:
    """If most elements settle, or the clearest does, so does each that does not clearly ramp.

    A slow response or a slow tail fits an integrator with one parameter less. At low frequency that
    would outweigh every other element, and decide the pairing.
    """
    ramps = [j for j, (shape, _) in row.parts.items() if shape.integrating]
    few = 2 * len(ramps) < len(row.parts)
    if not ramps or (not few and max(row.parts, key=lambda j: row.alone(j).evidence) in ramps):
        return row
    # A lag far longer than the record would be the same integrator under another name.
    lags = [s.values(point[None])["lag"].item() for s, point in row.parts.values() if s.order]
    longest = max(row.problem.record.duration, *lags)
    for j in ramps:
        other = replace(row, problem=replace(row.problem, longest_lag=longest))
        alone = replace(other.driven(j, other.tangents(j)), colour=None)
        kinds = ("first-order", "lags", "second-order-zero")[
            : 2 + ("zero" in row.parts[j][0].names)
        ]
        # One at a time, or `solve` might leave the richest out.
        tries = [solve(alone, [shape])[0] for shape in shapes if shape.structure in kinds]
        tries = [one for one in tries if one.plant.poles.real.max() * longest < -0.99]
        if tries:
            best = rank(tries)[0]
            other = polish(replace(other, parts={**row.parts, j: (best.shape, best.point)}))
            row = row if row.beats(other, _SEEN) else other
    return row


def _pruned(row: Row) -> Row:
    """Without the elements that the record could do without."""
    for j in sorted(row.parts, key=lambda j: row.alone(j).evidence):
        fewer = polish(replace(row, parts={k: part for k, part in row.parts.items() if k != j}))
        row = fewer if fewer.beats(row) else row
    return row
