"""Steps, and stretches worth fitting, are found in a long record."""

import numpy as np
import pytest

from loopwright.tuning.identify import FitOptions, find_steps, find_stretches, fit
from loopwright.tuning.models import Plant, Settings
from support.records import apart, coloured, in_loop, pid, respond, steps

HEATER = Plant.first_order(1.5, 12.0, 4.4)
T = 2.0 * np.arange(3000)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_steps_are_found_with_their_time_and_size(noise):
    u = steps(3000, {400: 5, 1500: -4, 1501: -4, 1502: -2, 2900: 2})
    found = find_steps(T + 1e6, u + noise * coloured(3000, 0, 0))
    assert [(step.row, step.time) for step in found] == [(400, 800), (1500, 3000), (2900, 5800)]
    assert [step.size for step in found] == pytest.approx([5, -10, 2], abs=0.3)


@pytest.mark.parametrize("u", [0 * T, 0.01 * T, coloured(3000, 0, 0), np.sin(T / 200)])
def test_rest_ramps_noise_and_waves_have_no_steps(u):
    assert find_steps(T, u) == ()


def test_moves_by_hand_give_stretches_that_each_yield_the_model():
    u = steps(3000, {400: 5, 430: -5, 2200: 4})
    y = respond(HEATER, T, u) + 0.05 * coloured(3000, 0, 0)
    found = find_stretches(T, u, y)
    assert [(part.kind, part.moves) for part in found] == [("manual", 2), ("manual", 1)]
    for part in found:
        assert part.end - part.start < 400
        model = fit(T, u, y, FitOptions(include=[(part.start, part.end)]))
        assert apart(model.plant, HEATER, 50) < 0.06


def test_a_move_that_the_pv_ignores_is_no_stretch():
    assert find_stretches(T, steps(3000, {400: 5}), coloured(3000, 0, 0)) == ()


def test_a_setpoint_change_in_auto_is_a_stretch():
    sp = steps(900, {500: 5}, level=0)
    control = pid(Settings(0.5, 12), 1.0, sp)
    [part] = find_stretches(*in_loop(HEATER, 1.0, 900, control, 0.05 * coloured(900, 0, 0)), sp)
    assert part.kind == "setpoint"
    assert 400 < part.start < 500 < 530 < part.end < 800
