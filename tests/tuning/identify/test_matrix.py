"""Several inputs to one PV, and to several."""

import numpy as np
import pytest

from loopwright.simulators.plants.published import ALATIQI_A1, OGUNNAIKE_RAY
from loopwright.tuning.errors import InputError
from loopwright.tuning.identify import FitOptions, fit_matrix
from loopwright.tuning.models import Plant
from support.records import apart, codes, coloured, respond, steps

lag = Plant.first_order
COLUMN = (  # Wood and Berry (1973)
    (lag(12.8, 16.7, 1), lag(-18.9, 21, 3)),
    (lag(6.6, 10.9, 7), lag(-19.4, 14.4, 3)),
)
NOTHING = Plant([0], [1])
T = np.arange(400.0)
U = np.column_stack([steps(400, {20: 1, 90: -2, 250: 1}), steps(400, {120: 1, 190: -2, 310: 1})])


def readings(matrix, noise=0.1):
    return np.column_stack(
        [
            sum(respond(path, T, u) for path, u in zip(row, U.T, strict=True))
            + noise * coloured(400, 0, seed)
            for seed, row in enumerate(matrix)
        ]
    )


def worst(model, matrix):
    pairs = zip(sum(model, ()), sum(matrix, ()), strict=True)
    return max(apart(found, true, 70) for found, true in pairs)


def test_a_column_is_found_from_overlapping_moves_despite_drift_and_outliers():
    y = readings(COLUMN) + 0.005 * T[:, None]
    y[[50, 222], 0], y[130:150, 1] = 999, np.nan
    model = fit_matrix(T, U, y, expected_signs=[1, -1])
    assert worst(model.plant, COLUMN) < 0.03
    assert not model.spoiled
    assert model.noise == pytest.approx([0.1, 0.1], rel=0.15)
    assert model.fitted.shape == y.shape
    spreads = [worst(other, model.plant) for other in model.models]
    assert 0.003 < max(spreads) < 0.15


def test_each_input_of_one_pv_has_its_own_structure():
    row = ((Plant.integrator(0.1, 4), Plant([-5], [36, 4, 1], 2.5)),)
    model = fit_matrix(T, U, readings(row, 0.03)[:, 0], FitOptions(uncertainty=False))
    assert model.structures == (("integrator", "second-order"),)
    assert worst(model.plant, row) < 0.03


def test_a_path_that_is_not_there_is_zero_and_dead_time_has_its_floor():
    y = readings(((COLUMN[0][0], NOTHING), COLUMN[1]))
    model = fit_matrix(T, U, y, FitOptions("first-order", min_delay=1.5), expected_signs=[0, 0])
    assert (model.plant[0][1].gain, model.structures[0][1]) == (0, None)
    assert min(other[0][0].delay for other in (model.plant, *model.models)) == pytest.approx(1.5)
    assert not model.findings


def test_a_wrong_sign_on_the_diagonal_names_its_pv():
    model = fit_matrix(T, U, readings(COLUMN), FitOptions("first-order"), expected_signs=[1, 1])
    assert codes(model) == {"wrong-sign": True}
    assert model.findings[0].message.startswith("PV 2")


def test_an_input_that_moves_no_pv_spoils_a_group():
    y = readings([(row[0], NOTHING) for row in COLUMN])
    model = fit_matrix(T, U, y, FitOptions("first-order"))
    assert codes(model) == {"weak-signal": True}
    assert "input 2" in model.findings[0].message


@pytest.mark.parametrize(
    ("u", "options", "cause"),
    [
        (U * [1, 0], None, "Input 2 never moves"),
        (U[:, [0, 0]] * [1, -3], None, "always move together"),
        (np.tile(U, 5), None, "1 to 8 columns"),
        (U, FitOptions(fixed={"gain": 2}), "gain cannot be fixed"),
    ],
)
def test_inputs_that_cannot_be_fitted_are_refused(u, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_matrix(T, u, T, options)


def test_a_weak_slow_path_to_a_pv_that_settles_is_not_taken_for_an_integrator():
    row = ((COLUMN[0][0], lag(3, 600, 3)),)
    model = fit_matrix(T, U, readings(row), FitOptions(uncertainty=False))
    assert [path.integrators for path in model.plant[0]] == [0, 0]
    assert model.plant[0][1].step(T[:100]) == pytest.approx(row[0][1].step(T[:100]), abs=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_tail_on_the_clearest_path_is_no_integrator_where_the_others_settle(seed):
    t, row = 0.2 * np.arange(1250), OGUNNAIKE_RAY[2]
    doublets = [(20, 0.01, 85), (360, 0.003, 100), (1160, 1.0, 28)]  # first row, size and rows
    u = [steps(1250, {at: size, at + w: -2 * size, at + 2 * w: size}) for at, size, w in doublets]
    y = sum(map(respond, row, [t] * 3, u)) + 0.004 * coloured(1250, 0, seed)
    model = fit_matrix(t, np.column_stack(u), y, FitOptions(uncertainty=False))
    assert [path.gain for path in model.plant[0]] == pytest.approx([-34.68, 46.2, 0.87], rel=0.25)


def test_a_clear_integrator_is_kept_beside_a_stronger_path_that_settles():
    row = ((COLUMN[0][0], Plant.integrator(0.05, 3)),)
    model = fit_matrix(T, U, readings(row, 0.03), FitOptions(uncertainty=False))
    assert model.structures == (("first-order", "integrator"),)


def test_weak_paths_are_found_behind_strong_ones_and_a_slight_start_adds_no_zero():
    t = np.arange(1600.0) / 2
    moves = [
        {8: 0.5, 142: -1, 166: -1.5, 298: 4, 404: -2},
        {516: 0.5, 580: -1, 588: -1.5, 652: 4, 666: -2},
        {732: 0.5, 1164: -2, 1184: 3, 1190: -3, 1220: 1.5},
        {1254: -0.5, 1404: 1.7, 1432: -2.4, 1438: 2.4, 1458: -1.2},
    ]
    u = np.column_stack([steps(len(t), each) for each in moves])
    row = ALATIQI_A1[1]
    y = sum(respond(path, t, x) for path, x in zip(row, u.T, strict=True))
    y += 0.05 * np.exp(-t / 32) + 0.01 * coloured(len(t), 0, 0)
    model = fit_matrix(t, u, y, FitOptions(uncertainty=False))
    assert [path.gain for path in model.plant[0]] == pytest.approx([g.gain for g in row], rel=0.03)
    assert not any(len(path.zeros) for path in model.plant[0])
