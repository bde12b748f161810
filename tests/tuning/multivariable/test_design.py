"""The designs keep their promises."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from loopwright.simulators.plants.published import (
    ALATIQI_A1,
    OGUNNAIKE_RAY,
    THREE_TANKS,
    TURBOFAN,
    TURBOFAN_MIXING,
    WOOD_BERRY,
)
from loopwright.tuning.design import Requirements
from loopwright.tuning.errors import InputError, Refusal
from loopwright.tuning.evaluate import UltimatePoint
from loopwright.tuning.models import Block, Plant, Settings
from loopwright.tuning.multivariable import (
    Decoupler,
    GroupLimits,
    LeadLag,
    apply_group_rule,
    blt,
    evaluate_group,
    judge_group,
    optimal_group,
    recommend_group,
    tuning_maps,
    two_pass_relay,
)
from loopwright.tuning.multivariable.decoupling import as_lead_lags, decouple
from loopwright.tuning.multivariable.transparent import transparent_pi
from loopwright.tuning.rules import Knobs

PI = Requirements(type="pi")


def response(plant, w):
    return np.moveaxis([[g.response(w) for g in row] for row in plant], -1, 0)


def each_element(plant, change):
    return tuple(tuple(map(change, row)) for row in plant)


def with_actuators(plant):
    return each_element(plant, lambda g: Plant(g.num, np.convolve(g.den, [0.1, 1]), 0.05))


def named(comparison, name):
    return next(one for one in comparison.candidates if one.name == name)


@pytest.mark.parametrize("plant", [WOOD_BERRY, OGUNNAIKE_RAY, ALATIQI_A1])
def test_optimal_beats_blt_at_no_higher_ms(plant):
    rival = evaluate_group(plant, blt(plant).settings)
    result = apply_group_rule("optimal", plant, knobs=Knobs(ms=min(rival.ms, 2.0)))
    ours = evaluate_group(plant, result.settings)
    assert ours.integrity
    assert ours.ms <= rival.ms
    assert ours.total_iae < rival.total_iae
    assert ours.scaled_iae < rival.scaled_iae


def test_a_search_that_ends_a_hair_over_the_limit_is_eased_and_not_thrown_away(monkeypatch):
    over = optimal_group(WOOD_BERRY, "pi", GroupLimits(1.604)).settings
    assert evaluate_group(WOOD_BERRY, over).ms > 1.6
    monkeypatch.setattr("loopwright.tuning.multivariable.proposers.optimise", lambda *_: (over, 0))
    found = named(recommend_group(WOOD_BERRY, [PI, PI]), "optimal")
    assert not found.problems
    assert found.settings[0].kc == approx(over[0].kc, rel=0.03)


def test_optimal_pid_matches_the_published_score_on_wood_berry():
    """Boyd, Hast and Astrom's diagonal PID scores 13.3 under these limits."""
    block, limits = Block(filter_time=0.3), GroupLimits(1.4, 1.4, 0.738, scales=(1, 1))
    settings = optimal_group(WOOD_BERRY, "pid", limits, [block] * 2).settings
    w = np.geomspace(1e-4, 1e3, 20_000)
    c = np.transpose([block.response(one, w) for one in settings])[:, :, None] * np.eye(2)
    s = np.linalg.inv(np.eye(2) + response(WOOD_BERRY, w) @ c)
    for matrix, limit in ((s, 1.4), (np.eye(2) - s, 1.4), (c @ s, 0.738)):
        assert np.linalg.norm(matrix, 2, axis=(1, 2)).max() <= limit
    integral = response(WOOD_BERRY, [0.0])[0].real * [one.ki for one in settings]
    assert np.linalg.norm(np.linalg.inv(integral), 2) <= 13.4
    assert evaluate_group(WOOD_BERRY, settings, [block] * 2).integrity


def test_the_second_relay_pass_is_abandoned_when_it_diverges():
    with pytest.raises(Refusal, match="diverges"):
        two_pass_relay(ALATIQI_A1)


