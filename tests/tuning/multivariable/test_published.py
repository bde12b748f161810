"""The sources' worked examples. Where a source misprints, the value is the recomputed one."""

import numpy as np
import pytest
from pytest import approx

from loopwright.simulators.plants.published import (
    ALATIQI_A1,
    COLUMN_40_TRAYS,
    FLOW_MIXER,
    OGUNNAIKE_RAY,
    THREE_TANKS,
    TURBOFAN,
    TURBOFAN_MIXING,
    WOOD_BERRY,
)
from loopwright.tuning.evaluate import margins
from loopwright.tuning.models import Block, Plant, Settings
from loopwright.tuning.models.reduction import match_first_order
from loopwright.tuning.multivariable import (
    ExactDecoupler,
    analyse,
    apply_group_rule,
    blt,
    evaluate_group,
    relay_cycle,
    tuning_maps,
    two_pass_relay,
)
from loopwright.tuning.multivariable.decoupling import decouple, mix
from loopwright.tuning.multivariable.paths import Paths
from loopwright.tuning.multivariable.relay import STATED_RELAY_RULE, TABLED_RELAY_RULE
from loopwright.tuning.multivariable.scaling import condition_scaling
from loopwright.tuning.multivariable.transparent import equivalent_lags, main_paths, transparent_pi
from loopwright.tuning.rules import Knobs

# Tavakoli 2005, Example 3.11.
ALATIQI_SUBSYSTEM = (
    (Plant([-0.51], [2048, 1152, 66, 1], 7.5), Plant([1.68], [1568, 896, 58, 1], 2)),
    (Plant([-1.25], [392.4, 52.6, 1], 2.8), Plant([4.78], [240, 53, 1], 1.15)),
)
# Litt and Smith 1991 have Kp = 2 and Ki = 1, acting on level less setpoint.
TANK_SETTINGS = [Settings(-2, 2)] * 3


def each(items, name):
    return [getattr(item, name) for item in items]


def least_singular_value(plant, settings, blocks=None):
    return 1 / evaluate_group(plant, settings, blocks, scales=[1] * len(plant)).ms


def test_relative_gains_of_wood_berry():
    """From Wood and Berry 1973's model."""
    expected = np.array([[2.0094, -1.0094], [-1.0094, 2.0094]])
    assert analyse(WOOD_BERRY).rga == approx(expected, rel=0.002)


@pytest.mark.parametrize(
    ("plant", "kc", "ti", "factor", "ku", "tu", "least"),
    [
        (
            WOOD_BERRY,
            [0.376, -0.0749],
            [8.2857, 23.606],
            2.5446,
            [2.0994, -0.4221],
            [3.9074, 11.132],
            0.47508,
        ),
        (
            OGUNNAIKE_RAY,
            [1.51, -0.295, 2.63],
            [16.4, 18, 6.61],
            2.1496,
            [7.1317, -1.3935, 12.449],
            [9.1526, 10.028, 3.6929],
            0.034627,
        ),
    ],
)
def test_blt(plant, kc, ti, factor, ku, tu, least):
    """Gilliam and Vinante, Tables 1 and 4."""
    found = blt(plant)
    assert each(found.settings, "kc") == approx(kc, rel=0.01)
    assert each(found.settings, "ti") == approx(ti, rel=0.01)
    assert (found.factor, found.log_modulus) == approx((factor, 2 * len(plant)), rel=0.01)
    assert each(found.ultimate, "gain") == approx(ku, rel=0.01)
    assert each(found.ultimate, "period") == approx(tu, rel=0.01)
    assert least_singular_value(plant, found.settings) == approx(least, rel=0.01)
    assert apply_group_rule("blt", plant).settings == found.settings


def test_blt_with_a_given_factor():
    """Gilliam and Vinante, Table 1."""
    found = blt(ALATIQI_A1, 2.25)
    assert each(found.settings, "kc") == approx([2.28, 2.94, 1.18, 2.02], rel=0.01)
    assert each(found.settings, "ti") == approx([72.2, 7.48, 7.38, 27.8], rel=0.01)
    assert found.log_modulus == approx(7.3865, rel=0.01)


@pytest.mark.parametrize(
    ("plant", "settings", "decibels", "least", "tolerance"),
    [
        (WOOD_BERRY, [(0.191, 16.3, 0.074), (-0.161, 10.86, 0.89)], 4.31, 0.45615, 0.01),
        (
            OGUNNAIKE_RAY,
            [(1.44, 9.91, 1.48), (-0.304, 9.99, 1.49), (4.52, 3.05, 0.45)],
            5.62,
            0.047448,
            0.015,
        ),
    ],
)
def test_log_modulus_of_unfiltered_pids(plant, settings, decibels, least, tolerance):
    """Gilliam and Vinante, Tables 1 and 4: BLT4 on Wood-Berry, the relay on Ogunnaike-Ray."""
    settings, blocks = [Settings(*one) for one in settings], [Block(np.inf)] * len(plant)
    evaluation = evaluate_group(plant, settings, blocks)
    assert evaluation.stable
    assert evaluation.log_modulus == approx(decibels, rel=tolerance)
    assert least_singular_value(plant, settings, blocks) == approx(least, rel=tolerance)


