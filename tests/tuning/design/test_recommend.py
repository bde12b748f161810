import json
import math
from dataclasses import replace

import numpy as np
import pytest

from loopwright.tuning import (
    Block,
    Knobs,
    Plant,
    Requirements,
    Settings,
    apply_rule,
    judge,
    recommend,
    simulate,
)
from loopwright.tuning.errors import InputError, Refusal
from loopwright.tuning.evaluate import evaluate
from loopwright.tuning.rules import RULES

HEATER = Plant.first_order(0.4, 30, 4)
LEVEL = Plant.integrator(-0.00651, 2)
MODELS = [HEATER.scaled(*pair) for pair in np.random.default_rng(0).normal(1, 0.25, (20, 2))]
PI = Requirements("pi")
W = np.geomspace(1e-4, 100, 20000)


def swept_ms(plant, settings, block=PI.block):
    return 1 / np.abs(1 + plant.response(W) * block.response(settings, W)).min()


def whole_numbers(settings):
    return Settings(round(settings.kc), round(settings.ti), round(settings.td))


def test_the_rules_stand_side_by_side_and_the_best_load_rejection_wins():
    comparison = recommend(HEATER, PI, current=Settings(1, 100))
    labels = [one.label.split(" ")[0] for one in comparison.candidates]
    assert labels == ["Optimal-PI", "Lambda-PI,", "NDT-PI,", "SGM-PI,"]
    assert comparison.candidates[2].label == "NDT-PI, detuned"
    for one in comparison.candidates:
        assert swept_ms(HEATER, one.settings) == pytest.approx(1.595, abs=0.0051)
        assert comparison.recommended.evaluation.load.iae <= 1.01 * one.evaluation.load.iae
    assert "less error than the current settings" in comparison.reason
    assert json.loads(json.dumps(comparison.to_dict(), allow_nan=False))["current"]["acceptable"]


@pytest.mark.parametrize(
    "plant",
    [Plant.first_order(-3, 1000, 1), Plant([1], [0.99, 1, 0], 0.01), Plant([1], [1, 3, 3, 1])],
)
def test_the_recommendation_has_the_best_integral_gain(plant):
    chosen = recommend(plant, replace(PI, ms=1.4)).recommended
    assert chosen.settings.ki / apply_rule("optimal", plant).settings.ki > 0.99


@pytest.mark.parametrize("rounding", [None, whole_numbers])
@pytest.mark.parametrize("kind", ["pi", "pid"])
def test_limits_hold_on_every_model_after_rounding(kind, rounding):
    needs = Requirements(kind, block=Block(scan_time=1), rounding=rounding)
    comparison = recommend(HEATER, needs, models=MODELS)
    for one in comparison.candidates:
        assert one.acceptable
        assert one.settings == (rounding or replace)(one.settings)
        assert swept_ms(HEATER, one.settings, needs.block) <= 1.6002
        assert max(swept_ms(model, one.settings, needs.block) for model in MODELS) <= 2.0002
    assert comparison.recommended.worst_ms > 1.8


def test_coarse_rounding_finds_the_best_whole_numbers():
    plant = HEATER.scaled(4.5)
    trials = [Settings(kc, ti) for kc in (1, 2, 3) for ti in range(5, 40)]
    best = max(one.ki for one in trials if swept_ms(plant, one) <= 1.6)
    assert recommend(plant, replace(PI, rounding=whole_numbers)).candidates[0].settings.ki == best


def test_settings_that_the_device_cannot_store_give_a_reason():
    def refuse(settings):
        raise Refusal("The register is too small.")

    for plant, rounding, words in (
        (HEATER, refuse, "too small"),
        (HEATER.scaled(50), whole_numbers, "zero"),
    ):
        comparison = recommend(plant, replace(PI, rounding=rounding))
        assert comparison.recommended is None and words in comparison.reason


def test_noise_holds_down_the_gain_that_a_tiny_dead_time_allows_and_the_loop_stays_damped():
    comparison = recommend(LEVEL, Requirements(noise=0.2, max_output_noise=0.5))
    assert all(one.acceptable and one.output_noise <= 0.5 for one in comparison.candidates)
    assert comparison.recommended.settings.kc == pytest.approx(-2.5, rel=0.01)
    assert comparison.recommended.evaluation.mt <= 1.701


def test_bounds_are_kept():
    needs = Requirements("pid", bounds={"kc": (0.1, 2), "ti": (40, 100), "td": (0, 0.5)})
    for one in recommend(HEATER, needs).candidates:
        assert one.acceptable and one.settings.kc <= 2 and one.settings.td <= 0.5
        assert 40 <= one.settings.ti <= 100
    assert recommend(HEATER, replace(PI, bounds={"kc": (50, 99)})).recommended is None


@pytest.mark.parametrize(
    "plant", [Plant.first_order(1, 10, 0), Plant.first_order(1, 100, 1e-4), Plant([1], [1, 2, 1])]
)
def test_a_model_without_real_dead_time_gets_modest_gain(plant):
    comparison = recommend(plant)
    assert max(one.settings.kc for one in comparison.candidates if one.acceptable) < 20
    assert "too little dead time" in comparison.reason
    assert not judge("typed", Settings(500, 50), plant, PI).acceptable


