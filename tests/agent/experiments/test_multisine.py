"""The choice of test, and the multisine, on restless plants."""

import asyncio

import pytest

from loopwright.agent.experiments.responses import stretches_in
from loopwright.agent.plant.progress import Supervisor
from loopwright.tuning.errors import Refusal
from loopwright.tuning.evaluate import peak_sensitivity
from loopwright.tuning.models import Plant, Settings
from support.plans import drive, room_for
from support.rig import NAME, PLANT, Killed, Rig, kill

RUNNING = Settings(0.3, 40.0)


def restless(folder, settings=RUNNING, **keys):
    rig = Rig(folder, settings=settings, **keys)
    rig.loop.wander, rig.loop.wander_time = 1.0, 60.0
    return rig


def inner(folder, leave=True):
    rig = restless(folder, controller={"leave_cascade": leave})
    rig.loop.mode = "cascade"
    return rig


def mid_signal(rig, action):
    def due():
        moves = rig.written("sp")
        return len(moves) > 40 and rig.simulation.now > moves[-1].time

    rig.once(due, action)


def test_a_restless_loop_stays_closed_and_gets_robust_settings_with_their_benefit(tmp_path):
    rig = restless(tmp_path)
    briefing = rig.run(lambda tuner: tuner.brief(NAME))
    assert briefing.experiment == "multisine" and "not still" in briefing.lines[0]
    proposal = rig.tune("auto")
    rig.assert_as_found()
    assert {write.role for write in rig.written()} == {"sp"}
    assert max(abs(write.value - 80) for write in rig.written()) <= 15
    assert rig.written()[-1].time - rig.written()[0].time < 0.8 * 900  # it knew enough by then
    assert peak_sensitivity(PLANT, proposal.ideal()[0]) < 1.8
    benefit = proposal.to_dict()["benefit"]
    assert benefit["error"]["high"] < 1 < benefit["travel"]["low"]
    assert "not still" in proposal.experiment_reason


@pytest.mark.parametrize(
    ("make", "keys", "chosen", "why"),
    [
        (Rig, {}, "adaptive bump", "calm"),
        (restless, {"guard": {"max_sp_step": None}}, "bump", "max_sp_step"),
        (restless, {"controller": {"write_budget": 100}}, "bump", "write_budget"),
        (Rig, {"hints": {"unstable": True}}, "multisine", "runs away"),
        (restless, {"settings": Settings(0.02, 200.0)}, "manual-multisine", "too little"),
    ],
)
def test_the_briefing_says_which_test_and_why(tmp_path, make, keys, chosen, why):
    rig = make(tmp_path, **keys)
    briefing = rig.run(lambda tuner: tuner.brief(NAME))
    assert briefing.experiment == chosen and why in briefing.lines[0]
    assert not rig.written()


def test_the_signal_goes_on_the_output_where_the_setpoint_has_no_hold(tmp_path):
    rig = restless(tmp_path, Settings(0.02, 200.0))
    proposal = rig.tune("auto")
    assert rig.loop.mode == "auto" and not rig.written("sp")
    assert max(abs(write.value - 45) for write in rig.written("out")) < 8.2
    assert peak_sensitivity(PLANT, proposal.ideal()[0]) < 1.8


def test_noise_that_fills_half_of_the_outputs_room_does_not_stop_the_test(tmp_path):
    rig = restless(tmp_path, Settings(0.8, 30.0), noise=1.5, guard={"max_duration": 2700})
    settings = rig.tune("multisine").ideal()[0]
    assert peak_sensitivity(PLANT, settings) < 2 and settings.kc <= 1.6


def test_a_stuck_valve_is_a_failed_test_and_never_advice_to_keep(tmp_path):
    rig = restless(tmp_path)
    rig.loop.stiction = 100.0
    with pytest.raises(Refusal, match=r"did not stand out|close to the guard") as refusal:
        rig.tune("multisine")
    assert "action" not in str(refusal.value)
    rig.assert_as_found()


def test_a_slow_link_makes_the_signal_slower_and_the_model_no_worse(tmp_path):
    rig = restless(tmp_path)
    rig.connector.latency = 0.8
    assert peak_sensitivity(PLANT, rig.tune("multisine").ideal()[0]) < 1.9


def test_a_test_that_is_still_watching_its_loop_can_be_aborted(tmp_path):
    rig = restless(tmp_path)

    async def both(tuner):
        test = asyncio.create_task(tuner.tune(NAME, "ops"))
        await asyncio.sleep(20)
        await tuner.abort_and_wait(NAME, "lead", Supervisor())
        with pytest.raises(Refusal, match="Aborted by lead"):
            await test

    rig.run(both)
    assert not rig.written()


def test_an_inner_loop_leaves_cascade_only_where_that_is_allowed_and_goes_back(tmp_path):
    with pytest.raises(Refusal, match="leave_cascade"):
        inner(tmp_path / "a", leave=False).tune("multisine")
    rig = inner(tmp_path / "b")
    rig.tune("multisine")
    rig.assert_as_found("cascade")
    assert [write.role for write in rig.written()[-2:]] == ["sp", "mode"]


def test_a_crash_out_of_cascade_is_put_right(tmp_path):
    rig = inner(tmp_path)
    mid_signal(rig, kill)
    with pytest.raises(Killed):
        rig.tune("multisine")
    assert rig.loop.mode == "auto"
    assert rig.recover()[0].status == 0
    rig.assert_as_found("cascade")


def test_an_operators_setpoint_keeps_the_loop_out_of_cascade_and_that_is_said(tmp_path):
    rig = inner(tmp_path)
    mid_signal(rig, lambda: setattr(rig.loop, "sp", 71.0))
    with pytest.raises(Refusal, match="IS STILL OUT OF CASCADE"):
        rig.tune("multisine")
    assert (rig.loop.mode, rig.loop.sp) == ("auto", 71.0)


@pytest.mark.parametrize(("kc", "slows_down"), [(0.6, False), (0.005, True)])
def test_with_no_model_yet_the_sines_slow_down_only_if_pv_lags_them(monkeypatch, kc, slows_down):
    def no_model(*_):
        raise Refusal("Nothing is heard yet.")

    monkeypatch.setattr("loopwright.agent.experiments.multisine.needs_of", no_model)
    flow = Plant.first_order(1.5, 0.1, 0.02)
    room = room_for(flow, settings=Settings(kc, 0.12), max_duration=100)
    first, *later = stretches_in(drive("multisine", flow, room, noise=0.02).notes)
    assert any(one.period > first.period for one in later) == slows_down
