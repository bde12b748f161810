import json
import math
from dataclasses import replace

import numpy as np
import pytest

from loopwright.tuning.errors import InputError
from loopwright.tuning.evaluate import evaluate, margins, peak_sensitivity, simulate, ultimate_point
from loopwright.tuning.evaluate.margins import noise_transfer
from loopwright.tuning.models import Block, Plant, Settings


def test_a_level_loop():
    """Andersson 2000, sec. 4.4.4, for a load of 10."""
    found = evaluate(Plant([-0.00652], [49.33, 1, 0], 2), Settings(-1.83, 244))
    load = (10 * found.load.iae, 10 * found.load.peak_error, found.load.output_overshoot)
    assert load == pytest.approx((1335, 4.86, 0.393), rel=0.02)
    robustness = (found.pm, found.delay_margin, found.gm, found.ms)
    assert robustness == pytest.approx((40, 63, 33.6, 1.64), rel=0.02)


def test_a_filtered_pid():
    """Andersson 2000, sec. 4.4.6, for a load of 10."""
    found = evaluate(Plant.integrator(-0.00651, 2), Settings(-34.75, 6.8, 1.03))
    assert (found.load.iae, found.load.peak_error) == pytest.approx((0.28, 0.021558), rel=0.02)
    robustness = (found.pm, found.delay_margin, found.gm, found.ms)
    assert robustness == pytest.approx((43, 3.1, 3.31, 1.44), rel=0.02)


def test_a_weighted_setpoint():
    """Tavakoli 2005, Table 5.1."""
    found = evaluate(Plant([1], [1, 3, 3, 1]), Settings(1.619, 2.203, b=0.679))
    step, load = found.setpoint, found.load
    tracking = (step.overshoot, step.settling_time, step.iae, step.total_variation)
    assert tracking == pytest.approx((0.1277, 12.23, 2.6427, 3.4253), rel=0.02)
    rejection = (load.peak_error, load.iae, load.total_variation, found.ms)
    assert rejection == pytest.approx((0.418, 1.592, 2.0293, 2.151), rel=0.02)


@pytest.mark.parametrize(
    ("plant", "stable", "unstable"),
    [
        (Plant([2], [1], 3), [-0.49, 0.49], [-0.51, 0.51]),
        (Plant.integrator(-1, 2), [-1e-6, -0.78], [-0.79, 1e-6, 0]),
        (Plant([1], [1, -1], 0.5), [1.01, 2.52], [-1, 0.99, 2.55]),
        (Plant([5, 1], [1, 1], 1), [0.19], [0.21]),
        (Plant([1], [1, 1], 1e-4), [15000], [16000]),
        (Plant([1], [1, 0, 1], 0.1), [-0.5], [0.5]),
    ],
)
def test_proportional_control_is_stable_exactly_where_theory_says(plant, stable, unstable):
    assert all(peak_sensitivity(plant, Settings(kc)) < math.inf for kc in stable)
    assert all(peak_sensitivity(plant, Settings(kc)) == math.inf for kc in unstable)


@pytest.mark.parametrize("kc", [-1e-9, -0.1, -1e9])
def test_integral_action_of_the_wrong_sign_is_unstable(kc):
    found = evaluate(Plant.first_order(1, 5, 1), Settings(kc, 1e4))
    assert (found.stable, found.ms, found.load) == (False, math.inf, None)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["ms"] is None


@pytest.mark.parametrize(
    ("plant", "settings"),
    [
        (Plant.first_order(2, 10, 3), Settings(0.9, 8, 1)),
        (Plant([1], [10, -1], 0.5), Settings(7, 3.4)),
        (Plant([9], [1, 2, 10, 9], 0.2), Settings(0.2, 0.5)),
    ],
)
def test_each_margin_is_the_distance_to_instability(plant, settings):
    found = margins(plant, settings)

    def stable(gain=1, delay=0):
        changed = Plant(plant.num, plant.den, plant.delay + delay).scaled(gain)
        return peak_sensitivity(changed, settings) < math.inf

    assert stable(0.99 * found.gm) and not stable(1.01 * found.gm)
    assert stable(delay=0.99 * found.delay_margin) and not stable(delay=1.01 * found.delay_margin)
    if found.gm_low:
        assert stable(1.01 * found.gm_low) and not stable(0.99 * found.gm_low)


