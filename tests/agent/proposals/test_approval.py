"""From a proposal to settings that run, and back."""

import asyncio
import math

import pytest

from loopwright.agent.proposals.order import safe_order
from loopwright.agent.proposals.preferences import Preferences
from loopwright.simulators import Fault
from loopwright.tuning.errors import InputError, NeedsPerson, Refusal
from loopwright.tuning.evaluate import evaluate, peak_sensitivity
from loopwright.tuning.models import Settings
from support.rig import NAME, PLANT, SLUGGISH, Killed, Rig, kill, register


def state(rig, proposal):
    with rig.journal() as journal:
        return journal.proposal(proposal.id).state


def in_probation(rig, action, after=5.0):
    def due():
        writes = rig.written("p", "i")
        return len(writes) >= 2 and rig.simulation.now >= writes[1].time + after

    rig.once(due, action)


def test_the_main_job_improves_the_true_plant_and_can_be_rolled_back(tmp_path):
    rig = Rig(tmp_path)
    proposal = rig.tune()
    rig.assert_as_found()
    rig.wait(600)
    assert rig.approve(proposal).probation == "not exercised"
    assert rig.loop.settings == proposal.ideal()[0]
    now = evaluate(PLANT, rig.loop.settings)
    assert now.ms < 1.8
    assert now.load.iae < 0.1 * evaluate(PLANT, SLUGGISH).load.iae
    assert any("large change" in warning for warning in proposal.warnings)
    rig.rollback()
    rig.assert_as_found()
    with rig.journal() as journal:
        consents = [(event.kind, event.by) for event in journal.events() if event.by]
    assert consents == [
        ("test authorised", "ops"),
        ("proposed", "ops"),
        ("approved", "lead"),
        ("rollback asked", "lead"),
        ("rolled back", "lead"),
    ]


def test_a_stuck_valve_gives_a_reason_and_no_proposal(tmp_path):
    rig = Rig(tmp_path)
    rig.loop.valve_stuck = True
    with pytest.raises(Refusal):
        rig.tune()
    rig.assert_as_found()


def test_settings_are_judged_as_coarse_registers_will_hold_them(tmp_path):
    coarse = {"p": register(8, "int16", scale=0.1), "i": register(10, "int16", scale=0.1)}
    rig = Rig(tmp_path, tags=coarse)
    rig.approve(proposal := rig.propose())
    assert rig.loop.settings == proposal.ideal()[0]
    assert peak_sensitivity(PLANT, rig.loop.settings) == pytest.approx(proposal.evaluation["ms"])
    assert proposal.evaluation["ms"] <= 1.6


def test_bounds_and_the_largest_change_are_honoured(tmp_path):
    rig = Rig(tmp_path, tuning={"max_change": 2, "bounds": {"ti": [40, 100]}})
    (new,) = rig.propose().ideal()
    assert SLUGGISH.kc < new.kc <= 2.00001 * SLUGGISH.kc
    assert new.ti >= 39.999


def test_own_settings_are_judged_like_any_others(tmp_path):
    rig = Rig(tmp_path)
    first = rig.propose()
    with pytest.raises(Refusal, match="unstable"):
        rig.run(lambda tuner: tuner.revise(first.id, Preferences(settings=(Settings(9, 5),))))
    with pytest.raises(InputError, match="robustness limit"):
        rig.run(lambda tuner: tuner.revise(first.id, Preferences(ms=2.5)))
    own = rig.run(lambda tuner: tuner.revise(first.id, Preferences(settings=(Settings(0.5, 30),))))
    with pytest.raises(Refusal, match="superseded"):
        rig.approve(first)
    rig.approve(own)
    assert (rig.loop.settings.kc, rig.loop.settings.ti) == pytest.approx((0.5, 30))


@pytest.mark.parametrize("change", ["settings", "profile", "expiry", "clock"])
def test_a_stale_proposal_is_refused(tmp_path, change):
    rig = Rig(tmp_path)
    proposal = rig.propose()
    if change == "settings":
        rig.loop.native["p"] *= 1.5
    elif change == "profile":
        rig = Rig(tmp_path, controller={"time_unit": "s"})
    else:
        rig.clock.epoch += 90_000 if change == "expiry" else -3600
    with pytest.raises(Refusal):
        rig.approve(proposal)
    assert not rig.written()
    assert state(rig, proposal) == "stale"


def test_a_changed_selector_stops_the_write(tmp_path):
    rig = Rig(tmp_path, controller={"selectors": [{"tag": register(20, "int16"), "equals": 1}]})
    proposal = rig.propose()
    rig.loop.selectors[0] = 0
    with pytest.raises(Refusal, match="selector"):
        rig.approve(proposal)
    assert not rig.written()


def test_two_approvals_at_once_write_once(tmp_path):
    rig = Rig(tmp_path)
    id = rig.propose().id

    async def twice(tuner):
        both = tuner.approve(id, "day"), tuner.approve(id, "night")
        return await asyncio.gather(*both, return_exceptions=True)

    assert sum(isinstance(result, Refusal) for result in rig.run(twice)) == 1
    assert len(rig.written()) == 2


