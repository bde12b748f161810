"""Stability, peaks and responses, against methods that share nothing with the product's."""

import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import block_diag, expm

from loopwright.simulators.plants.published import OGUNNAIKE_RAY, THREE_TANKS, WOOD_BERRY
from loopwright.tuning.errors import InputError
from loopwright.tuning.evaluate import evaluate
from loopwright.tuning.models import Block, Plant, Settings
from loopwright.tuning.multivariable import (
    Decoupler,
    LeadLag,
    analyse,
    evaluate_group,
    group_peak_sensitivity,
    simulate_group,
)

BLT = [Settings(0.375, 8.29), Settings(-0.075, 23.6)]
NONE = Plant([0], [1])


def lags(gains, lag=5.0, delay=0.5):
    return tuple(tuple(Plant.first_order(gain, lag, delay) for gain in row) for row in gains)


def realise(plant):
    """A, B and C with one input for each element, which is left undelayed."""
    parts = [g.state_space() for row in plant for g in row]
    rows = np.kron(np.eye(len(plant)), np.ones(len(plant)))
    a, b, c = (block_diag(*(part[k] for part in parts)) for k in range(3))
    return a, b.T, rows @ c


def rightmost_pole(plant, settings):
    """Of the PI loops, with each dead time as a Pade approximation of order 8."""
    terms = [math.comb(8, k) / math.perm(16, k) for k in range(8, -1, -1)]

    def rational(g):
        powers = g.delay ** np.arange(8, -1, -1) * terms
        return Plant(np.convolve(g.num, powers * (-1) ** np.arange(9)), np.convolve(g.den, powers))

    a, b, c = realise([[rational(g) for g in row] for row in plant])
    b = b @ np.tile(np.eye(len(plant)), (len(plant), 1))
    kc, ki = (np.array([getattr(one, name) for one in settings]) for name in ("kc", "ki"))
    closed = np.block([[a - (b * kc) @ c, b * ki], [-c, np.zeros((len(plant),) * 2)]])
    return np.linalg.eigvals(closed).real.max()


def test_stability_agrees_with_the_poles_of_random_groups():
    draw, verdicts = np.random.default_rng(6), []
    for _ in range(150):
        size = draw.integers(2, 5)
        gains, units = draw.normal(0, 0.7, (size, size)), 10 ** draw.uniform(-2, 2, size)
        np.fill_diagonal(gains, 1)
        # Each plant may have one element that integrates, or that runs away.
        poles = np.ones((size, size))
        poles[0, 0] = draw.choice([1, 1, 0, -0.1])
        plant = tuple(
            tuple(
                Plant(
                    [units[i] * gains[i, j]], [draw.uniform(1, 9), poles[i, j]], draw.uniform(1, 3)
                )
                for j in range(size)
            )
            for i in range(size)
        )
        settings = [Settings(10 ** draw.uniform(-1, 0.5) / k, draw.uniform(3, 30)) for k in units]
        pole = rightmost_pole(plant, settings)
        if abs(pole) > 1e-5:
            verdicts.append(pole < 0)
            assert math.isfinite(group_peak_sensitivity(plant, settings)) == (pole < 0)
    assert 30 < sum(verdicts) < len(verdicts) - 30


def test_loops_that_are_stable_alone_can_be_unstable_together():
    settings = [Settings(0.95, 3.3), Settings(-0.25, 7)]
    assert all(evaluate(WOOD_BERRY[k][k], settings[k]).stable for k in range(2))
    evaluation = evaluate_group(WOOD_BERRY, settings)
    assert rightmost_pole(WOOD_BERRY, settings) > 0
    assert not evaluation.stable
    assert not evaluation.integrity
    document = json.loads(json.dumps(evaluation.to_dict(), allow_nan=False))
    assert (document["ms"], document["log_modulus"], document["iae"]) == (None, None, [None] * 2)


