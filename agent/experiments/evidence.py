"""What a recording proves: a model that can be tuned from, or the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...tuning.errors import InputError, Refusal
from ...tuning.identify import Fit, FitOptions, fit
from ...tuning.models import Floats, Plant
from .plan import Handle, Notes, Recording, Room


@dataclass(frozen=True)
class Evidence:
    """The model of a loop or a group, and, from a setpoint test, what its controller does."""

    fit: Fit
    audit: None
    notes: Notes


@dataclass(frozen=True)
class Verdict:
    """How far the models that the data allow differ, as a share, and whether a flaw spoils them."""

    spread: float
    spoiled: bool


def conclude(
    experiment: str, rooms: Sequence[Room], recording: Recording, notes: Notes
) -> Evidence:
    """Fit the whole recording. Raises Refusal when it does not support a model."""
    model = _fit("sp" if experiment == "setpoint" else "out", rooms, recording)
    if reasons := [finding.message for finding in model.findings if finding.spoils]:
        raise Refusal(" ".join([f"{rooms[0].name}: the test gave no usable model.", *reasons]))
    return Evidence(model, None, notes)


def appraise(moves: Handle, rooms: Sequence[Room], recording: Recording) -> Verdict:
    """Judge the recording so far, for a plan that asks whether to go on."""
    model = _fit(moves, rooms, recording)
    w = _band(model.plant, rooms[0].sample_time)
    centre = model.plant.response(w)
    errors = [np.abs(other.response(w) / centre - 1).max() for other in model.models]
    return Verdict(float(max(errors, default=math.inf)), model.spoiled)


def _fit(moves: Handle, rooms: Sequence[Room], recording: Recording) -> Fit:
    room, (t, pv, sp, out) = rooms[0], recording
    options = FitOptions(min_delay=room.min_delay, expected_sign=room.sign)
    u = out[:, 0]
    if moves == "sp":
        options, u = replace(options, setpoint=sp[:, 0]), _as_held(u, sp[:, 0])
    try:
        model = fit(t, u, pv[:, 0], options)
        if room.integrating not in (None, bool(model.plant.integrators)):
            structure = "integrator-lag" if room.integrating else "second-order"
            model = fit(t, u, pv[:, 0], replace(options, structure=structure))
    except InputError as error:
        raise Refusal(f"{room.name}: the test gave no usable model. {error}") from error
    return model


def _as_held(out: Floats, sp: Floats) -> Floats:
    """A controller's output between samples, which the next sample is the first to show.

    Taking the samples as held would make the dead time too short, which is the unsafe side.
    """
    following = np.append(out[1:], out[-1])
    kicked = np.diff(sp, prepend=sp[0]) != 0
    return np.where(kicked, following, (out + following) / 2)


def _band(plant: Plant, sample_time: float) -> Floats:
    """Where a controller is decided: around the frequency at which the plant lags by 135°."""
    w = np.geomspace(1e-6, 0.5, 400) / sample_time
    lag = -np.unwrap(np.angle(plant.response(w) * math.copysign(1, plant.gain)))
    beyond = lag > math.radians(135)
    return np.asarray(w[beyond.argmax() if beyond.any() else -1] * np.array([0.25, 0.5, 1, 1.3]))
