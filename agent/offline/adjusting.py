"""A model that an engineer sets by hand, held against the data that a fit was made on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...tuning.errors import InputError
from ...tuning.identify import Finding, Fit, FitOptions
from ...tuning.identify.response import Moves
from ...tuning.identify.structures import Shape
from .fitting import Fitted, fit_signals

CLEARLY_WORSE = 1.5  # times the best fit's error


@dataclass(frozen=True)
class HandModel:
    """K e^(-Ls)/(Ts + 1) in seconds, with an integrator too if the fitted model has one."""

    gain: float
    lag: float
    delay: float

    def __post_init__(self) -> None:
        if not (0 < abs(self.gain) <= 1e12 and 1e-6 <= self.lag <= 1e7 and 0 <= self.delay <= 1e7):
            raise InputError(
                "Give a gain other than zero, a lag above zero, and a dead time of zero or more. "
                "Times are in seconds, up to 10,000,000."
            )


def simplest(fitted: Fitted) -> HandModel | None:
    """The hand model that suits the data best, to start from. None if they show no response."""
    found, structure = _single(fitted), _shape(fitted).structure
    if found.structure != structure:
        found = _single(fit_signals(fitted.signals, FitOptions(structure, uncertainty=False)))
    values = [float(f"{found.parameters[name].value:.3g}") for name in ("gain", "lag", "delay")]
    return HandModel(*values) if values[0] else None


def adjusted(fitted: Fitted, model: HandModel) -> Fitted:
    """`model` run over the same data. Only its start and its drift are fitted.

    The models that the data allow, and every doubt about the data, stay with it. So a wishful
    model leads to cautious settings or to none, and never to fragile ones.
    """
    best, shape, signals = _single(fitted), _shape(fitted), fitted.signals
    t, u, y = signals.t - signals.t[0], signals.u[:, 0], signals.y[:, 0]
    point = np.array([math.log(model.lag), model.delay])
    response = model.gain * shape.respond(point[None], Moves.of(t, u, u[0]), t)[0]
    run = response + np.polynomial.Polynomial.fit(t, y - response, 1)(t)
    rmse, findings = math.sqrt(np.mean((y - run) ** 2)), best.findings
    if rmse > CLEARLY_WORSE * best.rmse:
        text = f"The model set by hand misses by {rmse:.3g}, and the best fit by {best.rmse:.3g}."
        findings = (*findings, Finding("poor-hand-model", text))
    own = replace(
        best,
        plant=shape.plant(point, model.gain),
        structure=shape.structure,
        order=shape.order,
        parameters={},
        models=(best.plant, *best.models),
        rmse=rmse,
        findings=findings,
        fitted=run,
    )
    return Fitted(signals, own)


def _shape(fitted: Fitted) -> Shape:
    return Shape("integrator-lag" if _single(fitted).plant.integrators else "first-order", 1)


def _single(fitted: Fitted) -> Fit:
    assert isinstance(fitted.fit, Fit)
    return fitted.fit