@pytest.mark.parametrize("bumpless", [True, False])
@pytest.mark.parametrize(
    "fault",
    [Fault("refused"), Fault("dropped"), Fault("clamped"), Fault("late", 8), Fault("link", 20)],
    ids=lambda fault: fault.kind,
)
def test_a_partial_write_is_undone(tmp_path, fault, bumpless):
    rig = Rig(tmp_path, controller={"bumpless": bumpless})
    proposal = rig.propose()
    rig.on_write(proposal.order[-1][1], fault)
    with pytest.raises(Refusal):
        rig.approve(proposal)
    rig.wait(30)
    rig.assert_as_found()
    assert state(rig, proposal) == "undone"


def test_a_crash_between_two_writes_is_undone_by_recovery(tmp_path):
    rig = Rig(tmp_path)
    proposal = rig.propose()
    rig.on_write(proposal.order[-1][1], kill)
    with pytest.raises(Killed):
        rig.approve(proposal)
    assert rig.loop.native != rig.found
    rig.recover()
    rig.assert_as_found()


def test_a_write_that_cannot_be_undone_needs_a_person(tmp_path):
    rig = Rig(tmp_path)
    proposal = rig.propose()
    rig.on_write(proposal.order[-1][1], lambda: rig.loop.rejected.update("pi"))
    with pytest.raises(NeedsPerson, match="We found TIC101"):
        rig.approve(proposal)


def test_a_block_that_bumps_is_changed_in_manual(tmp_path):
    rig = Rig(tmp_path, controller={"bumpless": False})
    rig.approve(rig.propose())
    roles = [write.role for write in rig.written()]
    assert (roles[0], sorted(roles[1:3]), roles[3:]) == ("mode", ["i", "p"], ["mode"])
    assert rig.loop.mode == "auto"


def test_the_order_of_writes_avoids_an_unstable_state():
    old, new = {NAME: {"p": 0.1, "i": 3.0}}, {NAME: {"p": 1.0, "i": 25.0}}

    def peaks(native):
        return [peak_sensitivity(PLANT, Settings(native[NAME]["p"], native[NAME]["i"]))]

    assert peaks({NAME: {"p": 1.0, "i": 3.0}}) == [math.inf]
    assert safe_order(old, new, peaks) == [(NAME, "i"), (NAME, "p")]
    assert safe_order(new, old, peaks) == [(NAME, "p"), (NAME, "i")]
    assert safe_order(old, new, lambda _: [math.inf]) is None


def test_the_calmest_write_waits_if_any_model_would_be_unstable_after_it():
    old, new = {NAME: {"p": 1.0, "i": 1.0}}, {NAME: {"p": 2.0, "i": 2.0}}

    def peaks(native):
        return [1.2, math.inf] if native[NAME]["p"] == 2 else [1.8, 1.9]

    assert safe_order(old, new, peaks) == [(NAME, "i"), (NAME, "p")]


def test_a_loop_that_leaves_its_limits_is_rolled_back(tmp_path):
    rig = Rig(tmp_path)
    in_probation(rig, lambda: setattr(rig.loop, "pv_offset", 35.0))
    with pytest.raises(Refusal, match="left its limits"):
        rig.approve(rig.propose())
    assert rig.loop.native == rig.found


def test_minutes_for_seconds_is_caught_in_probation(tmp_path):
    rig = Rig(tmp_path, controller={"time_unit": "s"})
    rig.loop.really(time_unit="min")
    in_probation(rig, lambda: setattr(rig.loop, "load", 4.0))
    with pytest.raises(Refusal, match='time_unit = "min"'):
        rig.approve(rig.propose())
    assert rig.loop.native == rig.found


def test_settings_that_somebody_else_changed_are_never_rolled_back(tmp_path):
    rig = Rig(tmp_path)
    in_probation(rig, lambda: rig.loop.native.update(p=0.5))
    assert rig.approve(rig.propose()).probation == "overtaken"
    with pytest.raises(Refusal, match="theirs stay"):
        rig.rollback()
    assert rig.loop.native["p"] == 0.5


def test_an_interrupted_probation_resumes(tmp_path):
    rig = Rig(tmp_path)
    proposal = rig.propose()
    in_probation(rig, kill, after=60)
    with pytest.raises(Killed):
        rig.approve(proposal)
    rig.wait(5000)
    start = rig.clock.now()
    assert "not exercised" in rig.recover()[0].message
    assert 85 < rig.clock.now() - start < 100
    assert state(rig, proposal) == "kept"


def test_a_rollback_takes_over_from_a_running_probation(tmp_path):
    rig = Rig(tmp_path)
    id = rig.propose().id

    async def both(tuner):
        approval = asyncio.create_task(tuner.approve(id, "lead"))
        await asyncio.sleep(50)
        await tuner.rollback(NAME, "night")
        assert (await approval).probation == "interrupted"

    rig.run(both)
    rig.assert_as_found()


def test_a_change_can_be_rolled_back_after_more_is_known_of_its_block_but_not_approved(tmp_path):
    def learn(rig):
        loop = rig.site.loops[NAME]
        more = loop.controller.model_copy(update={"derivative_weight": 1.0, "scan_time": 0.01})
        rig.site.loops[NAME] = loop.model_copy(update={"controller": more})

    changed, waiting = Rig(tmp_path / "changed"), Rig(tmp_path / "waiting")
    changed.approve(changed.propose())
    learn(changed)
    changed.rollback()
    assert changed.loop.native == changed.found
    proposal = waiting.propose()
    learn(waiting)
    with pytest.raises(Refusal, match="profile changed"):
        waiting.approve(proposal)
