"""SGM and SPM: the most integral gain at a specified margin (Tavakoli 2005, eq. 4.8-4.35)."""

from __future__ import annotations

import math

import numpy as np

from ..errors import Refusal
from ..evaluate import peak_sensitivity
from ..models import Floats, Settings
from ..models.sweep import Process, direction, sweep, zoom
from .knobs import Knobs, RuleResult


def sgm(plant: Process, knobs: Knobs) -> RuleResult:
    return _design(plant, knobs.gm or 3.0, 0.0)


def spm(plant: Process, knobs: Knobs) -> RuleResult:
    return _design(plant, 1.0, knobs.pm or 60.0)


def margin_curve(plant: Process, w: Floats, gm: float, pm: float) -> tuple[Floats, Floats]:
    """The sizes of Kc and Ki that put the loop through the margin's point at each frequency."""
    with np.errstate(all="ignore"):
        control = -np.exp(1j * math.radians(pm)) * direction(plant) / (gm * plant.response(w))
        return control.real, -w * control.imag


def margin_frequency(plant: Process, gm: float, pm: float) -> float:
    """The frequency of the first peak of Ki along that curve."""
    swept = sweep(plant)
    w = swept.w[: swept.resolved]
    kc, ki = margin_curve(plant, w, gm, pm)
    peaks = np.flatnonzero((ki[1:-1] > ki[:-2]) & (ki[1:-1] >= ki[2:]) & (ki[1:-1] > 0))
    if not len(peaks) or kc[peaks[0] + 1] <= 0:
        raise Refusal(
            "No PI has a greatest integral gain at that margin on this model. "
            "Check that the model has its dead time, or try another margin."
        )
    return zoom(lambda w: margin_curve(plant, w, gm, pm)[1], w[peaks[0]], w[peaks[0] + 2])


def _design(plant: Process, gm: float, pm: float) -> RuleResult:
    w = margin_frequency(plant, gm, pm)
    kc, ki = (float(gain[0]) for gain in margin_curve(plant, np.array([w]), gm, pm))
    if kc <= 0:
        raise Refusal("That margin leaves no proportional gain on this model. Try another.")
    settings = Settings(direction(plant) * kc, kc / ki)
    ms = peak_sensitivity(plant, settings)
    if ms <= 2:
        return RuleResult(settings)
    outcome = "are unstable" if math.isinf(ms) else f"have Ms {ms:.2f}"
    note = f"The rule fixes one point of the Nyquist curve; its textbook settings {outcome} here."
    return RuleResult(settings, (note,))
