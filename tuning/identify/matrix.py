"""Fit several PVs to several inputs.

Each PV is fitted alone, one element at a time. Meanwhile the other elements may move along their
tangents, so the sweeps converge like a joint fit and each interval allows for the rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..models import Floats, Plant, PlantMatrix
from . import findings
from .faults import START, explain
from .freerun import baseline_under
from .noise import noise_level, outliers, patterned, spikes
from .options import FitOptions
from .problem import Problem
from .record import column, elapsed, held, prepare, thinned
from .response import Moves, integral
from .result import Finding, MatrixFit
from .search import Solution, solve
from .selection import allow_for_colour, rank
from .single import pose, with_least_delay
from .uncertainty import MODELS, allowed_models, explore

MAX_SIGNALS = 8
_NOTHING = Plant([0.0], [1.0])
_SEEN = 25.0  # the evidence below which an element is taken as zero


@dataclass(frozen=True)
class _Element:
    """The ranked solutions for one input, and the evidence that the PV answers it at all."""

    solutions: list[Solution]
    evidence: float

    @property
    def seen(self) -> Solution | None:
        return self.solutions[0] if self.evidence >= _SEEN else None


def fit_matrix(
    t: ArrayLike,
    u: ArrayLike,
    y: ArrayLike,
    options: FitOptions | None = None,
    *,
    expected_signs: Sequence[int | None] = (),
) -> MatrixFit:
    """Fit a transfer matrix. `u` has a column for each input and `y` one for each PV.

    The options apply to every element. `expected_signs` are those of the diagonal's gains.
    """
    options = options or FitOptions()
    times = elapsed(t)
    inputs = [held(x, f"input {j + 1}", len(times)) for j, x in enumerate(_columns(u, "inputs"))]
    pvs = [column(x, f"PV {i + 1}", len(times)) for i, x in enumerate(_columns(y, "PVs"))]
    moves = _moves(times, inputs, options)
    signs = dict(enumerate(expected_signs))
    rows, fitted, errors, noises, found = [], [], [], [], []
    for i, pv in enumerate(pvs):
        record = prepare(times, _travel(inputs, options), pv, replace(options, initial_input=0.0))
        problem = pose(record.rows(~spikes(record.y)), options)
        row = _fit_row(problem, moves, options)
        curve, response = _run(problem, row, times)
        residual = record.y - curve[np.searchsorted(times, record.t)]
        noise = noise_level(residual)
        own = row[i].seen if i < len(row) else None
        gain = own.gain if own else 0.0
        evidence = max(element.evidence for element in row)
        notes = findings.signal_findings(evidence, gain, signs.get(i, options.expected_sign))
        if evidence >= findings.NO_RESPONSE:
            notes += findings.fit_findings(residual[~outliers(residual, noise)], noise, response)
        found += [replace(note, message=f"PV {i + 1}: {note.message}") for note in notes]
        rows.append(row)
        fitted.append(curve)
        errors.append(math.sqrt(np.mean(residual**2)))
        noises.append(noise)
    found += _idle_inputs(rows)
    return MatrixFit(
        plant=tuple(tuple(e.seen.plant if e.seen else _NOTHING for e in row) for row in rows),
        structures=tuple(
            tuple(e.seen.shape.structure if e.seen else None for e in row) for row in rows
        ),
        models=_models(rows) if options.uncertainty else (),
        rmse=tuple(errors),
        noise=tuple(noises),
        findings=tuple(sorted(found, key=lambda finding: not finding.spoils)),
        fitted=np.column_stack(fitted),
    )


def _columns(table: ArrayLike, name: str) -> Floats:
    try:
        columns = np.atleast_2d(np.asarray(table, dtype=float).T)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be a table of numbers.") from error
    if columns.ndim != 2 or not 1 <= len(columns) <= MAX_SIGNALS:
        raise InputError(
            f"The {name} must be 1 to {MAX_SIGNALS} columns, with a row for each time."
        )
    return columns


def _initial(u: Floats, options: FitOptions) -> float:
    return float(u[0] if options.initial_input is None else options.initial_input)


def _travel(inputs: list[Floats], options: FitOptions) -> Floats:
    """One signal that moves whenever any input does."""
    moved = [np.diff(u, prepend=_initial(u, options)) != 0 for u in inputs]
    return np.cumsum(np.any(moved, axis=0), dtype=float)


def _moves(t: Floats, inputs: list[Floats], options: FitOptions) -> list[Moves]:
    changes = np.array([np.diff(u[:-1], prepend=_initial(u, options)) for u in inputs])
    sizes = np.linalg.norm(changes, axis=1, keepdims=True)
    if not sizes.all():
        raise InputError(f"Input {sizes.argmin() + 1} never moves. Leave it out, or bump it too.")
    if np.linalg.svd(changes / sizes, compute_uv=False)[-1] < 0.02:
        raise InputError(
            "The inputs always move together, so their effects cannot be told apart. Use a record "
            "in which each moves by itself."
        )
    return [Moves.of(t[:-1], u[:-1], _initial(u, options)) for u in inputs]


def _fit_row(base: Problem, moves: list[Moves], options: FitOptions) -> list[_Element]:
    """Sweep from rough shapes to all of them, then allow for the start, colour and least delay."""
    records = [replace(base.record, moves=thinned(m, base.record.t)) for m in moves]
    spans = [_any_response(record.moves, record.t, record.step, len(moves)) for record in records]
    shapes = options.shapes()
    rough = [s for s in shapes if len(s.names) <= 2 and s.order <= 2] or shapes
    row: dict[int, _Element] = {}

    def alone(j: int, like: Problem) -> Problem:
        others = [span for k, span in enumerate(spans) if k != j]
        return replace(like, record=records[j], known=np.vstack([spans[j][:0], *others]))

    def keep(j: int, solutions: list[Solution], evidence: float) -> None:
        row[j] = _Element(solutions, evidence)
        spans[j] = solutions[0].tangents[: None if row[j].seen else 0]

    def polish() -> None:
        for j in 2 * list(row):
            best = row[j].solutions[0]
            moved = best.on(alone(j, best.problem))
            keep(j, [moved, *row[j].solutions[1:]], min(moved.evidence, row[j].evidence))

    for sweep, tried in enumerate([rough, rough, shapes, shapes, shapes]):
        before = [element.solutions[0].shape for element in row.values()]
        for j in range(len(moves)):
            ranked = rank(solve(alone(j, base), tried))
            keep(j, ranked, ranked[0].evidence)
        polish()
        steady = before == [element.solutions[0].shape for element in row.values()]
        if sweep >= 2 and (steady or not patterned(row[len(moves) - 1].solutions[0].residual)):
            break
    for j in row:
        problem = alone(j, base)
        ranked = rank([solution.on(problem) for solution in row[j].solutions[:8]])
        ranked, _ = explain(ranked, START if options.at_rest is None else {})
        ranked, evidence = allow_for_colour(ranked, closed=options.setpoint is not None)
        keep(j, with_least_delay(ranked[:4], options), evidence)
    polish()
    for j, element in row.items():
        best, *rivals = element.solutions
        row[j] = replace(element, solutions=[best, *(s.on(best.problem) for s in rivals)])
    return list(row.values())


def _any_response(moves: Moves, t: Floats, step: float, inputs: int) -> Floats:
    """Rows that span every step response made of a few straight pieces."""
    reach = max((t[-1] - t[0]) / (2 * inputs), step)
    knots = reach * np.linspace(0, 1, min(12, 2 + len(t) // (10 * inputs))) ** 2
    return np.vstack([moves.levels[moves.locate(t)[0]], integral(moves, t - knots[:, None])])


def _run(problem: Problem, row: list[_Element], t: Floats) -> tuple[Floats, Floats]:
    """A PV's model run freely at the times `t`, and the part of that which the inputs explain."""
    both = np.concatenate([problem.record.t, t])
    response = np.zeros(len(both))
    for solution in filter(None, (element.seen for element in row)):
        response += (
            solution.terms @ solution.problem.columns(solution.shape, solution.point[None], both)[0]
        )
    inner, outer = np.split(response, [len(problem.record.t)])
    return outer + baseline_under(problem, inner, t), inner


def _idle_inputs(rows: list[list[_Element]]) -> list[Finding]:
    message = "No PV responds to input {}. Check that its valve moves, or move it further."
    return [
        Finding("weak-signal", message.format(j + 1), spoils=len(rows) > 1)
        for j, elements in enumerate(zip(*rows, strict=True))
        if max(element.evidence for element in elements) < findings.NO_RESPONSE
    ]


def _models(rows: list[list[_Element]]) -> tuple[PlantMatrix, ...]:
    """Matrices whose elements are each drawn from their own allowed models, in shuffled order."""
    shuffle = np.random.default_rng(0)

    def variants(element: _Element) -> list[Plant]:
        if not element.seen:
            return [_NOTHING] * MODELS
        models = allowed_models(explore(element.seen, rounds=2), element.solutions[1:])
        return [models[k] for k in shuffle.permutation(MODELS)]

    table = [[variants(element) for element in row] for row in rows]
    return tuple(tuple(tuple(cell[k] for cell in row) for row in table) for k in range(MODELS))