@pytest.mark.parametrize("gain", [1e-7, 1e-3, 0.1])
def test_the_slowest_drift_counts_as_unstable(gain):
    settings = [Settings(gain, 5)] * 2
    assert math.isinf(group_peak_sensitivity(lags([[1, 2], [2, 1]]), settings))
    assert math.isfinite(group_peak_sensitivity(lags([[2, 1], [1, 2]]), settings))


def test_integral_action_cannot_hold_two_pvs_that_move_as_one():
    assert math.isinf(group_peak_sensitivity(lags([[1, 2], [2, 4]]), [Settings(0.1, 5)] * 2))


def test_one_integrator_shared_by_a_row_counts_once():
    level = (Plant.integrator(0.1, 0.5), Plant.integrator(-0.05, 0.5))
    assert evaluate_group((level, lags([[1, 1]])[0]), [Settings(1, 30), Settings(0.5, 5)]).integrity


def test_feedthrough_with_dead_time_is_unstable_once_its_gain_reaches_one():
    plant = ((Plant([1], [1], 1), NONE), (NONE, Plant([1], [1], 0.7)))
    assert group_peak_sensitivity(plant, [Settings(0.5, 20)] * 2) == approx(2, rel=0.01)
    assert math.isinf(group_peak_sensitivity(plant, [Settings(0.5, 20), Settings(1.02, 20)]))


def test_integrity_names_the_loop_that_must_stay_in_automatic():
    settings = [Settings(2, 5), Settings(-0.05, 5)]
    evaluation = evaluate_group(lags([[1, 2], [2, 1]]), settings)
    assert (evaluation.stable, evaluation.integrity) == (True, False)
    assert evaluation.integrity_failures == ((0,),)


def test_a_loop_in_manual_leaves_the_other_as_a_single_loop():
    block = Block(series=True, scan_time=0.4)
    pid = Settings(0.5, 9, 0.6)
    ms = group_peak_sensitivity(WOOD_BERRY, [pid, Settings(0)], [block] * 2)
    assert ms == approx(evaluate(WOOD_BERRY[0][0], pid, block).ms, rel=1e-3)
    assert group_peak_sensitivity(THREE_TANKS, [Settings(0)] * 3) == 1


def test_separate_loops_have_their_single_loop_errors_however_far_apart_their_speeds():
    fast, slow = Plant.first_order(2, 1, 0.3), Plant([0.01], [90, 1, 0], 40)
    settings = [Settings(0.8, 1, 0.1, b=0.6), Settings(0.3, 900)]
    evaluation = evaluate_group(((fast, NONE), (NONE, slow)), settings)
    singles = [evaluate(*pair) for pair in zip((fast, slow), settings, strict=True)]
    assert evaluation.iae == approx([one.setpoint.iae + one.load.iae for one in singles], rel=0.01)
    assert evaluation.ms == approx(max(one.ms for one in singles), rel=1e-3)


def test_an_offset_has_no_finite_error():
    assert evaluate_group(WOOD_BERRY, [Settings(0.3), BLT[1]]).iae[0] == math.inf


def test_responses_match_time_stepping():
    dt, steps = 0.02, 4000
    a, b, c = realise(WOOD_BERRY)
    held = expm(np.block([[a, b], [np.zeros((4, 8))]]) * dt)[:4]
    late = np.array([round(g.delay / dt) for row in WOOD_BERRY for g in row])
    kc, ki = np.array([[one.kc] for one in BLT]), np.array([[one.ki] for one in BLT])
    x, area, pv = np.zeros((4, 4)), np.zeros((2, 4)), np.zeros((steps, 2, 4))
    inputs, outputs = np.zeros((2 * steps, 2, 4)), np.zeros((steps, 2, 4))
    for k in range(steps):
        pv[k] = c @ x
        error = np.eye(2, 4) - pv[k]
        area += dt * error
        outputs[k] = kc * error + ki * area
        inputs[k] = outputs[k] + np.eye(2, 4, 2)
        x = held @ np.vstack([x, inputs[k - late, [0, 1, 0, 1]]])
    found = simulate_group(WOOD_BERRY, BLT, duration=79)
    at = np.round(found.t / dt).astype(int)
    assert found.setpoint_pv == approx(pv[at, :, :2], abs=0.01)
    assert found.load_pv == approx(pv[at, :, 2:], abs=0.05)
    assert found.setpoint_output == approx(outputs[at, :, :2], abs=0.005)
    assert found.load_output == approx(outputs[at, :, 2:], abs=0.01)