def test_relay_on_a_first_order_plant():
    """Gilliam and Vinante, eq. 1. The cycle is known exactly, so the tolerance is tight."""
    cycle = relay_cycle(((Plant.first_order(1, 1, 0.5),),))
    assert (cycle.amplitude, cycle.gain, cycle.period) == approx((0.39347, 3.2359, 1.6636), 0.005)


@pytest.mark.parametrize(
    ("plant", "rule", "settings", "first", "second"),
    [
        (
            WOOD_BERRY,
            STATED_RELAY_RULE,
            [(0.71783, 1.9247, 0.48117), (-0.079848, 6.3324, 1.5831)],
            [(1.7101, 3.89), (-0.34889, 10.966)],
            [(1.5792, 3.8493), (-0.17567, 12.665)],
        ),
        (
            OGUNNAIKE_RAY,
            TABLED_RELAY_RULE,
            [(1.5584, 9.91, 1.48), (-0.31456, 9.99, 1.49), (4.7438, 3.05, 0.45)],
            [(5.9973, 8.938), (-1.1955, 9.726), (10.302, 3.634)],
            [(3.1168, 12.169), (-0.62912, 12.27), (9.4876, 3.7687)],
        ),
    ],
)
def test_two_pass_relay(plant, rule, settings, first, second):
    """Gilliam and Vinante, eq. 3-5 and Table 1."""
    found = two_pass_relay(plant, rule)
    assert [(s.kc, s.ti, s.td) for s in found.settings] == approx(np.array(settings), rel=0.03)
    assert [(p.gain, p.period) for p in found.first_pass] == approx(np.array(first), rel=0.03)
    assert [(p.gain, p.period) for p in found.second_pass] == approx(np.array(second), rel=0.03)


@pytest.mark.parametrize(
    ("plant", "gains", "delays", "reduced", "kc_ki", "tolerance"),
    [
        (
            WOOD_BERRY,
            [[1, 1.477], [0.34, 1]],
            [[0, 2], [4, 0]],
            [(6.37, 5.411, 1.065), (-9.6547, 4.3816, 3.5742)],
            [(0.41, 0.074), (-0.070885, -0.01449)],
            0.01,
        ),
        (
            ALATIQI_SUBSYSTEM,
            [[1, 3.294], [0.262, 1]],
            [[0, 0], [1.65, 5.5]],
            [(-0.070669, 34.856, 88.016), (0.662, 32.133, 61.981)],
            [(-3.8127, -0.080386), (0.499, 0.012)],
            0.02,
        ),
    ],
)
def test_decoupled_ndt(plant, gains, delays, reduced, kc_ki, tolerance):
    """Tavakoli 2005, Examples 3.10 and 3.11."""
    result = apply_group_rule("decoupled-ndt", plant)
    rows, paths = result.decoupler.dynamics, Paths(plant, result.decoupler)
    models = [match_first_order(paths.main(k)) for k in range(2)]
    assert decouple(plant).case == 1
    assert [each(row, "gain") for row in rows] == approx(np.array(gains), rel=tolerance)
    assert [each(row, "delay") for row in rows] == approx(np.array(delays), rel=tolerance)
    assert [(m.gain, m.lag, m.delay) for m in models] == approx(np.array(reduced), rel=tolerance)
    assert [(s.kc, s.ki) for s in result.settings] == approx(np.array(kc_ki), rel=tolerance)


def test_zero_assignment_of_the_turbofan():
    """Tavakoli 2005, sec. 6.5.1."""
    numerators = [
        [[-3.053, -8.489, -5.202, -0.879], [-0.34, 2.546, 12.708, 12.499]],
        [[0.795, 2.964, 2.323, -0.906], [0.269, 1.111, 1.169, 0.06]],
    ]
    mixed = mix(TURBOFAN, TURBOFAN_MIXING)
    assert [each(row, "num") for row in mixed] == approx(np.array(numerators), rel=0.01)
    paths = Paths(TURBOFAN, decouple(TURBOFAN, TURBOFAN_MIXING).decoupler)
    assert np.diag(paths.slow) == approx([20.283, -1.377], rel=0.01)
    below, above = paths.at(0.2616 * np.array([0.99, 1.01], complex)).real
    assert (np.diag(below) * np.diag(above) < 0).all()