def test_the_second_relay_pass_can_follow_a_measured_first():
    measured = [UltimatePoint(1.7101, 3.89), UltimatePoint(-0.34889, 10.966)]
    found = two_pass_relay(WOOD_BERRY, first_pass=measured)
    assert [point.gain for point in found.second_pass] == approx([1.5792, -0.17567], rel=0.03)


INVERSE = Plant([-2, 1], [3, 4, 1], 1)


@pytest.mark.parametrize(
    ("plant", "case"),
    [
        (WOOD_BERRY, 1),
        (((INVERSE, Plant.first_order(2, 5, 3)), (Plant([3], [8, 6, 1], 0.5), INVERSE)), 2),
        (TURBOFAN, 3),
        (with_actuators(TURBOFAN), 3),
    ],
)
def test_each_case_gives_a_stable_decoupler_that_leaves_a_diagonal(plant, case):
    found, w = decouple(plant), np.geomspace(1e-3, 0.1, 9)
    q = np.abs(response(plant, w) @ found.decoupler.response(w))
    assert found.case == case
    assert all((d.poles.real < 0).all() for row in found.decoupler.dynamics for d in row)
    assert (q[:, 0, 1] * q[:, 1, 0] < 1e-6 * q[:, 0, 0] * q[:, 1, 1]).all()
    held = as_lead_lags(found.decoupler, plant)
    assert held.response(0) == approx(found.decoupler.response(0))


def test_transparent_pi_for_one_zero_has_the_damping_asked_for():
    """At high frequency the loop is k/(s (1 + s a3/a2)), whose d0^2 is a2/(4 k a3)."""
    path = Plant([8, 2], np.poly([-0.1, -0.5, -50]) / 2.5)
    settings, rule = transparent_pi(path, 0.5)
    a3, a2 = path.den[:2]
    assert rule == "one zero"
    assert settings.ti <= a2 / 4
    assert settings.kc * 2 / settings.ti == approx(a2 / (4 * 0.5 * a3))


def test_without_tags_a_decoupled_design_is_only_advice():
    poor = [Settings(0.05, 20), Settings(-0.02, 30)]
    found = recommend_group(WOOD_BERRY, [PI] * 2, current=poor)
    assert (found.recommended.name, found.recommended.decoupler) == ("optimal", None)
    assert np.less(found.recommended.evaluation.iae, found.current.evaluation.iae).all()
    assert "above the limit" in named(found, "blt").problems[0]
    advice = named(found, "decoupled-optimal")
    assert (advice.advice_only, advice.acceptable, advice.problems) == (True, False, ())
    assert advice.notes[0].startswith("Advice only")
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_decoupler_is_judged_as_its_tags_hold_it():
    def gains_only(decoupler):
        return Decoupler(elements=each_element(decoupler.elements, lambda e: LeadLag(e.gain)))

    found = recommend_group(WOOD_BERRY, [PI] * 2, hold=gains_only, rule="decoupled-ndt")
    chosen = found.recommended
    assert chosen.decoupler == gains_only(chosen.decoupler) != Decoupler()
    assert evaluate_group(WOOD_BERRY, chosen.settings, None, chosen.decoupler).ms <= 1.6


def test_tags_that_refuse_a_decoupler_make_it_advice():
    def refuse(_):
        raise Refusal("The lead does not fit.")

    found = recommend_group(WOOD_BERRY, [PI] * 2, hold=refuse, rule="decoupled-optimal")
    assert found.recommended is None
    assert "The lead does not fit." in found.reason


def test_every_model_and_every_loop_limit_binds_the_tanks():
    def rounding(one):
        return Settings(round(one.kc, 1), round(one.ti, 1), round(one.td, 2))

    plant = with_actuators(THREE_TANKS)
    late = each_element(plant, lambda g: Plant(g.num, g.den, 0.2))
    needs = [
        Requirements("pi", rounding=rounding, bounds={"kc": (0, 1.5)}),
        Requirements("pid", block=Block(series=True), noise=0.1, max_output_noise=0.5),
        Requirements("pi", rounding=rounding),
    ]
    chosen = recommend_group(plant, needs, models=[late]).recommended
    first, second, third = chosen.settings
    assert (first, third) == (rounding(first), rounding(third))
    assert 1.2 <= -first.kc <= 1.5
    assert 0 < 4 * second.td <= second.ti
    assert abs(needs[1].block.response(second, 1e6)) <= 5
    judged = evaluate_group(
        late, chosen.settings, [n.block for n in needs], scales=chosen.evaluation.scales
    )
    assert judged.integrity
    assert judged.ms == approx(chosen.worst_ms)
    assert judged.ms <= 2


