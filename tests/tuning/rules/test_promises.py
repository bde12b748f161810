"""What the rules promise on any plant."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.tuning.errors import InputError, Refusal
from loopwright.tuning.evaluate import evaluate, margins, peak_sensitivities
from loopwright.tuning.models import Block, Plant, Settings
from loopwright.tuning.rules import RULES, Knobs, apply_rule

UNFILTERED = Block(filter_ratio=math.inf)
EVERY_RULE = [(name, kind) for name, rule in RULES.items() for kind in rule.types]
SEEDED = settings(derandomize=True, deadline=None, max_examples=20, database=None)


@st.composite
def plants(draw):
    lag, second = 10 ** draw(st.floats(-1, 2)), draw(st.floats(0, 1))
    den = np.polymul([lag, draw(st.sampled_from([1, 1, 0]))], [round(second, 2), 1])
    gain = draw(st.sampled_from([-1, 1])) * 10 ** draw(st.floats(-3, 3))
    return Plant([gain], den, 1).scaled(time=10 ** draw(st.floats(-2, 3)))


@SEEDED
@given(plants(), st.floats(2, 6))
def test_sgm_has_the_gain_margin_asked_for(plant, gm):
    found = margins(plant, apply_rule("sgm", plant, knobs=Knobs(gm=gm)).settings)
    assert found.gm == pytest.approx(gm, rel=0.003)


@SEEDED
@given(plants(), st.floats(30, 70))
def test_spm_has_the_phase_margin_asked_for(plant, pm):
    found = margins(plant, apply_rule("spm", plant, knobs=Knobs(pm=pm)).settings)
    assert found.pm == pytest.approx(pm, abs=0.1)


@SEEDED
@given(plants(), st.floats(1.2, 2))
def test_optimal_has_the_ms_asked_for_and_no_gain_allows_more_integral(plant, ms):
    best = apply_rule("optimal", plant, knobs=Knobs(ms=ms)).settings
    assert margins(plant, best).ms == pytest.approx(ms, rel=0.001)
    rivals = [Settings(best.kc * f, best.ti * f / 1.02) for f in np.geomspace(0.2, 5, 60)]
    assert peak_sensitivities(plant, rivals).min() > ms


@pytest.mark.parametrize(("name", "kind"), EVERY_RULE)
def test_scaling_gain_and_time_scales_the_settings(name, kind):
    plant = Plant([1], [2, 3, 1], 0.7)
    base = apply_rule(name, plant, kind).settings
    scaled = apply_rule(name, plant.scaled(-250, 37), kind).settings
    found = (scaled.kc * -250, scaled.ti / 37, scaled.td / 37, scaled.b)
    assert found == pytest.approx((base.kc, base.ti, base.td, base.b), rel=0.02)


@pytest.mark.parametrize("name", ["ndt", "sgm", "spm", "optimal", "zn-ultimate", "amigo"])
@pytest.mark.parametrize("plant", [Plant([-2], [4, 5, 1], 1), Plant([0.1], [4, 1, 0], 1)])
def test_a_bare_frequency_response_serves_as_well_as_a_model(name, plant):
    class Bare:
        response = staticmethod(plant.response)

    expected = vars(apply_rule(name, plant).settings)
    assert vars(apply_rule(name, Bare()).settings) == pytest.approx(expected, rel=0.01)


def test_optimal_keeps_to_limits_on_mt_and_noise_gain():
    plant = Plant.first_order(1, 50, 1)
    calm = apply_rule("optimal", plant, knobs=Knobs(ms=2, mt=1.2)).settings
    quiet = apply_rule("optimal", plant, "pid", Knobs(noise_gain=30)).settings
    assert margins(plant, calm).mt == pytest.approx(1.2, rel=0.002)
    assert margins(plant, quiet).noise_gain == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize("plant", [Plant.first_order(1, 200, 1), Plant([1], [1, 3, 3, 1])])
def test_optimal_pid_beats_pi_without_ringing_where_curvature_is_no_help(plant):
    pi, pid = (apply_rule("optimal", plant, kind) for kind in ("pi", "pid"))
    slow, fast = (evaluate(plant, one.settings, UNFILTERED).load.iae for one in (pi, pid))
    assert fast < 0.6 * slow
    assert fast * pid.settings.ki < 1.6
    assert "curvature" in pid.notes[0]


def test_lambda_comes_from_a_factor_or_from_the_largest_level_error():
    by_factor = apply_rule("lambda", Plant.first_order(2, 10, 3), knobs=Knobs(lambda_factor=3))
    assert by_factor.settings == Settings(10 / (2 * 33), 10)
    level = Plant.integrator(-0.01, 0.5)
    found = apply_rule("lambda", level, knobs=Knobs(max_error=60)).settings
    assert found.ti == pytest.approx(120.5)
    assert 100 * evaluate(level, found).load.peak_error < 60


def test_amigo_and_simc_follow_their_formulas():
    plant = Plant.first_order(1, 1, 1)
    assert vars(apply_rule("amigo", plant).settings) == pytest.approx(vars(Settings(0.25, 1)))
    pid = apply_rule("amigo", plant, "pid").settings
    assert (pid.kc, pid.ti, pid.td) == pytest.approx((0.65, 12 / 11, 5 / 13))
    # Skogestad 2003, process E5.
    simc = apply_rule("simc", Plant([1], [2.4, 3.2, 1], 0.77), "pid").settings
    assert simc.to_series() == pytest.approx((1.30, 2, 1.2), rel=0.005)


@pytest.mark.parametrize(
    ("name", "kind", "plant", "words"),
    [
        ("ndt", "pi", Plant.first_order(1, 1, 10), "outside the rule's range"),
        ("andt", "pid", Plant([1], [1, 4, 1], 1.5), "damping is 2"),
        ("ndt", "pid", Plant([2.1], [36, 6, 1], 0.2), "derivative filter"),
        ("ndt-mo", "pi", Plant.first_order(1, 1, 2), "stop at 1"),
        ("spm", "pi", Plant([9], [1, 2, 10, 9]), "one point of the Nyquist curve"),
        ("lambda", "pi", Plant([1], [1, 3, 3, 1]), "reduced to"),
    ],
)
def test_a_rule_outside_its_range_says_so(name, kind, plant, words):
    assert words in " ".join(apply_rule(name, plant, kind).notes)


@pytest.mark.parametrize(
    ("name", "kind", "plant", "words"),
    [
        ("ndt", "pi", Plant.first_order(1, 10, 0), "dead time"),
        ("optimal", "pi", Plant.first_order(1, 10, 0), "too little phase lag"),
        ("sgm", "pi", Plant.first_order(1, 10, 0), "dead time"),
        ("lambda", "pi", Plant([1], [1], 1), "needs a lag"),
        ("ndt", "pi", Plant([1], [10, -1], 1), "settles by itself"),
        ("ndt", "pid", Plant.first_order(1, 10, 1), "second-order"),
        ("andt", "pid", Plant([1], [1, 0.1, 1], 1), "damping"),
        ("optimal", "pi", Plant([1, 0], [1, 1], 1), "no steady gain"),
    ],
)
def test_a_rule_that_cannot_apply_refuses(name, kind, plant, words):
    with pytest.raises(Refusal, match=words):
        apply_rule(name, plant, kind)


def test_bad_names_and_knobs_are_input_errors():
    plant = Plant.first_order(1, 1, 1)
    with pytest.raises(InputError, match="Choose from lambda"):
        apply_rule("lamda", plant)
    with pytest.raises(InputError, match="Use pi"):
        apply_rule("sgm", plant, "pid")
    for bad in ({"gm": 1}, {"ms": 0.9}, {"lambda_": -1}, {"pm": math.nan}):
        with pytest.raises(InputError, match="Give a number above"):
            Knobs(**bad)
