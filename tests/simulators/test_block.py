import math

import numpy as np
import pytest

from loopwright.config.schema import Tag
from loopwright.connectors.base import Quality
from loopwright.connectors.profile import Profile
from loopwright.tuning.models import Plant, Settings

NO_PROCESS = Plant([0], [1])


def test_the_load_iae_of_a_calm_pi_is_load_times_ti_over_kc(rig):
    r = rig(settings=Settings(0.5, 6))
    r.loop.load = 4
    r.wait(200)
    assert r.loop.iae == pytest.approx(4 * 6 / 0.5, rel=1e-3)
    assert r.loop.out_extremes == pytest.approx((36, 40), abs=1e-3)


@pytest.mark.parametrize(
    "profile",
    [{}, {"form": "series"}, {"filter_time": 1.0}, {"filter_ratio": 3}, {"scan_time": 0.4}],
)
def test_the_block_has_the_frequency_response_that_designs_assume(rig, profile):
    settings, w = Settings(1.5, 20, 3), 2 * math.pi / 20
    r, outs, pvs = rig(NO_PROCESS, settings=settings, **profile), [], []
    times = np.arange(1, 1601) * 0.05
    for t in times:
        r.loop.pv_offset = math.sin(w * t)
        pvs.append(r.loop.pv)
        r.simulation.advance(t)
        outs.append(r.loop.out)
    wave = np.exp(-1j * w * times[800:])
    seen = -(wave @ outs[800:]) / (wave @ pvs[800:])
    expected = Profile(r.site.loops["TIC"]).block.response(settings, w)
    assert seen == pytest.approx(complex(expected), rel=0.03)


@pytest.mark.parametrize(
    ("profile", "b", "kick"),
    [
        ({}, 1, 2),
        ({"setpoint_weight": 0.25}, 1, 0.5),
        ({"roles": ["b"]}, 0.5, 1),
        ({"derivative_weight": 1, "filter_time": 0.975}, 1, 4),
    ],
)
def test_weights_set_the_kick_of_a_setpoint_step(rig, profile, b, kick):
    r = rig(settings=Settings(2, 1e6, 1, b), **profile)
    r.write("sp", 81)
    r.wait(0.05)
    assert r.loop.out - 40 == pytest.approx(kick, rel=1e-4)


def test_native_values_follow_the_profile(rig):
    r = rig(settings=Settings(1, 30), proportional="band", scaling="span", time_unit="min")
    assert r.loop.native == {"p": 50, "i": 0.5, "d": 0}
    r.loop.native["p"] = 25
    assert r.loop.settings == Settings(2, 30)
    r.loop.really(time_unit="s")
    assert r.loop.settings == Settings(2, 0.5)


@pytest.mark.parametrize("native", [{"p": -1}, {"i": -3}, {"p": 1e38, "i": 1e-38}, {"p": math.nan}])
def test_nonsense_settings_do_not_break_the_block(rig, native):
    r = rig(start={"noise": 0.1})
    r.loop.native |= native
    r.wait(30)
    assert 0 <= r.loop.out <= 100
    r.loop.native = {"p": 1, "i": 5, "d": 0}
    r.wait(200)
    assert r.loop.true_pv == pytest.approx(80, abs=0.5)


def test_modes_change_without_a_bump_and_auto_ignores_the_output_tag(rig):
    r = rig()
    assert r.write("out", 70)
    assert r.read("out") == 40
    r.write("mode", 4)
    r.write("out", 50)
    r.wait(50)
    r.write("mode", 8)
    r.wait(0.05)
    assert r.read("out") == pytest.approx(50, abs=0.25)
    assert not r.write("mode", 5)
    assert r.simulation.writes[0] == (0, "TIC", "out", 70)


def test_a_saturated_block_does_not_wind_up(rig):
    r = rig()
    r.loop.load = 55
    r.wait(500)
    assert r.loop.out == 0
    r.loop.load = 0
    r.wait(3)
    assert r.loop.out > 10


@pytest.mark.parametrize(
    ("bumpless", "in_manual", "out"), [(True, False, 40), (False, False, 80), (False, True, 40)]
)
def test_only_a_block_that_is_not_bumpless_bumps_and_only_in_auto(rig, bumpless, in_manual, out):
    r = rig(bumpless=bumpless)
    r.loop.mode = "manual" if in_manual else "auto"
    r.write("p", 2)
    r.loop.mode = "auto"
    r.wait(0.05)
    assert r.loop.out == pytest.approx(out)


def test_manual_takes_whatever_the_manual_output_tag_holds(rig):
    r = rig(roles=["manual_out"])
    r.write("manual_out", 33)
    assert r.read("out") == 40
    r.write("mode", 4)
    assert not r.write("out", 50)
    assert r.read("out") == 33
    r.write("manual_out", 35)
    assert r.read("out") == 35


