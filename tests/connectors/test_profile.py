import math
from dataclasses import astuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.config.schema import Controller, Tag
from loopwright.connectors.base import to_raw
from loopwright.connectors.profile import Profile
from loopwright.tuning.errors import Refusal
from loopwright.tuning.models import Settings
from support.site_text import SITE, load

LOOP = load(SITE).loops["TIC101"]  # ideal, gain, span, minutes; PV 0 to 200, output 0 to 100
FLAG = Tag(coil=1)
seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)


def profile(tags=None, **facts):
    controller = Controller(**LOOP.controller.model_dump() | facts)
    changes = {"controller": controller, "tags": LOOP.tags.model_copy(update=tags)}
    return Profile(LOOP.model_copy(update=changes))


def stored(tag, value):
    return to_raw(tag, tag.type or "bool", value) * tag.scale + tag.offset


def integer(scale):
    return Tag(holding=1, type="int16", scale=scale)


units = st.sampled_from(["ms", "s", "min"])
profiles = st.builds(
    profile,
    form=st.sampled_from(["ideal", "series", "parallel"]),
    proportional=st.sampled_from(["gain", "band"]),
    scaling=st.sampled_from(["span", "engineering"]),
    action=st.sampled_from(["reverse", "direct"]),
    integral=st.sampled_from(["time", "repeats"]),
    time_unit=units,
    integral_unit=st.none() | units,
    derivative_unit=st.none() | units,
    integral_off=st.sampled_from([0, -1]),
    derivative_off=st.sampled_from([0, -1]),
)
sizes = st.floats(1e-3, 1e4)
ratios = st.just(0) | st.floats(1e-3, 0.24)


@seeded
@given(profiles, sizes, sizes, ratios, st.booleans())
def test_settings_survive_the_round_trip(block, kc, ti, ratio, integrates):
    wanted = Settings(block.sign * kc, ti if integrates else math.inf, ti * ratio)
    native = block.to_native(wanted)
    assert native["p"] > 0
    assert astuple(block.to_ideal(native)) == pytest.approx(astuple(wanted))


@seeded
@given(profiles, sizes, sizes, ratios)
def test_what_is_held_is_close_and_is_held_again_unchanged(block, kc, ti, ratio):
    wanted = Settings(block.sign * kc, ti, ti * ratio)
    held = block.hold(wanted, stored)
    assert astuple(block.to_ideal(held)) == pytest.approx(astuple(wanted), rel=2e-3)
    assert block.hold(block.to_ideal(held), stored) == held


@seeded
@given(profiles, sizes, sizes, ratios, st.sampled_from([0.01, 0.1, 1]))
def test_whole_numbers_never_switch_a_term_off_in_silence(block, kc, ti, ratio, scale):
    coarse = profile(dict.fromkeys("pid", integer(scale)), **block.loop.controller.model_dump())
    try:
        held = coarse.hold(Settings(block.sign * kc, ti, ti * ratio), stored)
    except Refusal as refusal:
        assert "cannot hold" in str(refusal) or "means off" in str(refusal)
    else:
        kept = coarse.to_ideal(held)
        assert kept.ki * block.sign > 0
        assert bool(kept.td) == bool(ratio)


