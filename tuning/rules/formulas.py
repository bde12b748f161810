"""The rules that are formulas in a low-order model. x is dead time over lag."""

from __future__ import annotations

from ..errors import Refusal
from ..models import Settings
from ..models.reduction import FirstOrder, Integrator, SecondOrder, as_first_order, as_second_order
from ..models.sweep import Process, ultimate_point
from .knobs import Knobs, RuleResult


def lambda_pi(plant: Process, knobs: Knobs) -> RuleResult:
    """Andersson 2000, eq. 1-6."""
    model, notes = as_first_order(plant)
    time = closed_loop_time(model, knobs)
    if isinstance(model, Integrator):
        ti = 2 * time + model.delay
        return RuleResult(Settings(ti / (model.gain * (time + model.delay) ** 2), ti), notes)
    _need_lag(model)
    if model.lag > 10 * model.delay:
        notes += ("Lambda rejects loads slowly when the lag is this far above the dead time.",)
    return RuleResult(Settings(model.lag / (model.gain * (time + model.delay)), model.lag), notes)


def closed_loop_time(model: FirstOrder | Integrator, knobs: Knobs) -> float:
    """Lambda in seconds, from whichever knob is set."""
    if knobs.lambda_:
        return knobs.lambda_
    if isinstance(model, FirstOrder):
        if knobs.max_error:
            raise Refusal("A largest error sets lambda only on an integrator. Give lambda itself.")
        return (knobs.lambda_factor or 2.0) * max(model.lag, model.delay)
    if knobs.max_error:
        return knobs.max_error / (100 * abs(model.gain))
    if not model.delay:
        raise Refusal("The model has no dead time or lag to take lambda from. Give lambda itself.")
    return (knobs.lambda_factor or 3.0) * model.delay


def ndt_pi(plant: Process, _: Knobs) -> RuleResult:
    """Tavakoli 2005, eq. 3.20-3.23."""
    model, notes = _delayed(plant)
    delay = model.delay
    if isinstance(model, Integrator):
        return RuleResult(Settings(1 / (2 * model.gain * delay), 9 * delay), notes)
    kc = (model.lag / (2 * delay) + 1 / 14) / model.gain
    return RuleResult(Settings(kc, min(model.lag + delay / 7, 9 * delay)), notes + _fitted(model))


def ndt_pid(plant: Process, _: Knobs) -> RuleResult:
    """Tavakoli 2005, eq. 3.38-3.40."""
    model, notes = _delayed_second_order(plant)
    z, wn = model.damping, model.frequency
    settings = Settings(z / (model.gain * wn * model.delay), 2 * z / wn, 1 / (2 * z * wn))
    if settings.td / 10 > model.delay / 2:
        notes += ("NDT-PID assumes no derivative filter; one of Td/10 spoils its margins here.",)
    return RuleResult(settings, notes)


def andt_pid(plant: Process, _: Knobs) -> RuleResult:
    """Tavakoli 2005, eq. 3.41-3.43."""
    model, notes = _delayed_second_order(plant)
    z, m = model.damping, model.frequency * model.delay
    if not 1 / 16 < z < 5:
        raise Refusal(f"ANDT has no settings for a damping of {z:.3g}. Use the optimal rule.")
    kc = (4 * z / 3 - 1 / 12) * m ** -(0.75 + 1 / (12 * z)) / model.gain
    ti = model.delay * (-0.01 / z + (1.9 * z + 1 / 7) * m ** -(0.9 + 1 / (30 * z)))
    td = z / 40 + 0.4 / z * (1 + 0.1 / z) * m ** (3.5 * (z - 2 / 3) * (z - 0.45))
    if ti <= 0:
        raise Refusal("ANDT has no settings for so long a dead time. Use the optimal rule.")
    notes += _outside("damping", z, 0.1, 1)
    return RuleResult(Settings(kc, ti, td / model.frequency), notes)


def ndt_2dof(plant: Process, knobs: Knobs) -> RuleResult:
    """The Ms = 2 rule with setpoint weight (Tavakoli 2005, eq. 5.4-5.9)."""
    model, notes = _delayed(plant)
    delay = (knobs.alpha or 1.0) * model.delay
    if isinstance(model, Integrator):
        return RuleResult(Settings(4 / (7 * model.gain * delay), 221 / 36 * delay, b=7 / 12), notes)
    _need_lag(model)
    x = delay / model.lag
    kc, ti = (3 / 11 + 4 / (7 * x)) / model.gain, delay * (9 * x / 20 + 13 / 12) / (x + 3 / 17)
    return _weighted(Settings(kc, ti, b=9 / 40 * model.delay / model.lag + 7 / 12), model, notes)


def ndt_mo(plant: Process, _: Knobs) -> RuleResult:
    """The multi-objective rule with setpoint weight (Tavakoli 2005, eq. 5.13-5.18)."""
    model, notes = _delayed(plant)
    delay = model.delay
    if isinstance(model, Integrator):
        return RuleResult(Settings(5 / (11 * model.gain * delay), 35 / 6 * delay, b=0.5), notes)
    _need_lag(model)
    x = delay / model.lag
    kc, ti = (1 / 6 + 5 / (11 * x)) / model.gain, delay * (3 * x / 14 + 7 / 6) / (x + 1 / 5)
    return _weighted(Settings(kc, ti, b=4 * x / 9 + 0.5), model, notes)


def simc_pi(plant: Process, knobs: Knobs) -> RuleResult:
    """Skogestad 2003."""
    model, notes = as_first_order(plant) if knobs.lambda_ else _delayed(plant)
    time = (knobs.lambda_ or model.delay) + model.delay
    if isinstance(model, Integrator):
        return RuleResult(Settings(1 / (model.gain * time), 4 * time), notes)
    _need_lag(model)
    return RuleResult(Settings(model.lag / (model.gain * time), min(model.lag, 4 * time)), notes)