def test_a_requested_mode_waits_for_a_rising_edge(rig):
    r = rig(roles=["mode_request", "mode_apply"], mode_requests={"manual": 1, "auto": 2})
    assert not r.write("mode", 4)
    r.write("mode_request", 1)
    assert r.read("mode") == 8
    r.write("mode_apply", 1)
    assert r.read("mode") == 4
    r.write("mode_request", 2)
    r.write("mode_apply", 1)
    assert r.loop.mode == "manual"
    r.write("mode_apply", 0)
    r.write("mode_apply", 1)
    assert r.loop.mode == "auto"


def test_request_bits_act_and_clear_themselves(rig):
    r = rig(roles=["request_manual", "request_auto"])
    r.write("request_manual", 1)
    r.write("request_auto", 0)
    assert (r.loop.mode, r.read("request_manual")) == ("manual", 0)


def test_cascade_owns_the_setpoint_and_tracking_moves_it_in_manual(rig):
    r = rig(start={"mode": "cascade"}, sp_tracking=True)
    r.write("sp", 90)
    assert r.read("sp") == 80
    r.write("mode", 4)
    r.write("out", 45)
    r.wait(100)
    assert r.read("sp") == pytest.approx(90)
    r.write("mode", 16)
    assert r.read("sp") == 80


def test_an_enable_flag_switches_integral_action_off(rig):
    r = rig(roles=["i_enable"])
    r.write("i_enable", 0)
    r.loop.load = 3
    r.wait(100)
    assert r.loop.true_pv == pytest.approx(82)


def test_the_device_rounds_and_refuses_as_its_formats_say(rig):
    tags = {"i": {"holding": 90, "type": "int16", "scale": 0.1}}
    r = rig(tags=tags, ranges={"p": [0.1, 10]}, resolution={"p": 0.25})
    assert r.write("p", 1.3)
    assert r.write("i", 7.26)
    assert not any([r.write("p", 11), r.write("i", 4000), r.write("pv", 1), r.write("d", math.inf)])
    assert r.loop.native == pytest.approx({"p": 1.25, "i": 7.3, "d": 0})
    assert r.simulation.read(Tag(address=40091, type="int16")).value == 73
    assert r.simulation.read(Tag(holding=999, type="int16")).quality is Quality.MISSING


def test_writes_can_be_rejected_ignored_or_clamped_and_all_are_logged(rig):
    r = rig()
    r.loop.rejected, r.loop.ignored, r.loop.clamped = {"p"}, {"i"}, {"d": (0, 1)}
    assert [r.write(role, 9) for role in "pid"] == [False, True, True]
    assert r.loop.native == {"p": 1, "i": 5, "d": 1}
    assert [write.role for write in r.simulation.writes] == ["p", "i", "d"]


def test_permit_override_watch_and_selector_tags(rig):
    watch = {"name": "pressure", "tag": {"input": 0, "type": "int16"}, "limits": [2, 6]}
    selector = {"tag": {"input": 1, "type": "int16"}, "equals": 3}
    r = rig(roles=["permit", "override"], guard={"watch": [watch]}, selectors=[selector])
    roles = ("permit", "override", "watch0", "selector0")
    assert [r.read(role) for role in roles] == [1, 0, 4, 3]
    r.loop.permit, r.loop.override, r.loop.load = False, True, 5
    r.loop.watched["pressure"], r.loop.selectors[0] = 1e9, 2
    r.wait(20)
    assert [r.read(role) for role in roles] == [0, 1, 32767, 2]
    assert r.loop.out == 40


@pytest.fixture
def mid_test(rig):
    r = rig(heartbeat_timeout=5, sp_tracking=True)
    for role, value in (("heartbeat", 1), ("mode", 4), ("out", 47)):
        r.write(role, value)
    return r


def test_the_watchdog_restores_when_the_heartbeat_stops(mid_test):
    r = mid_test
    for count in range(2, 6):
        r.wait(4.9)
        r.write("heartbeat", count)
    r.wait(4.9)
    r.write("heartbeat", 5)
    assert (r.loop.mode, r.loop.out) == ("manual", 47)
    r.wait(0.15)
    assert (r.loop.mode, r.loop.sp, r.read("heartbeat")) == ("auto", 80, 0)
    assert r.loop.out == pytest.approx(40, abs=0.2)


@pytest.mark.parametrize(
    ("change", "mode"), [({"out": 33}, "manual"), ({"sp": 86}, "auto")], ids=str
)
def test_the_watchdog_keeps_what_the_operator_did(mid_test, change, mode):
    loop = mid_test.loop
    loop.really(sp_tracking=False)
    loop.operate(**change)
    mid_test.wait(6)
    assert (loop.mode, loop.watchdog_trips) == (mode, 1)
    assert {name: getattr(loop, name) for name in change} == change


def test_zero_disarms_the_watchdog(mid_test):
    mid_test.write("heartbeat", 0)
    mid_test.wait(60)
    assert (mid_test.loop.mode, mid_test.loop.watchdog_trips) == ("manual", 0)


def test_the_watchdog_waits_for_an_override_to_end(mid_test):
    mid_test.loop.override = True
    mid_test.wait(60)
    assert (mid_test.loop.mode, mid_test.read("heartbeat")) == ("manual", 1)
    mid_test.loop.override = False
    mid_test.wait(0.1)
    assert mid_test.loop.mode == "auto"