@pytest.mark.parametrize(
    ("facts", "native", "labels"),
    [
        ({}, (4, 3, 0.5), "Gain (%/%), Ti (min), Td (min)"),
        ({"time_unit": "s"}, (4, 180, 30), "Gain (%/%), Ti (s), Td (s)"),
        ({"time_unit": "ms"}, (4, 180_000, 30_000), "Gain (%/%), Ti (ms), Td (ms)"),
        ({"derivative_unit": "s"}, (4, 3, 30), "Gain (%/%), Ti (min), Td (s)"),
        ({"integral_unit": "s"}, (4, 180, 0.5), "Gain (%/%), Ti (s), Td (min)"),
        ({"integral": "repeats"}, (4, 1 / 3, 0.5), "Gain (%/%), Reset (repeats/min), Td (min)"),
        ({"scaling": "engineering"}, (2, 3, 0.5), "Gain (output per PV unit), Ti (min), Td (min)"),
        ({"proportional": "band"}, (25, 3, 0.5), "Band (%), Ti (min), Td (min)"),
        (
            {"proportional": "band", "scaling": "engineering"},
            (50, 3, 0.5),
            "Band (PV units), Ti (min), Td (min)",
        ),
        ({"form": "parallel"}, (4, 4 / 3, 2), "Gain (%/%), Ki (1/min), Kd (min)"),
        ({"form": "series"}, (3.1547005, 2.3660254, 0.6339746), "Gain (%/%), Ti (min), Td (min)"),
    ],
)
def test_known_answers(facts, native, labels):
    block = profile(**facts)
    assert tuple(block.to_native(Settings(2, 180, 30)).values()) == pytest.approx(native)
    ideal = block.to_ideal(dict(zip("pid", native, strict=True)))
    assert astuple(ideal) == pytest.approx((2, 180, 30, 1))
    assert ", ".join(block.labels().values()) == labels


def test_direct_action_is_a_negative_gain_inside():
    assert profile(action="direct").to_ideal({"p": 4, "i": 3, "d": 0}) == Settings(-2, 180)


def test_off_is_written_as_the_block_spells_it():
    assert profile(integral_off=7201).hold(Settings(2), stored) == {"p": 4, "i": 7201, "d": 0}
    flagged = profile({"i_enable": FLAG, "d_enable": FLAG}, integral_off="never")
    held = flagged.hold(Settings(2), stored)
    assert held == {"p": 4, "i": 60, "d": 0, "i_enable": 0, "d_enable": 0}
    assert flagged.to_ideal(held | {"d": 9}) == Settings(2)


def test_a_pi_block_and_a_weight_tag_have_their_own_roles():
    block = profile({"d": None, "b": integer(0.1)})
    assert block.hold(Settings(2, 180, b=0.04), stored) == {"p": 4, "i": 3, "b": 0}
    assert (block.block.has_derivative, block.block.b) == (False, None)


@pytest.mark.parametrize(
    ("block", "wanted", "words"),
    [
        (profile({"p": integer(0.1)}), Settings(0.02, 180), "p = 0.04 would be stored as 0"),
        (profile({"i": integer(1)}), Settings(2, 20), "means off"),
        (profile({"d": integer(1)}), Settings(2, 180, 10), "means off"),
        (profile(resolution={"i": 0.1}), Settings(2, 2), "means off"),
        (profile(time_unit="s", integral_off=7201), Settings(2, 7201.3), "means off"),
        (profile({"i": integer(10)}, integral_off=7201), Settings(2), "off code 7201"),
        (profile({"i": integer(0.01)}), Settings(2, 30_000), "cannot hold"),
        (profile(ranges={"p": [0.1, 3]}), Settings(2, 180), "outside the device's 0.1 to 3"),
        (profile(integral_off="never"), Settings(2), "cannot switch integral action off"),
        (profile(), Settings(-2, 180), "wrong sign"),
        (profile({"d": None}), Settings(2, 180, 10), "no d tag"),
        (profile(form="series"), Settings(2, 100, 30), "at least 4 Td"),
    ],
)
def test_what_the_device_cannot_run_is_refused(block, wanted, words):
    with pytest.raises(Refusal, match=words):
        block.hold(wanted, stored)


@pytest.mark.parametrize("odd", [{"p": 0}, {"p": -1}, {"i": -3}, {"d": -1}, {"i": math.nan}])
def test_native_values_that_make_no_sense_are_refused(odd):
    with pytest.raises(Refusal, match="cannot explain"):
        profile().to_ideal({"p": 4, "i": 3, "d": 0} | odd)


def test_a_mode_may_be_asked_for_by_another_code_than_it_shows():
    block = profile(modes={"manual": 8, "auto": 16, "cascade": 32}, mode_requests={"cascade": 48})
    assert [block.request_code(mode) for mode in ("auto", "cascade")] == [16, 48]
    assert [block.mode_name(code) for code in (32, 48)] == ["cascade", "unknown (48)"]
