"""What a recording proves: a model that can be tuned from, or the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...tuning.errors import InputError, Refusal
from ...tuning.evaluate import ultimate_point
from ...tuning.feedforward import Separation
from ...tuning.identify import (
    ControllerAudit,
    Finding,
    Fit,
    FitOptions,
    MatrixFit,
    audit_controller,
    fit,
)
from ...tuning.identify.matrix import refit_matrix
from ...tuning.identify.uncertainty import MODELS, crossover
from ...tuning.models import Complexes, Floats, Plant, PlantMatrix
from ..journal.recording import Recording
from .plan import Handle, Notes, Room, note_key

_FEW_MORE_ROWS = 1.02  # a record that has grown by no more than this has no new structure to show
_UNCHECKED = Finding(
    "profile-unchecked",
    "The test could not tell whether the controller does what its profile says.",
)


@dataclass(frozen=True)
class Evidence:
    """The model of a loop or a group and, from a setpoint test, what its controller does.

    After a test at several operating points, `points` has the model at each PV, `fit`'s first.
    """

    fit: Fit | MatrixFit
    audit: ControllerAudit | None
    notes: Notes
    points: dict[float, Fit | MatrixFit] = field(default_factory=dict)


@dataclass(frozen=True)
class Appraisal:
    """How far the models that the data allow differ, as a share, and whether a flaw spoils them."""

    spread: float
    spoiled: bool
    period: float = 0.0  # one loop's ultimate period in seconds, if its model has one
    poor_fit: bool = False
    fitted: tuple[Recording, Fit | MatrixFit] | None = None

    def matrix_for(self, recording: Recording) -> MatrixFit | None:
        """Its model of a group, if `recording` has only gone on for a few rows, with no move."""
        if not self.fitted or not isinstance(model := self.fitted[1], MatrixFit):
            return None
        seen, rows = self.fitted[0], len(self.fitted[0].t)
        same = all(np.array_equal(a, b[:rows]) for a, b in zip(seen, recording, strict=True))
        still = (recording.out[rows:] == seen.out[-1]).all()
        return model if same and still and len(recording.t) <= _FEW_MORE_ROWS * rows else None


def conclude(
    experiment: str,
    rooms: Sequence[Room],
    recording: Recording,
    notes: Notes,
    loads: Separation | None = None,
    ahead: Floats | float = 0.0,
    appraisal: Appraisal | None = None,
) -> Evidence:
    """Fit the whole recording, less what measured `loads` did to it.

    `ahead` is what feedforward added to the output. The test's last `appraisal` may save time.
    Raises Refusal when the recording does not support a proposal.
    """
    own = recording._replace(out=recording.out - ahead)
    audit = audited(rooms[0], own) if experiment == "setpoint" else None
    moves: Handle = "sp" if audit else "out"
    recording = recording._replace(pv=recording.pv - loads.effect) if loads else recording
    points: dict[float, tuple[Floats, Fit | MatrixFit]] = {}
    while f"at.{(k := len(points))}" in notes:
        part = recording.between(notes[f"from.{k}"], notes[f"until.{k}"])
        points[notes[f"at.{k}"]] = part.t, _supported(moves, rooms, part, notes[f"at.{k}"])
    if points:  # no model speaks for the journeys between the points
        times, fits = zip(*points.values(), strict=True)
        fitted = np.interp(recording.t, np.hstack(times), np.hstack([one.fitted for one in fits]))
        model = replace(fits[0], fitted=fitted)
    else:
        earlier = appraisal.matrix_for(recording) if appraisal else None
        model = _supported(moves, rooms, recording, earlier=earlier)
    if audit and audit.verdict == "unknown":
        model = replace(model, findings=(*model.findings, _UNCHECKED))
    model = loads.restored(model) if loads else model
    if experiment == "relay":
        notes = notes | _ultimate_points(rooms, _as_matrix(model.plant))
    several = {at: one for at, (_, one) in points.items() if len(points) > 1}
    return Evidence(model, audit, notes, several)


def appraise(moves: Handle, rooms: Sequence[Room], recording: Recording) -> Appraisal:
    """Judge the recording so far, for a plan that asks whether to go on."""
    model = _fit(moves, rooms, recording)
    centre, loops, spoiled = _as_matrix(model.plant), range(len(rooms)), bool(_flaws(model))
    poor_fit = any(one.code == "poor-fit" for one in model.findings)
    if not model.models or not all(centre[k][k].gain for k in loops):
        return Appraisal(math.inf, spoiled, poor_fit=poor_fit)
    bands = np.array([_band(centre[k][k], rooms[k].sample_time) for k in loops])
    g = _responses(centre, bands)
    others = np.array([_responses(_as_matrix(other), bands) for other in model.models[:MODELS]])
    if len(model.models) > MODELS:  # they are at the highest of several gains, which is no doubt
        others /= np.median(np.abs(others / g))
    errors = np.abs((others - g) / np.diagonal(g, axis1=-2, axis2=-1)[..., None, :])
    own = max(errors[:, k, :, k, k].max() for k in loops)
    # The loops interact where the slowest works. A spectral radius does not depend on their units.
    together = np.abs(np.linalg.eigvals(errors[:, bands[:, 0].argmin()])).max()
    period = 2 * math.pi / crossover(centre[0][0], rooms[0].sample_time, 180)
    trusted = len(rooms) == 1 and not spoiled and own < 1
    fitted = recording, model
    return Appraisal(float(max(own, together)), spoiled, period * trusted, poor_fit, fitted)


def _supported(
    moves: Handle,
    rooms: Sequence[Room],
    recording: Recording,
    at: float | None = None,
    earlier: MatrixFit | None = None,
) -> Fit | MatrixFit:
    model = _fit(moves, rooms, recording, earlier)
    matrix = _as_matrix(model.plant)
    reasons = _flaws(model) or [
        f"{room.name}'s PV does not answer its own output. Check the valve, and the pairing."
        for k, room in enumerate(rooms)
        if not matrix[k][k].gain
    ]
    if reasons:
        raise _no_model(
            rooms, " ".join(reasons if at is None else [f"PV was at {at:.4g}.", *reasons])
        )
    return model


def _flaws(model: Fit | MatrixFit) -> list[str]:
    """The allowed models cover errors in the parameters only, so any poor fit bars a proposal."""
    return [one.message for one in model.findings if one.spoils or one.code == "poor-fit"]


def audited(room: Room, recording: Recording) -> ControllerAudit:
    """Raises Refusal if a recording in auto shows that the profile is wrong."""
    t, pv, sp, out = recording
    ratio = room.out_span / room.pv_span
    audit = audit_controller(
        t, pv[:, 0], sp[:, 0], out[:, 0], room.settings, room.block, span_ratio=ratio
    )
    if audit.verdict == "mismatch":
        raise Refusal(f"No proposal for {room.name}. {audit.message}")
    return audit


def _fit(
    moves: Handle, rooms: Sequence[Room], recording: Recording, earlier: MatrixFit | None = None
) -> Fit | MatrixFit:
    t, pv, sp, out = recording
    options = FitOptions(min_delay=min(room.min_delay for room in rooms))
    try:
        if len(rooms) > 1:
            return refit_matrix(earlier, t, out, pv, options, [room.sign for room in rooms])
        room, u = rooms[0], out[:, 0]
        options = replace(options, expected_sign=room.sign)
        if moves == "sp":
            options, u = replace(options, setpoint=sp[:, 0]), between_samples(u, sp[:, 0])
        model = fit(t, u, pv[:, 0], options)
        if room.integrating in (None, model.plant.integrators > 0) or "unstable" in model.structure:
            return model
        structure = "integrator-lag" if room.integrating else "second-order"
        return fit(t, u, pv[:, 0], replace(options, structure=structure))
    except InputError as error:
        raise _no_model(rooms, str(error)) from error


def _no_model(rooms: Sequence[Room], reason: str) -> Refusal:
    names = ", ".join(room.name for room in rooms)
    return Refusal(f"The test of {names} gave no usable model. {reason}")


def between_samples(out: Floats, sp: Floats) -> Floats:
    """A controller's mean output from each sample to the next, which is the first to show it.

    Taking the samples as held would make the dead time too short, which is the unsafe side.
    """
    following = np.append(out[1:], out[-1])
    kicked = np.diff(sp, prepend=sp[0]) != 0
    return np.where(kicked, following, (out + following) / 2)


def _ultimate_points(rooms: Sequence[Room], matrix: PlantMatrix) -> Notes:
    """From the model, since one cycle's figures can be 20 % off, and more with hysteresis."""
    notes = {}
    for k in range(len(rooms)):
        with suppress(Refusal):
            point = ultimate_point(matrix[k][k])
            notes[note_key("ultimate_gain", rooms, k)] = abs(point.gain)
            notes[note_key("ultimate_period", rooms, k)] = point.period
    return notes


def _as_matrix(plant: Plant | PlantMatrix) -> PlantMatrix:
    return ((plant,),) if isinstance(plant, Plant) else plant


def _responses(matrix: PlantMatrix, w: Floats) -> Complexes:
    """G(jw), with the matrix on the last two axes."""
    return np.stack([np.stack([path.response(w) for path in row], -1) for row in matrix], -2)


def _band(plant: Plant, sample_time: float) -> Floats:
    """Where a controller is decided: around the frequency at which the plant lags by 135°."""
    w = min(crossover(plant, sample_time, 135), 0.5 / sample_time)
    return np.array([0.25 * w, 0.5 * w, w, 1.3 * w])