def test_condition_scaling_of_the_turbofan():
    """Tavakoli 2005, sec. 6.5.3. The thesis does not state its frequencies."""
    found = condition_scaling(mix(TURBOFAN, TURBOFAN_MIXING), np.geomspace(0.01, 4.2, 400))
    assert (found.inputs[1], found.outputs[1]) == approx((1.019, 7.468), rel=0.03)
    assert (found.before, found.after) == approx((10.372, 2.4458), rel=0.03)


def test_transparent_design_of_the_column():
    """UICEE 1998, eq. 4-13, for a settling time of 0.125 h."""
    result = apply_group_rule("transparent-static", COLUMN_40_TRAYS, knobs=Knobs(0.125 / 5))
    assert result.decoupler.response(0).real == approx(np.array([[1, 0.082], [4.63, 1]]), 0.005)
    assert each(main_paths(COLUMN_40_TRAYS, result.decoupler), "gain") == approx([-757, 201], 0.005)
    assert each(result.settings, "ti") == approx([3.785, 1.281], rel=0.005)
    assert each(result.settings, "kc") == approx([-0.2, 0.255], rel=0.005)


def test_transparent_design_of_the_flow_mixer():
    """UICEE 1998, eq. 15-23."""
    result = apply_group_rule("transparent-dynamic", FLOW_MIXER)
    paths = main_paths(FLOW_MIXER, result.decoupler)
    assert each(paths, "gain") == approx([1, 2.5], rel=0.01)
    assert list(map(equivalent_lags, paths)) == approx(np.array([[16.74, 87.8], [1.34, 0.6]]), 0.01)
    assert each(result.settings, "ti") == approx([11.5, 0.89], rel=0.01)
    assert each(result.settings, "kc") == approx([0.82, 0.3], rel=0.01)
    # The paper's margins are with the decoupler's delay replaced by two lags.
    (one, _), below = result.decoupler.dynamics
    lagged = ExactDecoupler(result.decoupler.mixing, ((one, Plant([1.5], [0.98, 1.4, 1])), below))
    pairs = zip(main_paths(FLOW_MIXER, lagged), result.settings, strict=True)
    assert [margins(*pair).pm for pair in pairs] == approx([65.172, 63.896], rel=0.01)


def test_transparent_pi_for_an_inverse_response():
    """UICEE 1998, eq. 35-36."""
    path = Plant([-2.5, -1.5, 1], [1, 4.5, 7, 4.5, 1])
    settings, _ = transparent_pi(path, damping=0.5)
    assert equivalent_lags(path) == approx((6, 18.5), rel=0.005)
    assert (settings.kc, settings.ti) == approx((0.473, 2.92), rel=0.005)


def test_transparent_pi_for_two_zeros():
    """UICEE 1998, eq. 29-34."""
    settings, _ = transparent_pi(Plant([19.9, 25.9, 2], [0.025, 1.0875, 3.5875, 3.525, 1]), 0.5)
    assert (settings.kc, settings.ti) == approx((1.19, 0.5), rel=0.005)


@pytest.fixture(scope="module")
def tank_maps():
    return tuning_maps(THREE_TANKS, TANK_SETTINGS, offsets=(0, 0.5), scales=(1, 1, 1), duration=40)


@pytest.mark.parametrize(
    ("kp23", "peaks", "iae"),
    [
        (0, [0.13534, 0.26864, 0.40596, 0.40163], [0.73576, 1.4414, 2.1707, 1.1892]),
        (1, [0.23687, 0.38422, 0.47497, 0.42164], [0.84695, 1.5848, 2.2497, 1.1091]),
    ],
)
def test_tank_scenarios(tank_maps, kp23, peaks, iae):
    """From Litt and Smith 1991, eq. 9."""
    cells = [one.cells[1][2] for one in tank_maps]
    curves = [c for cell in cells for c in cell.curves if c.gain == approx(-kp23, abs=1e-6)]
    assert [curve.error.max() for curve in curves] == approx(peaks, rel=0.01)
    assert each(curves, "iae") == approx(iae, rel=0.01)


def test_tank_stable_ranges(tank_maps):
    """From Litt and Smith 1991, eq. 9, with the paper's signs."""
    ranges = -np.array([each(row, "stable_range") for row in tank_maps[0].cells])[..., ::-1]
    assert ranges[0, 1] == approx([-19.314, 3.3137], rel=0.005)
    assert ranges[1, 2] == approx([-19.314, 3.3137], rel=0.005)
    assert ranges[0, 2] == approx([-20.257, 3.2406], rel=0.005)
    for k in range(3):
        assert ranges[k, k] == approx([0, np.inf], abs=1e-6)
    assert ranges[np.tril_indices(3, -1)].tolist() == [[-np.inf, np.inf]] * 3
