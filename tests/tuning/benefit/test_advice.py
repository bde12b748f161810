"""New settings against today's, judged on the true loop."""

import numpy as np
import pytest

from loopwright.tuning.benefit.advice import Adviser
from loopwright.tuning.benefit.baseline import Baseline
from loopwright.tuning.benefit.forecast import Today
from loopwright.tuning.benefit.outcome import Outcome
from loopwright.tuning.benefit.outer import OuterLoop, closed
from loopwright.tuning.closed_loop.response import FrequencyResponse
from loopwright.tuning.design import Requirements, recommend
from loopwright.tuning.design.candidate import Examiner
from loopwright.tuning.evaluate import peak_sensitivity
from loopwright.tuning.evaluate.margins import margins
from loopwright.tuning.models import Block, Plant, Settings
from support.closed_loop import run, wandering

PLANT, BLOCK = Plant([1.5], [400, 50, 1], 6.0), Block(scan_time=1.0)
SLACK, GOOD = Settings(0.2, 80.0), Settings(1.2, 35.0)
NEEDS = Requirements(type="pi", block=BLOCK)
COUNT = 3000


def record(settings, plant=PLANT, load=1.0, noise=0.05, seed=0):
    hiss = np.random.default_rng(seed).normal(0, noise, COUNT)
    pv, out = run(plant, settings, np.zeros(COUNT), wandering(load, 200, COUNT, seed + 50), hiss)
    return Baseline(1.0, -pv, out)


def advise(current, plant=PLANT, models=(), free=0.7, most=2.0, outer=None, **loads):
    today = Today(plant, models, current, BLOCK, record(current, plant, **loads))
    adviser = Adviser(today, Examiner(plant, NEEDS, models), most, free, outer=outer)
    return adviser.advise(recommend(plant, NEEDS, models=models, current=current))


@pytest.mark.parametrize(
    ("plant", "old", "new"),
    [
        (PLANT, SLACK, GOOD),
        (PLANT, GOOD, SLACK),
        (PLANT, Settings(0.6), GOOD),
        (Plant([1.0], [200, 35, -1], 1.0), Settings(2.0, 200.0), Settings(4.0, 60.0)),
    ],
)
def test_the_replay_foretells_what_the_same_loads_really_do(plant, old, new):
    before, after = record(old, plant), record(new, plant)
    benefit = Today(plant, (), old, BLOCK, before).benefit(new)
    error = np.sqrt(np.mean(after.error**2) / np.mean(before.error**2))
    assert benefit.error.value == pytest.approx(error, rel=0.15)
    assert benefit.travel.value == pytest.approx(after.travel / before.travel, rel=0.1)
    assert benefit.error.low <= benefit.error.value <= benefit.error.high


def test_a_slack_loop_gets_the_recommendation_and_a_good_one_is_kept():
    chosen = advise(SLACK).chosen
    assert chosen.name == "optimal"
    again = advise(chosen.settings)
    assert again.chosen is None and again.reason.startswith("Keep the current settings")


def test_travel_is_held_to_todays_unless_the_valve_is_nearly_still_or_the_site_allows_more():
    def travel(**keys):
        settings = advise(SLACK, noise=2.0, **keys).chosen.settings
        return record(settings, noise=2.0).travel / record(SLACK, noise=2.0).travel

    assert 1.3 < travel() <= 2.1
    assert 3 < travel(most=4.0) <= 4.2
    assert record(advise(SLACK).chosen.settings).travel > 4 * record(SLACK).travel


def test_weak_evidence_takes_a_bounded_step_and_says_so():
    advice = advise(SLACK, models=(PLANT.scaled(0.5), PLANT.scaled(1.5), PLANT.scaled(1.45)))
    assert SLACK.kc < advice.chosen.settings.kc <= 2 * SLACK.kc
    assert "second round" in advice.cautions[0]


def test_settings_on_the_edge_of_stability_go_even_if_the_error_grows():
    advice = advise(Settings(5.0, 80.0))
    assert peak_sensitivity(PLANT, advice.chosen.settings, BLOCK) <= 1.6
    assert "fragile" in advice.cautions[0]


