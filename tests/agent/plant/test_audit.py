"""A block is learnt from the block before any settings are written to it."""

import numpy as np
import pytest
from controller_profiles import outcome

from loopwright.agent.commissioning.behaviour import describe
from loopwright.agent.commissioning.check import check
from loopwright.agent.commissioning.draft import DraftLoop
from loopwright.agent.proposals.preferences import Preferences
from loopwright.tuning.errors import Refusal
from loopwright.tuning.models import Settings
from support.rig import NAME, Rig

PID = Preferences(type="pid")
SAID = {"form": "ideal", "time_unit": "s", "proportional": "gain", "derivative_weight": 0}
BRISK = Settings(0.5, 20.0, 3.0)


@pytest.mark.parametrize(
    ("truth", "kind", "experiment"),
    [
        ({"time_unit": "ms"}, "pi", "bump"),
        ({"proportional": "band", "form": "parallel"}, "pi", "bump"),
        ({"time_unit": "min"}, "pid", "bump"),
    ],
)
def test_a_wrong_profile_ends_in_no_write(truth, kind, experiment):
    assert outcome(SAID, SAID | truth, (kind, kind), experiment) == "refused"


@pytest.mark.parametrize("running", ["pi", "pid"])
def test_a_pid_is_not_written_while_series_form_could_pass_for_ideal(running):
    said = SAID | {"proportional": "band", "derivative_weight": 1}
    assert outcome(said, said | {"form": "series"}, (running, "pid"), "multisine", 1) == "refused"


def test_a_pid_is_written_once_its_block_has_shown_its_form():
    assert outcome(SAID, SAID, ("pid", "pid"), "bump") == "written as meant"


def audited(rig):
    rig.once(lambda: rig.simulation.now > start + 20, lambda: rig.loop.operate(sp=86.0))
    start = rig.simulation.now
    return rig.run(lambda tuner: check(tuner, [], 150, rig.supervisor)).loops[0].audit


def test_a_pid_waits_until_its_block_has_been_seen_to_follow_the_profile(tmp_path):
    rig = Rig(tmp_path, controller={"checked": False}, noise=0.02)
    rig.loop.enter(BRISK)
    proposal = rig.propose(PID)
    with pytest.raises(Refusal, match="Nothing shows yet"):
        rig.approve(proposal)
    assert not rig.written()
    assert audited(rig)["verdict"] == "matches"
    rig.approve(proposal)
    assert rig.loop.native == proposal.new[NAME]


def test_a_first_pid_needs_somebodys_word_for_the_form_which_no_pi_can_show(tmp_path):
    rig = Rig(tmp_path, controller={"checked": False}, noise=0.02)
    assert audited(rig)["verdict"] == "matches"
    proposal = rig.propose(PID)
    with pytest.raises(Refusal, match=r'form = "series".*checked = true'):
        rig.approve(proposal)
    assert not rig.written()
    rig.approve(rig.propose())
    assert rig.written("p")


def test_an_ideal_block_is_found_out_on_numbers_that_no_series_block_could_run(tmp_path):
    rig = Rig(tmp_path, controller={"checked": False, "form": "series"}, noise=0.02)
    rig.loop.really(form="ideal")
    rig.loop.enter(Settings(0.4, 20.0, 6.0))
    assert 'the block has form = "ideal"' in audited(rig)["fitting"]


def test_a_mismatch_names_the_keys_and_stops_even_a_checked_profile(tmp_path):
    rig = Rig(tmp_path, controller={"checked": True}, noise=0.02)
    rig.loop.really(time_unit="s", proportional="band")
    rig.loop.enter(BRISK)
    proposal = rig.propose()
    assert audited(rig)["fitting"][0] == 'the block has time_unit = "s" and proportional = "band"'
    with pytest.raises(Refusal, match="Likely mistake"):
        rig.approve(proposal)
    assert not rig.written()


def test_init_offers_the_profile_that_a_block_follows(tmp_path):
    rig, rows = Rig(tmp_path, settings=BRISK, noise=0.02), []
    for k in range(200):
        rig.loop.sp = 80 + 5 * (k > 20)
        rig.wait(1)
        rows.append([k, rig.loop.pv, rig.loop.sp, rig.loop.out, *rig.loop.native.values()])
    t, *columns = np.array(rows).T
    signals = dict(zip(("pv", "sp", "out", "p", "i", "d"), columns, strict=True))
    keys = {f"tags.{role}": f"s={role}" for role in signals}
    said = describe(DraftLoop(keys | {"pv_range": [0, 200], "out_range": [0, 100]}), t, signals)
    assert 'but that the block has time_unit = "min" and scaling = "span"' in said