@pytest.mark.parametrize("hold", [None, lambda decoupler: decoupler])
def test_the_engine_improves_behind_its_mixing_gains(hold):
    plant = with_actuators(TURBOFAN)
    present = as_lead_lags(decouple(plant, TURBOFAN_MIXING).decoupler, plant)
    poor = [Settings(0.01, 15), Settings(-0.03, 5)]
    found = recommend_group(plant, [PI] * 2, current=poor, current_decoupler=present, hold=hold)
    chosen = found.recommended
    assert chosen.decoupler.mixing == TURBOFAN_MIXING
    assert hold or chosen.decoupler == present
    assert [one.kc > 0 for one in chosen.settings] == [True, False]
    assert np.less(chosen.evaluation.iae, found.current.evaluation.iae).all()


def test_a_pairing_without_integrity_gets_no_recommendation():
    found = recommend_group(tuple(row[::-1] for row in WOOD_BERRY), [PI] * 2)
    assert found.recommended is None
    assert "pairing" in found.reason


def test_a_model_without_lag_gets_no_recommendation():
    assert "no dead time or lag" in recommend_group(THREE_TANKS, [PI] * 3).reason


def test_settings_from_elsewhere_are_held_to_every_model():
    settings = [Settings(0.1, 10), Settings(-0.03, 10)]
    reversed_top = (tuple(g.scaled(-1) for g in WOOD_BERRY[0]), WOOD_BERRY[1])
    assert judge_group("mine", settings, WOOD_BERRY, [PI] * 2).acceptable
    doubted = judge_group("mine", settings, WOOD_BERRY, [PI] * 2, models=[reversed_top])
    assert "unstable together on a model" in doubted.problems[0]
    strict = judge_group("mine", settings, WOOD_BERRY, [PI, replace(PI, ms=1.1)])
    assert "limit of 1.1" in strict.problems[0]


def test_a_rule_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="Choose from relay"):
        apply_group_rule("simc", WOOD_BERRY)
    with pytest.raises(InputError, match="no type"):
        apply_group_rule("blt", WOOD_BERRY, "pid")
    with pytest.raises(Refusal, match="two loops"):
        apply_group_rule("decoupled-ndt", OGUNNAIKE_RAY)


def test_maps_show_which_gains_matter_and_mark_hidden_modes():
    """Litt and Smith 1991: a setpoint step in the last tanks reaches only their columns."""
    maps = tuning_maps(THREE_TANKS, [Settings(-2, 2)] * 3, offsets=(-1.25, 0), scales=(1, 1, 1))
    columns = [[any(row[j].responds for row in one.cells) for j in range(3)] for one in maps]
    assert columns == [[False, False, True], [False, True, True], [True] * 3, [True] * 3]
    unseen, seen = (maps[k].cells[0][0].curves[-1] for k in (0, 2))
    assert (unseen.gain, unseen.stable, unseen.hidden) == (0.5, False, True)
    assert (seen.stable, seen.hidden) == (False, False)
    assert np.abs(unseen.error[-1]) < 0.01 < 1 < np.abs(seen.error).max()


def test_a_map_of_a_group_with_dead_time_agrees_with_its_stable_ranges():
    for row in tuning_maps(WOOD_BERRY, blt(WOOD_BERRY).settings, offsets=(-2, -0.5, 1, 6))[0].cells:
        for cell in row:
            low, high = cell.stable_range
            assert [c.stable for c in cell.curves] == [low < c.gain < high for c in cell.curves]