def test_settings_that_ring_on_every_model_go_even_if_their_margin_is_in_doubt():
    ringing = Settings(3.85, 80.0)
    models = [PLANT.scaled(gain) for gain in (0.8, 0.83, 0.86, 0.9, 1.0, 1.05, 1.1, 1.15)]
    gm = [margins(one, ringing, BLOCK).gm for one in models]
    assert min(gm) < np.median(gm) < 1.5 < gm[2]
    advice = advise(ringing, models=models)
    assert peak_sensitivity(PLANT, advice.chosen.settings, BLOCK) <= 1.6


class Behind:
    """A slow path behind the closed inner loop."""

    def __init__(self, inner, path):
        self.inner, self.path = inner, path

    def response(self, w):
        return closed(PLANT, [self.inner], BLOCK, np.asarray(w))[0] * self.path.response(w)


def test_an_inner_loop_leaves_its_outer_one_robust():
    path, outer = Plant([1.0], [20, 1], 60.0), Settings(1.5, 900.0)
    w = np.geomspace(1e-4, 0.3, 40)
    loop = Block().response(outer, w) * Behind(SLACK, path).response(w)
    lines = OuterLoop("OUTER", FrequencyResponse(w, loop, 0.02 * np.abs(loop)), 1.6, 2.0)
    assert peak_sensitivity(Behind(SLACK, path), outer) < 2
    assert peak_sensitivity(Behind(advise(SLACK).chosen.settings, path), outer) > 3
    advice = advise(SLACK, outer=lines)
    settings = advice.chosen.settings if advice.chosen else SLACK
    assert peak_sensitivity(Behind(settings, path), outer) <= 2.05 and "OUTER" in advice.reason


def test_an_outer_loop_that_was_not_measured_sees_only_a_small_change():
    unknown = OuterLoop("OUTER", FrequencyResponse.pooled(()), 1.6, 2.0)
    w = np.geomspace(1e-4, 0.05, 50)
    new, old = closed(PLANT, [advise(SLACK, outer=unknown).chosen.settings, SLACK], BLOCK, w)
    assert 1 < np.abs(new / old).max() <= 1.52


def test_only_a_lasting_change_for_the_worse_counts():
    before = record(GOOD)
    for seed in range(1, 20):
        same = Outcome.of(before, record(GOOD, seed=seed))
        assert not same.error_is_worse(0) and not same.travel_is_worse(1, 0)
    upset = record(GOOD, seed=1)
    upset.error[500:1200] += 20
    assert not Outcome.of(before, upset).error_is_worse(0)
    assert Outcome.of(before, record(Settings(0.05, 400.0), seed=1)).error_is_worse(0)
    assert Outcome.of(record(SLACK), record(GOOD, seed=1)).travel_is_worse(2, 0)


def test_over_an_inner_loop_that_lags_the_gain_may_grow_only_a_little_at_any_frequency():
    today = Today(PLANT, (), SLACK, BLOCK, record(SLACK))
    examiner = Examiner(PLANT, Requirements(block=BLOCK), ())
    alone, over = (Adviser(today, examiner, 100, 100, slack_inner=name) for name in ("", "FIC1"))
    assert not over.objections(Settings(0.3, 80.0))
    for quicker in (Settings(0.6, 80.0), Settings(0.3, 80.0, 3.0)):
        assert not alone.objections(quicker)
        assert "FIC1 would fall further behind" in over.objections(quicker)[0]


def test_a_fragile_loop_may_swing_its_output_further_but_only_in_small_moves():
    ringing = Settings(0.15, 4.5)
    today = Today(PLANT, (), ringing, BLOCK, record(ringing, noise=0.3))

    def objections(free_travel):
        return Adviser(today, Examiner(PLANT, NEEDS, ()), 1.0, free_travel).objections(GOOD)

    assert not objections(0.36)
    assert "beyond max_travel" in objections(0.2)[0]
