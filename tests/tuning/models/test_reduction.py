import numpy as np
import pytest

from loopwright.tuning.errors import Refusal
from loopwright.tuning.evaluate import ultimate_point
from loopwright.tuning.models import Plant, Settings
from loopwright.tuning.models.reduction import (
    as_first_order,
    half_rule,
    match_first_order,
    match_second_order,
    two_point,
)

SURGE = Plant([2.400844, -0.628], [13.3058463675, 40.463964235, 32.329043, 9.749, 1])
RESONANT = Plant([8], [25, 1, 1], 0.25)


def figures(model):
    return tuple(vars(model).values())


def test_series_settings_convert_to_ideal_and_back():
    """Tavakoli 2005, eq. 2.15-2.17."""
    ideal = Settings.from_series(2, 10, 2)
    assert (ideal.kc, ideal.ti, ideal.td) == pytest.approx((2.4, 12, 1.6667), rel=1e-3)
    assert ideal.to_series() == pytest.approx((2, 10, 2))


def test_the_step_response_of_three_lags_with_a_zero():
    """Andersson 2000, sec. 2.1.3."""
    rise = 3 * Plant([7.5, 1.5], [8, 12, 6, 1], 2).step([3, 5, 9, 20])
    assert rise == pytest.approx([0.91768, 3.6842, 5.137, 4.5282], rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "expected"), [(RESONANT, (8, 8.68, 4.09)), (SURGE, (-0.628, 4.506, 7.6213))]
)
def test_first_order_matching_keeps_the_gain_and_the_ultimate_point(plant, expected):
    """Tavakoli 2005, Example 3.9 and, recomputed, sec. 6.5.2."""
    model = match_first_order(plant)
    assert figures(model) == pytest.approx(expected, rel=0.005)
    assert figures(ultimate_point(model.plant)) == pytest.approx(figures(ultimate_point(plant)))


def test_second_order_matching():
    """Tavakoli 2005, Example 3.12."""
    plant = Plant([0.0208333333333, 0.275, 0.916666666667], [2e-5, 0.001, 0.0185, 0.16, 0.65, 1])
    expected = (0.7925, 6.421, 0.8837, 0.028494)
    assert figures(match_second_order(plant)) == pytest.approx(expected, rel=0.005)


def test_second_order_matching_finds_a_second_order_plant_again():
    assert figures(match_second_order(RESONANT.scaled(-1))) == pytest.approx(
        (-8, 0.2, 0.1, 0.25), rel=1e-4
    )


def test_the_half_rule():
    """Tavakoli 2005, Example 3.7 and sec. 6.5.2."""
    den = [2e-5, 0.00138, 0.035285, 0.40555, 2.049125, 4.4275, 3.75, 1]
    second, first = half_rule(Plant([-0.024, -0.22, 1], den), 2), half_rule(SURGE)
    lags = sorted(-1 / second.poles.real)
    assert (second.gain, *lags, second.delay) == pytest.approx((1, 1.2, 2, 0.77), rel=0.005)
    assert (first.gain, first.den[0], first.delay) == pytest.approx(
        (-0.628, 5.495, 8.076), rel=0.005
    )


def test_the_two_point_fit():
    """Tavakoli 2005, Example 5.1."""
    found = figures(two_point(Plant([1], [1, 3, 3, 1])))
    assert found == pytest.approx((1, 2.448, 1.039), rel=0.005)


def test_an_integrator_takes_its_lag_as_dead_time():
    model, notes = as_first_order(Plant([-0.5], [7, 1, 0], 2))
    assert figures(model) == pytest.approx((-0.5, 9))
    assert "reduced" in notes[0]


@pytest.mark.parametrize(
    ("reduce", "plant", "words"),
    [
        (match_first_order, Plant([1], [1, 2, 1]), "no ultimate point"),
        (match_first_order, Plant([5, 1], [1, 1], 1), "higher at its ultimate"),
        (match_second_order, Plant.integrator(1, 1), "settles by itself"),
        (half_rule, RESONANT, "real poles"),
        (half_rule, Plant([9, 1], np.poly([-1, -2]), 1), "so large a lead"),
    ],
)
def test_a_reduction_that_does_not_fit_refuses(reduce, plant, words):
    with pytest.raises(Refusal, match=words):
        reduce(plant)