def simc_pid(plant: Process, knobs: Knobs) -> RuleResult:
    """Skogestad 2003: in series form, the derivative cancels the second lag."""
    model, notes = as_second_order(plant) if knobs.lambda_ else _delayed_second_order(plant)
    if model.damping < 1 - 1e-6:
        raise Refusal("SIMC's PID needs two real lags, and this model oscillates. Use ANDT.")
    spread = model.damping + max(model.damping**2 - 1, 0.0) ** 0.5
    slow, fast = spread / model.frequency, 1 / (spread * model.frequency)
    time = (knobs.lambda_ or model.delay) + model.delay
    settings = Settings.from_series(slow / (model.gain * time), min(slow, 4 * time), fast)
    return RuleResult(settings, notes)


def amigo_pi(plant: Process, _: Knobs) -> RuleResult:
    """Hagglund and Astrom 2002."""
    model, notes = _delayed(plant)
    delay = model.delay
    if isinstance(model, Integrator):
        return RuleResult(Settings(0.35 / (model.gain * delay), 13.35 * delay), notes)
    lag = model.lag
    kc = (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / model.gain
    ti = 0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2)
    return RuleResult(Settings(kc, ti), notes)


def amigo_pid(plant: Process, _: Knobs) -> RuleResult:
    """Astrom and Hagglund 2004."""
    model, notes = _delayed(plant)
    delay = model.delay
    if isinstance(model, Integrator):
        return RuleResult(Settings(0.45 / (model.gain * delay), 8 * delay, delay / 2), notes)
    lag = model.lag
    kc = (0.2 + 0.45 * lag / delay) / model.gain
    ti = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
    return RuleResult(Settings(kc, ti, 0.5 * delay * lag / (0.3 * delay + lag)), notes)


def zn_step_pi(plant: Process, _: Knobs) -> RuleResult:
    """Ziegler and Nichols 1942."""
    gain, delay, _x, notes = _reaction_curve(plant)
    return RuleResult(Settings(0.9 * gain, 3 * delay), notes)


def zn_step_pid(plant: Process, _: Knobs) -> RuleResult:
    gain, delay, _x, notes = _reaction_curve(plant)
    return RuleResult(Settings(1.2 * gain, 2 * delay, delay / 2), notes)


def zn_ultimate_pi(plant: Process, _: Knobs) -> RuleResult:
    """Ziegler and Nichols 1942."""
    point = ultimate_point(plant)
    return RuleResult(Settings(0.45 * point.gain, point.period / 1.2))


def zn_ultimate_pid(plant: Process, _: Knobs) -> RuleResult:
    point = ultimate_point(plant)
    return RuleResult(Settings(0.6 * point.gain, point.period / 2, point.period / 8))


def cohen_coon_pi(plant: Process, _: Knobs) -> RuleResult:
    """Cohen and Coon 1953."""
    gain, delay, x, notes = _reaction_curve(plant)
    return RuleResult(Settings((0.9 + x / 12) * gain, delay * (30 + 3 * x) / (9 + 20 * x)), notes)


def cohen_coon_pid(plant: Process, _: Knobs) -> RuleResult:
    gain, delay, x, notes = _reaction_curve(plant)
    ti, td = delay * (32 + 6 * x) / (13 + 8 * x), 4 * delay / (11 + 2 * x)
    return RuleResult(Settings((4 / 3 + x / 4) * gain, ti, td), notes)


def _reaction_curve(plant: Process) -> tuple[float, float, float, tuple[str, ...]]:
    """1/(steepest slope x dead time), the dead time, x and the notes."""
    model, notes = _delayed(plant)
    if isinstance(model, Integrator):
        return 1 / (model.gain * model.delay), model.delay, 0.0, notes
    _need_lag(model)
    x = model.delay / model.lag
    return 1 / (model.gain * x), model.delay, x, notes + _outside("dead time over lag", x, 0.1, 1)


def _delayed(plant: Process) -> tuple[FirstOrder | Integrator, tuple[str, ...]]:
    model, notes = as_first_order(plant)
    _need_delay(model.delay)
    return model, notes


def _delayed_second_order(plant: Process) -> tuple[SecondOrder, tuple[str, ...]]:
    model, notes = as_second_order(plant)
    _need_delay(model.delay)
    product = model.frequency * model.delay
    return model, notes + _outside("dead time times natural frequency", product, 0.1, 2)


def _need_delay(delay: float) -> None:
    if not delay:
        raise Refusal(
            "The rule divides by the dead time, and the model has none. Add the real one."
        )


def _need_lag(model: FirstOrder) -> None:
    if model.lag <= 1e-4 * model.delay:
        raise Refusal("The rule needs a lag, and the model has none. Use NDT or the optimal rule.")


def _weighted(settings: Settings, model: FirstOrder, notes: tuple[str, ...]) -> RuleResult:
    if settings.b > 1:
        notes += (f"The setpoint weight is {settings.b:.3g}; many controllers stop at 1.",)
    return RuleResult(settings, notes + _fitted(model))


def _fitted(model: FirstOrder) -> tuple[str, ...]:
    x = model.delay / model.lag if model.lag else float("inf")
    return _outside("dead time over lag", x, 0.1, 2)


def _outside(what: str, value: float, low: float, high: float) -> tuple[str, ...]:
    if low * 0.999 <= value <= high * 1.001:
        return ()
    return (f"The {what} is {value:.3g}, outside the rule's range of {low:g} to {high:g}.",)