@pytest.mark.parametrize(
    "block", [Block(), Block(series=True), Block(filter_time=0.5, scan_time=0.8)]
)
def test_peaks_match_a_dense_sweep_of_the_real_block(block):
    plant, settings = Plant([-2], [12, 7, 1], 2), Settings(-0.8, 7, 1.5)
    w = np.geomspace(1e-3, 1e3, 50000)
    control = block.response(settings, w)
    sensitivity = 1 / (1 + control * plant.response(w))
    expected = [np.abs(x).max() for x in (sensitivity, 1 - sensitivity, control * sensitivity)]
    found = margins(plant, settings, block)
    assert (found.ms, found.mt, found.noise_gain) == pytest.approx(expected, rel=5e-4)


def test_the_response_matches_small_explicit_steps():
    settings, h, lag = Settings(1.1, 4, 0.6, b=0.5), 0.001, 0.06
    y = area = seen = 0.0
    pv, drive = [], [0.0] * 1300
    for k in range(20000):
        slope = (-y - seen) / lag
        drive.append(1.1 * (0.5 * 2 - y + area / 4 + 0.6 * slope) - 0.7)
        pv.append(y)
        y, area, seen = y + h * (2 * drive[k] - y) / 5, area + h * (2 - y), seen + h * slope
    run = simulate(Plant.first_order(2, 5, 1.3), settings, setpoint=2, load=-0.7, duration=19)
    assert run.t[-1] == 19
    assert run.pv == pytest.approx(np.interp(run.t, h * np.arange(20000), pv), abs=0.002)
    assert not run.pv[run.t < 1.29].any()


@pytest.mark.parametrize("lag", [0, 0.01, 1, 1000, 1e6])
def test_without_overshoot_the_load_iae_is_one_over_ki_at_any_ratio_of_lag_to_delay(lag):
    settings = Settings(0.2 * lag + 0.01, lag + 0.05)
    found = evaluate(Plant.first_order(1, lag, 1), settings)
    assert found.load.iae == pytest.approx(1 / settings.ki, rel=1e-3)
    assert found.setpoint.overshoot < 1e-3


def test_an_offset_has_no_finite_iae():
    found = evaluate(Plant.first_order(1, 5, 1), Settings(1))
    assert found.stable and found.load.iae == found.setpoint.iae == math.inf
    run = simulate(Plant.first_order(1, 5, 1), Settings(1), load=1)
    assert run.pv[-1] == pytest.approx(0.5, rel=0.005) and run.t[-1] < 50


def test_a_fixed_setpoint_weight_overrides_the_setting():
    plant, settings = Plant.first_order(1, 5, 1), Settings(2, 4, b=0.3)
    assert evaluate(plant, settings, Block(b=1)) == evaluate(plant, replace(settings, b=1))


def test_a_runaway_is_simulated_in_finite_numbers():
    plant, settings = Plant.first_order(1, 5, 1), Settings(30, 2)
    for duration in (None, 1e6):
        run = simulate(plant, settings, load=1, duration=duration)
        assert np.isfinite(run.pv).all() and np.abs(run.pv).max() > 10
    with pytest.raises(InputError, match="duration"):
        simulate(plant, settings, duration=-1)


def test_output_noise_matches_a_sampled_loop():
    noise, y, area, outputs = np.random.default_rng(0).normal(size=20000), 0.0, 0.0, [0.0] * 20
    for k, blur in enumerate(noise):
        area -= 0.1 * (y + blur)
        outputs.append(2 * (area / 8 - y - blur))
        y += 0.1 * (outputs[k] - y) / 10
    predicted = noise_transfer(Plant.first_order(1, 10, 2), Settings(2, 8), Block(scan_time=0.1))
    assert predicted == pytest.approx(np.std(outputs), rel=0.03)


def test_the_ultimate_gain_carries_the_sign():
    point = ultimate_point(Plant.first_order(-1, 1, 0.5))
    assert (point.gain, point.period) == pytest.approx((-3.807, 1.711), rel=5e-4)