@pytest.mark.parametrize("plant", [Plant.integrator(1, 0), Plant([2], [1]), Plant([0], [1, 1], 1)])
def test_a_model_with_nothing_to_go_by_gets_no_settings(plant):
    comparison = recommend(plant, PI, current=Settings(1, 10))
    assert comparison.recommended is None and "The model has" in comparison.reason


def test_models_of_both_signs_get_no_settings():
    comparison = recommend(HEATER, PI, models=[HEATER.scaled(-1)])
    assert comparison.recommended is None and "unstable on a model" in comparison.reason


@pytest.mark.parametrize(
    ("rule", "kind", "plant"),
    [
        ("ndt", "pid", Plant([2.1], [36, 6, 1], 0.2)),
        ("sgm", "pi", Plant.integrator(1, 1)),
        ("spm", "pi", Plant([9], [1, 2, 10, 9])),
    ],
)
def test_a_rule_that_fails_on_the_real_block_is_detuned(rule, kind, plant):
    assert evaluate(plant, apply_rule(rule, plant, kind).settings).ms > 2.2
    chosen = recommend(plant, Requirements(kind), rule=rule).recommended
    assert chosen.label.endswith("detuned") and chosen.evaluation.ms <= 1.6


@pytest.mark.parametrize("rule", RULES)
def test_any_named_rule_can_be_the_recommendation(rule):
    needs = Requirements(RULES[rule].types[0])
    chosen = recommend(Plant([-1], [2, 3, 1], 0.7), needs, rule=rule).recommended
    assert chosen.name == rule and chosen.evaluation.ms <= 1.6


def test_a_given_knob_is_kept_if_it_is_safe_and_turned_if_not():
    def ki(time):
        return recommend(
            HEATER, PI, rule="lambda", knobs=Knobs(lambda_=time)
        ).recommended.settings.ki

    assert ki(60) == pytest.approx(1 / (0.4 * 64))
    assert ki(0.1) == pytest.approx(1 / (0.4 * 8), rel=0.02)


def test_pid_is_chosen_only_where_it_is_there_and_clearly_better():
    cubic = Plant([1], [1, 3, 3, 1])
    assert recommend(cubic).recommended.settings.td
    assert not recommend(Plant.first_order(1, 0.05, 1)).recommended.settings.td
    plain = Requirements(block=Block(has_derivative=False))
    assert not any(one.settings.td for one in recommend(cubic, plain).candidates)


def test_a_series_block_gets_only_what_it_can_run():
    cubic, needs = Plant([1], [1, 3, 3, 1]), Requirements("pid", block=Block(series=True, b=1))
    for one in recommend(cubic, needs).candidates:
        assert one.acceptable and one.settings.ti >= 4 * one.settings.td and one.settings.b == 1
    assert "series" in judge("typed", Settings(1, 2, 1), cubic, needs).problems[0]


@pytest.mark.parametrize("plant", [Plant([1], [10, -1], 0.5), Plant([1], [1, 0, 0], 0.1)])
def test_a_plant_that_runs_away_is_stabilised(plant):
    chosen = recommend(plant).recommended
    assert chosen.evaluation.ms <= 1.6 and chosen.evaluation.gm_low > 0


def test_each_aim_wins_on_its_own_measure():
    load, setpoint = (
        recommend(HEATER, replace(PI, aim=aim)).recommended.evaluation
        for aim in ("load", "setpoint")
    )
    assert load.load.iae < setpoint.load.iae and setpoint.setpoint.iae < 0.8 * load.setpoint.iae


def test_a_surge_tank_uses_its_band_on_the_worst_model():
    needs, worst = Requirements(aim="smooth", level_band=15, load_step=10), LEVEL.scaled(1.2)
    chosen = recommend(LEVEL, needs, models=[LEVEL.scaled(0.8), worst]).recommended
    assert 14.8 < np.abs(simulate(worst, chosen.settings, load=10).pv).max() <= 15.001
    tight = recommend(LEVEL, replace(needs, level_band=0.01))
    assert tight.recommended is None and "moves PV" in tight.reason


def test_typed_settings_are_told_every_problem():
    needs = Requirements(noise=1, max_output_noise=2, bounds={"ti": (20, math.inf)})
    found = judge("typed", Settings(12, 10), HEATER, needs, MODELS[:3])
    for words in ("Ti is 10", "Ms is", "Noise", "worst model"):
        assert any(words in problem for problem in found.problems)


@pytest.mark.parametrize(
    "bad",
    [
        {"ms": 1},
        {"type": "pd"},
        {"aim": "smooth"},
        {"noise": math.nan},
        {"bounds": {"kp": (0, 1)}},
        {"type": "pid", "block": Block(has_derivative=False)},
    ],
)
def test_bad_requirements_are_input_errors(bad):
    with pytest.raises(InputError):
        Requirements(**bad)
