"""Exchange with python-control, and agreement with it on plants without dead time."""

import math

import control
import numpy as np
import pytest

from loopwright.tuning import Block, Plant, Settings, from_control, simulate, to_control
from loopwright.tuning.errors import InputError
from loopwright.tuning.evaluate import margins, peak_sensitivity

S = control.tf("s")


def controller(settings):
    derivative = settings.kd * S / (1 + settings.td * S / 10) if settings.td else 0
    return settings.kc + (settings.ki / S if settings.ki else 0) + derivative


def draw_loop(draw):
    """Stable or not, integrating, resonant or biproper, under P, PD, PI or PID of either sign."""
    den = np.poly(-(10 ** draw.uniform(-1, 1, draw.integers(1, 4))))
    extra = [[1], [1, 0], [1, -0.2], [1, 0.02, 1], [1, 0, 2]][draw.integers(5)]
    num = [[1], [draw.normal(), 1]][draw.integers(2)]
    kc = draw.choice([1, 1, 1, -1]) * 10 ** draw.uniform(-2, 1.5)
    ti, td = draw.choice([math.inf, 1, 10, 100]), draw.choice([0, 0.3, 3])
    return Plant(num, np.polymul(den, extra)), Settings(kc, ti, td)


def test_stability_agrees_with_the_closed_loop_poles():
    draw, verdicts = np.random.default_rng(1), []
    for _ in range(400):
        plant, settings = draw_loop(draw)
        poles = control.feedback(to_control(plant) * controller(settings)).poles()
        verdicts.append(bool(poles.real.max() < 0))
        assert (peak_sensitivity(plant, settings) < math.inf) == verdicts[-1], (plant, settings)
    assert 100 < sum(verdicts) < 300


@pytest.mark.parametrize(
    ("plant", "settings"),
    [
        (Plant([1], [1, 3, 3, 1]), Settings(1.2, 2)),
        (Plant([2, -1], [1, 3, 3, 1]), Settings(-0.25, 1.5, 0.3)),
        (Plant([1], [1, 2, 1, 0]), Settings(0.3, 20, 1)),
    ],
)
def test_margins_and_responses_agree(plant, settings):
    system = to_control(plant)
    loop = system * controller(settings)
    gm, pm, distance, *_ = control.stability_margins(loop)
    found = margins(plant, settings)
    assert (found.gm, found.pm, found.ms) == pytest.approx((gm, pm, 1 / distance), rel=0.002)
    t = np.linspace(0, 30, 301)
    for steps, closed in (
        ({"setpoint": 1}, control.feedback(loop)),
        ({"load": 1}, control.feedback(system, controller(settings))),
    ):
        ours = simulate(plant, settings, Block(c=1), duration=30, **steps)
        theirs = control.step_response(closed, t).outputs
        assert np.interp(t, ours.t, ours.pv) == pytest.approx(theirs, abs=0.003)


def test_models_pass_to_and_from_python_control():
    plant = Plant([2, 1], [1, 3, 3, 1], 0.5)
    bare = to_control(plant, pade_order=0)
    assert from_control(bare, delay=0.5) == plant
    assert from_control(control.ss(bare)).zeros == pytest.approx([-0.5])
    assert to_control(plant, 6)(2j) == pytest.approx(plant.response(2.0))


def test_what_cannot_be_exchanged_is_an_input_error():
    with pytest.raises(InputError, match="pade_order"):
        to_control(Plant([1], [1, 1], 2))
    with pytest.raises(InputError, match="continuous"):
        from_control(control.tf([1], [1, -0.5], 0.1))
    with pytest.raises(InputError, match="transfer function"):
        from_control([1, 2])
