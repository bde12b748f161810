"""Fit a transfer matrix: several PVs, each to several inputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..models import Floats, Plant, PlantMatrix
from . import findings
from .freerun import baseline_under
from .joint import Row, fit_row, polish, weigh_colour
from .noise import noise_level, outliers, spikes
from .options import FitOptions
from .record import Record, column, condense, elapsed, held, prepare, thinned
from .response import Moves
from .result import Finding, MatrixFit
from .single import pose
from .uncertainty import MODELS, allowed_models, explore

MAX_SIGNALS = 8
_NOTHING = Plant([0.0], [1.0])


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
    return refit_matrix(None, t, u, y, options or FitOptions(), expected_signs)


def refit_matrix(
    earlier: MatrixFit | None,
    t: ArrayLike,
    u: ArrayLike,
    y: ArrayLike,
    options: FitOptions,
    expected_signs: Sequence[int | None],
) -> MatrixFit:
    """As `fit_matrix`. An `earlier` fit of nearly the same record spares the search for structures.

    The parameters, the pruning and the findings all come from the record that is given now.
    """
    if "gain" in options.fixed:
        raise InputError("One gain cannot be fixed for several inputs. Fit each input by itself.")
    if any(shape.unstable for shape in options.shapes()):
        raise InputError("The unstable structure is for one input and one PV. Fit each by itself.")
    times = elapsed(t)
    inputs = [held(x, f"input {j + 1}", len(times)) for j, x in enumerate(_columns(u, "inputs"))]
    pvs = [column(x, f"PV {i + 1}", len(times)) for i, x in enumerate(_columns(y, "PVs"))]
    moves, travel = _moves(times, inputs, options), _travel(inputs, options)
    signs = dict(enumerate(expected_signs))
    searched, rows, fitted, errors, noises, found = [], [], [], [], [], []
    for i, pv in enumerate(pvs):
        record = prepare(times, travel, pv, replace(options, initial_input=0.0))
        searched.append(_search(record, moves, options, earlier._searched[i] if earlier else None))
        row = _cleaned(searched[-1], record, options)
        response = row.response(row.problem.record.t)
        curve = _run(row, times)
        residual = record.y - curve[np.searchsorted(times, record.t)]
        noise = noise_level(residual)
        gain = float(row.terms[i][0]) if i in row.parts else 0.0
        evidence = float(row.problem.target @ row.problem.target - row.cost) / row.variance
        notes = findings.signal_findings(evidence)
        if evidence >= findings.NO_RESPONSE:
            misfit = findings.misfit(residual[~outliers(residual, noise)], noise, response)
            if gain * (signs.get(i, options.expected_sign) or 0) < 0:
                notes += findings.sign_findings(gain, moves[i], evidence, misfit)
            notes += findings.fit_findings(misfit)
        found += [replace(note, message=f"PV {i + 1}: {note.message}") for note in notes]
        rows.append(row)
        fitted.append(curve)
        errors.append(math.sqrt(np.mean(residual**2)))
        noises.append(noise)
    found += _idle_inputs(rows, len(inputs))
    across = range(len(inputs))
    return MatrixFit(
        plant=tuple(tuple(_element(row, j) for j in across) for row in rows),
        structures=tuple(
            tuple(row.parts[j][0].structure if j in row.parts else None for j in across)
            for row in rows
        ),
        models=_models(rows, across) if options.uncertainty else (),
        rmse=tuple(errors),
        noise=tuple(noises),
        findings=tuple(sorted(found, key=lambda finding: not finding.spoils)),
        fitted=np.column_stack(fitted),
        _searched=tuple(map(replace, searched)),  # copies leave their large caches behind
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


def _search(record: Record, moves: list[Moves], options: FitOptions, earlier: Row | None) -> Row:
    problem = pose(record.rows(~spikes(record.y)), options)
    inputs = tuple(thinned(each, problem.record.t) for each in moves)
    if earlier is None:
        return fit_row(problem, inputs, options.shapes(), free_start=options.at_rest is None)
    problem = replace(earlier.problem, record=problem.record, noise=problem.noise)
    return polish(Row(problem, inputs, earlier.parts))


def _cleaned(row: Row, record: Record, options: FitOptions) -> Row:
    """Without outliers or idle elements, and with the noise's colour and the least dead time."""
    residual = record.y - _run(row, record.t)
    odd = outliers(residual, max(noise_level(residual), 0.003 * row.problem.record.swing))
    if (odd != spikes(record.y)).any():
        row = polish(replace(row, problem=replace(row.problem, record=condense(record.rows(~odd)))))
    row = weigh_colour(row, options.shapes(), closed=options.setpoint is not None)
    floored = replace(row.problem, min_delay=options.least_delay(record.step))
    return polish(replace(row, problem=floored))


def _run(row: Row, t: Floats) -> Floats:
    return row.response(t) + baseline_under(row.problem, row.response(row.problem.record.t), t)


def _element(row: Row, j: int) -> Plant:
    if j not in row.parts:
        return _NOTHING
    shape, point = row.parts[j]
    return shape.plant(point, row.terms[j][0], row.problem.min_delay)


def _idle_inputs(rows: list[Row], count: int) -> list[Finding]:
    """With one PV an idle input is only news; in a group it means a loop that cannot act."""
    message = "No PV responds to input {}. Check that its valve moves, or move it further."
    idle = (j for j in range(count) if not any(j in row.parts for row in rows))
    return [Finding("weak-signal", message.format(j + 1), spoils=len(rows) > 1) for j in idle]


def _models(rows: list[Row], across: range) -> tuple[PlantMatrix, ...]:
    """Matrices whose elements are each drawn from their own allowed models, in shuffled order."""
    shuffle = np.random.default_rng(0)

    def variants(row: Row, j: int) -> list[Plant]:
        if j not in row.parts:
            return [_NOTHING] * MODELS
        models = allowed_models(explore(row.alone(j), rounds=2), [])
        return [models[k] for k in shuffle.permutation(MODELS)]

    table = [[variants(row, j) for j in across] for row in rows]
    return tuple(tuple(tuple(cell[k] for cell in row) for row in table) for k in range(MODELS))
