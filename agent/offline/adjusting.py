"""A model that an engineer sets by hand, held against the data that a fit was made on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...tuning.identify import Fit, FitOptions
from .fitting import Fitted, fit_signals


@dataclass(frozen=True)
class HandModel:
    """K e^(-Ls)/(Ts + 1) in seconds, and an integrator too if the fitted model has one."""

    gain: float
    lag: float
    delay: float


def simplest(fitted: Fitted) -> HandModel:
    """The hand model that suits the data best, to start from."""
    found = _refit(fitted, {}).parameters
    return HandModel(*(float(f"{found[name].value:.3g}") for name in ("gain", "lag", "delay")))


def adjusted(fitted: Fitted, model: HandModel) -> Fitted:
    """`model` run over the same data. Only its start and drift are fitted.

    The models that the data allow, and any doubt about the data, stay with it. So a wishful
    model leads to cautious settings or to none, and never to fragile ones.
    """
    best, own = fitted.fit, _refit(fitted, vars(model))
    assert isinstance(best, Fit)
    doubts = [one for one in best.findings if one.spoils]
    findings = {one.code: one for one in (*own.findings, *doubts)}
    return Fitted(
        fitted.signals,
        replace(
            own,
            models=(best.plant, *best.models),
            noise=best.noise,
            findings=tuple(findings.values()),
        ),
    )


def _refit(fitted: Fitted, fixed: dict[str, float]) -> Fit:
    assert isinstance(fitted.fit, Fit)
    structure = "integrator-lag" if fitted.fit.plant.integrators else "first-order"
    found = fit_signals(fitted.signals, FitOptions(structure, fixed=fixed, uncertainty=False)).fit
    assert isinstance(found, Fit)
    return found