def test_an_unstable_response_grows_at_its_pole_and_then_ends():
    plant, settings = lags([[1, 2], [2, 1]]), [Settings(0.5, 5)] * 2
    found = simulate_group(plant, settings, duration=1e5)
    drift = np.abs(found.setpoint_output[:, 0, 0] - found.setpoint_output[:, 1, 0])
    rate = np.log(drift[-1] / drift[-20]) / (found.t[-1] - found.t[-20])
    assert found.t[-1] < 200
    assert rate == approx(rightmost_pole(plant, settings), rel=0.1)


def test_ms_and_scaled_error_do_not_depend_on_units():
    pvs, outputs = [1e3, 1, 1e-2], [5, 1e-3, 40]
    settings = [Settings(1.51, 16.4), Settings(-0.295, 18), Settings(2.63, 6.61)]
    plant = tuple(
        tuple(g.scaled(pvs[i] / outputs[j]) for j, g in enumerate(row))
        for i, row in enumerate(OGUNNAIKE_RAY)
    )
    same = [Settings(s.kc * outputs[k] / pvs[k], s.ti) for k, s in enumerate(settings)]
    one, other = evaluate_group(OGUNNAIKE_RAY, settings), evaluate_group(plant, same)
    assert (one.ms, one.mt, one.scaled_iae) == approx((other.ms, other.mt, other.scaled_iae), 1e-3)
    assert one.ms < 3


def test_a_decoupler_removes_the_coupling_and_survives_json():
    elements = (
        (LeadLag(), LeadLag(18.9 / 12.8, 16.7, 21, 2)),
        (LeadLag(6.6 / 19.4, 14.4, 10.9, 4), LeadLag()),
    )
    decoupler = Decoupler(elements=elements)
    assert Decoupler.from_dict(json.loads(json.dumps(decoupler.to_dict()))) == decoupler
    assert evaluate_group(WOOD_BERRY, BLT).coupling[1][0] > 0.5
    assert evaluate_group(WOOD_BERRY, BLT, None, decoupler).coupling[1][0] < 1e-6
    assert analyse(WOOD_BERRY, decoupler).rga == approx(np.eye(2))


@pytest.mark.parametrize(
    "call",
    [
        lambda: evaluate_group(WOOD_BERRY, BLT[:1]),
        lambda: evaluate_group(WOOD_BERRY, BLT, scales=[1, 0]),
        lambda: evaluate_group(THREE_TANKS, [Settings(-1)] * 3, None, Decoupler()),
        lambda: simulate_group(WOOD_BERRY, BLT, duration=0),
        lambda: LeadLag(1, lead=2),
        lambda: LeadLag(math.nan),
        lambda: Decoupler.from_dict({"mixing": [[1, 0]], "elements": []}),
    ],
)
def test_bad_input_is_named(call):
    with pytest.raises(InputError):
        call()


def test_interaction_of_integrating_tanks():
    found = analyse(THREE_TANKS)
    assert found.rga == approx(np.eye(3))
    assert (found.niederlinski, found.pairing) == (approx(1), (0, 1, 2))


def test_a_crossed_pairing_is_advised_against():
    found = analyse(tuple(row[::-1] for row in WOOD_BERRY))
    assert found.niederlinski == approx(1 / -1.0094, rel=1e-3)
    assert found.pairing == (1, 0)
    assert "PV 1 with output 2" in " ".join(found.advice)


@pytest.mark.parametrize("gains", [[[1, 2], [2, 4]], [[1, 1], [0, 0]], [[0, 0], [0, 0]]])
def test_a_singular_plant_has_no_pairing(gains):
    found = analyse(lags(gains))
    assert found.pairing is None
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["rga"][0] == [None, None]
