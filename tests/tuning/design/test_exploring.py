"""Maps, the Pareto front, derived rules and schedules."""

import json
import math

import numpy as np
import pytest

from loopwright.tuning import Block, Plant, Requirements, Settings, apply_rule, recommend
from loopwright.tuning.design import (
    Goal,
    OperatingPoint,
    derive_rule,
    gain_schedule,
    least_iae,
    pareto_front,
    response_grid,
    robust_settings,
    tuning_map,
)
from loopwright.tuning.errors import InputError, Refusal
from loopwright.tuning.evaluate import evaluate, peak_sensitivity

PLANT = Plant([-2], [12, 7, 1], 2)
AROUND = Settings(-0.6, 6)
POINTS = [OperatingPoint(at, Plant.first_order(at / 50, 1500 / at, 4)) for at in (80, 20, 50)]


def test_a_map_agrees_with_the_full_evaluation_cell_by_cell():
    plane = tuning_map(PLANT, AROUND, size=9, include=[Settings(-0.01, 6)])
    assert plane.x[0] < 0.01 and plane.stable.any() and not plane.stable.all()
    for (row, column), ms in np.ndenumerate(plane.ms):
        found = evaluate(PLANT, Settings(-plane.x[column], plane.y[row]))
        assert ms == pytest.approx(found.ms, rel=1e-3)
        iae = found.load.iae if found.stable else math.inf
        assert plane.iae[row, column] == pytest.approx(iae, rel=0.01 if ms < 4 else 0.1)


def test_a_map_is_blank_where_a_series_block_has_no_settings():
    plane = tuning_map(PLANT, Settings(-0.6, 6, 1), Block(series=True), axes=("ti", "td"), size=8)
    assert (np.isnan(plane.ms) == (plane.x < 4 * plane.y[:, None])).all()
    with pytest.raises(InputError, match="no td"):
        tuning_map(PLANT, AROUND, axes=("ti", "td"))
    with pytest.raises(InputError, match="size"):
        tuning_map(PLANT, AROUND, size=10**6)


def test_the_grid_of_responses_centres_on_the_choice_and_marks_the_unstable():
    grid = response_grid(PLANT, AROUND)
    assert grid.nearest(AROUND) == (2, 2) and grid.nearest(Settings(-100)) == (4, 4)
    cells = [cell for row in grid.cells for cell in row]
    assert all((cell.response is None) == math.isinf(cell.ms) for cell in cells)
    assert len({cell.response.t[-1] for cell in cells if cell.response}) == 1
    assert grid.cells[0][4].response is None


def test_the_front_trades_load_rejection_against_robustness():
    front = pareto_front(PLANT)
    calm, bold = front.choose(ms=1.3), front.choose(ms=1.8)
    assert calm.ms <= 1.3 < bold.ms <= 1.8 and bold.load_iae < calm.load_iae
    best = recommend(PLANT, Requirements("pi", ms=1.8)).recommended.evaluation.load.iae
    assert bold.load_iae == pytest.approx(best, rel=0.07)
    found = evaluate(PLANT, bold.settings)
    full = (found.setpoint.iae, found.mt, found.load.total_variation)
    assert (bold.setpoint_iae, bold.mt, bold.total_variation) == pytest.approx(full, rel=0.01)
    scores = np.array([list(vars(point).values())[1:] for point in front.points])
    assert not any((scores < 0.998 * own).all(axis=1).any() for own in scores)
    with pytest.raises(Refusal, match="Raise ms"):
        front.choose(ms=1.2, load_iae=bold.load_iae)


def test_the_least_setpoint_iae_within_margins():
    """Tavakoli 2005, Table 3.1."""
    best = least_iae(Plant.first_order(1, 1, 1), Goal("setpoint", gm=3, pm=60))
    assert (best.kc, best.ti) == pytest.approx((0.5557, 1.145), rel=0.02)


def test_the_derived_rule_lands_on_ndt():
    rule = derive_rule(ratios=(0.2, 0.5, 1, 1.5, 2))
    for ratio in np.linspace(0.2, 2, 10):
        plant = Plant.first_order(-3, 7, 7 * ratio)
        ndt = apply_rule("ndt", plant).settings
        assert vars(rule.settings(plant)) == pytest.approx(vars(ndt), rel=0.1)


def test_one_setting_is_within_the_limit_at_every_operating_point():
    chosen = robust_settings(POINTS, Requirements("pi")).recommended
    assert 1.58 < max(peak_sensitivity(point.plant, chosen.settings) for point in POINTS) <= 1.6


def test_a_schedule_gives_each_point_its_own_settings():
    schedule = gain_schedule(POINTS)
    low, middle, _ = schedule.rows
    assert (low.at, middle.at) == (20, 50) and low.neighbour_ms > 2
    assert schedule.settings_at(0) == low.candidate.settings
    assert middle.candidate.settings.kc < schedule.settings_at(35).kc < low.candidate.settings.kc
    assert len(json.loads(json.dumps(schedule.to_dict(), allow_nan=False))["rows"]) == 3


@pytest.mark.parametrize("combine", [robust_settings, gain_schedule])
def test_points_must_differ_and_agree_in_sign(combine):
    with pytest.raises(Refusal, match="changes sign"):
        combine([*POINTS, OperatingPoint(90, PLANT)])
    with pytest.raises(InputError, match="different value"):
        combine([POINTS[0], POINTS[0]])
