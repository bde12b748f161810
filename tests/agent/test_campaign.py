"""A quick share of the fault campaign in benchmarks/."""

import pytest
from campaign import Injection, Run, campaign, play
from campaign_sites import SITES

from loopwright.agent.plant.restore import _Restore
from loopwright.tuning.errors import NeedsPerson


def broken(site, **options):
    runs = list(campaign(site, **options))
    assert runs
    return [(injections, ending) for injections, ending in runs if "BROKEN" in ending]


@pytest.mark.parametrize("site", SITES)
def test_no_fault_breaks_a_promise(site):
    long = site in ("cold", "setpoints", "multisine", "inner", "cascade")
    assert broken(site, share=0.001 if long else 0.005, pairs=3 if long else 25) == []


def test_the_campaign_catches_a_restore_that_gives_up_on_a_lost_link(monkeypatch):
    async def impatient(self):
        try:
            return await run(self)
        except NeedsPerson:
            return []

    run, memory = _Restore.run, {}
    lost = (Injection("read", play("plain", memory)[1]["read"] // 2, "link lost"),)
    memory["closed"] = True
    assert play("plain", memory, lost)[0] == "needs a person"
    monkeypatch.setattr(_Restore, "run", impatient)
    assert "mode is manual" in play("plain", memory, lost)[0]


def test_a_takeover_while_the_link_is_down_outlasts_the_watchdog():
    memory = {}
    _, counts = play("group", memory)
    memory["closed"] = True
    lost = Injection("read", counts["read"] // 4, "server restart")
    taken = Injection("read", lost.number + 8, "operator output")
    assert play("group", memory, (lost, taken))[0] == "with its operator"


@pytest.mark.parametrize("fault", ["clamped", "dropped"])
def test_a_gain_that_the_operator_types_while_ours_is_read_back_is_kept(fault, tmp_path):
    class Interrupted(Run):
        def access(self, access, tag, value):
            if tag and self.roles[tag] == "p" and not self.injections:
                self.injections = (
                    Injection("write", self.counts["write"] + 1, fault),
                    Injection("read", self.counts["read"] + 3, "operator settings"),
                )
            return super().access(access, tag, value)

    run = Interrupted("plain", tmp_path, {})
    assert run.play() == "needs a person"
    assert run.loop.native["p"] == run.expected["TIC1"]["p"]


class Scripted(Run):
    """Faults that are aimed by what the agent writes: `script` gives them for the nth of a role."""

    def __init__(self, site, folder, role, nth, script):
        super().__init__(site, folder, {})
        self.cue, self.script = (role, nth), script

    def access(self, access, tag, value):
        role = self.roles.get(tag)
        if (role, 1 + sum(sent == role for sent, _ in self.sent)) == self.cue:
            self.injections = tuple(
                Injection(kind, self.counts[kind] + later, fault)
                for kind, later, fault in self.script
            )
        return super().access(access, tag, value)


@pytest.mark.parametrize(("site", "nth"), [("plain", 3), ("cold", 4)])  # each one's fourth write
@pytest.mark.parametrize(
    ("fault", "then", "reads_later"), [("clamped", "blip", 1), ("late", "operator output", 3)]
)
def test_an_output_that_may_be_our_own_doing_is_not_blamed_on_the_operator(
    site, nth, fault, then, reads_later, tmp_path
):
    run = Scripted(site, tmp_path, "out", nth, [("write", 1, fault), ("read", reads_later, then)])
    assert run.play() == "needs a person"
    assert len(run.sent) == 4


def test_a_late_move_that_lands_on_an_operators_manual_is_owned_up_to(tmp_path):
    script = [("write", 1, "late"), ("read", 33, "operator mode")]
    assert Scripted("plain", tmp_path, "out", 3, script).play() == "needs a person"


@pytest.mark.parametrize(
    ("site", "role", "nth"), [("plain", "mode", 2), ("elaborate", "request_auto", 1)]
)
@pytest.mark.parametrize("reads_later", [5, 20])  # before it is sent again, and after
def test_a_late_request_for_auto_that_undoes_a_takeover_is_owned_up_to(
    site, role, nth, reads_later, tmp_path
):
    script = [("write", 1, "late"), ("read", reads_later, "operator output")]
    assert Scripted(site, tmp_path, role, nth, script).play() == "needs a person"


@pytest.mark.parametrize(
    ("site", "role", "fault"),
    [
        ("plain", "mode", "late"),
        ("plain", "mode", "lost"),
        ("elaborate", "request_manual", "late"),
        ("elaborate", "manual_out", "late"),
        ("inner", "mode", "late"),
    ],
)
def test_a_takeover_while_our_first_request_is_unanswered_goes_to_a_person(
    site, role, fault, tmp_path
):
    run = Scripted(site, tmp_path, role, 1, [("write", 1, fault), ("read", 4, "operator output")])
    assert run.play() == "needs a person"
    assert [sent for sent, _ in run.sent if sent != "heartbeat"][-1] == role


def test_a_request_for_manual_that_lands_after_the_restore_is_undone_too(tmp_path):
    class Upset(Scripted):
        def access(self, access, tag, value):
            requests = [role for role, _ in self.sent].count("request_auto")
            if requests == 2 and self.loop.mode == "auto":  # on probation
                self.loop.pv_offset = 45
            return super().access(access, tag, value)

    run = Upset("elaborate", tmp_path, "request_manual", 3, [("write", 1, "late")])
    assert run.play() == "as found"
    assert run.loop.mode == "auto"


def test_a_setpoint_typed_just_after_a_tracking_block_is_back_in_auto_is_kept(tmp_path):
    class Near(Scripted):
        def operate(self, action):
            self.loop.operate(sp=self.loop.sp + 1)
            self.typed, self.intervened = self.loop.sp, True

    run = Near("elaborate", tmp_path, "request_auto", 1, [("read", 2, "operator setpoint")])
    assert run.play() == "needs a person"
    assert run.loop.sp == run.typed


def test_a_setpoint_that_tracked_on_while_the_link_stalled_is_not_blamed_on_anybody(tmp_path):
    class Drifting(Scripted):
        def access(self, access, tag, value):
            fault = super().access(access, tag, value)
            self.loop.pv_offset += 8 * bool(fault)
            return fault

    run = Drifting("elaborate", tmp_path, "request_auto", 1, [("write", 1, "stall")])
    assert run.play() == "needs a person"


def test_a_takeover_that_was_seen_stands_even_if_the_loop_is_back_in_manual(tmp_path):
    class Twice(Scripted):
        def operate(self, action):
            super().operate(action)
            if self.loop.mode == "auto":
                self.injections = (Injection("read", self.counts["read"] + 1, action),)

    run = Twice("plain", tmp_path, "out", 2, [("read", 3, "operator mode")])
    assert run.play() == "with its operator"
    assert run.loop.mode == "manual"


def test_a_manual_that_outlasts_the_watchdog_is_not_taken_for_ours(tmp_path):
    class Unmoved(Scripted):
        def operate(self, action):
            assert self.loop.mode == "auto"  # by the watchdog
            super().operate(action)
            (work,) = self.book.open_work()
            self.loop.operate(out=work.held["TIC1"].found["out"])

    script = [("write", 1, "server restart"), ("read", 95, "operator mode")]
    run = Unmoved("group", tmp_path, "heartbeat", 9, script)
    assert run.play() == "needs a person"
    assert run.loop.mode == "manual"


@pytest.mark.parametrize(
    "script",
    [
        [("write", 1, "late"), ("read", 12, "operator setpoint")],
        [("write", 1, "ignored"), ("read", 6, "operator setpoint")],
        [("write", 1, "clamped"), ("commit", 1, "kill")],
    ],
)
def test_a_setpoint_that_may_be_ours_or_the_operators_is_left_to_a_person(script, tmp_path):
    run = Scripted("inner", tmp_path, "sp", 20, script)
    assert run.play() == "needs a person"
    assert [role for role, _ in run.sent].count("sp") == 20


def test_a_setpoint_typed_after_the_block_has_clamped_ours_is_not_overwritten(tmp_path):
    class Between(Scripted):
        def operate(self, action):
            self.loop.operate(sp=self.loop.sp + 0.1)
            self.typed, self.intervened = self.loop.sp, True

    script = [("write", 1, "clamped"), ("read", 4, "operator setpoint")]
    run = Between("setpoint", tmp_path, "sp", 1, script)
    assert run.play() == "needs a person"
    assert run.loop.sp == run.typed


@pytest.mark.parametrize(
    ("jumps", "ending"), [(1, "as found"), (2, "needs a person"), (4, "as found")]
)
def test_one_jump_towards_our_setpoint_is_a_clamp_and_many_a_ramp_but_two_may_be_a_person(
    jumps, ending, tmp_path
):
    class Creeping(Scripted):
        left = None

        def access(self, access, tag, value):
            fault = super().access(access, tag, value)
            if fault:
                self.left, self.step = jumps, (value - self.loop.sp) / 8
            elif self.left:
                self.left -= 1
                self.loop.sp += self.step
            return fault

    run = Creeping("setpoint", tmp_path, "sp", 2, [("write", 1, "dropped")])
    assert run.play() == ending
    assert (run.loop.sp == 80) == (ending == "as found")


def test_a_way_back_that_lands_late_on_an_operators_setpoint_is_owned_up_to(tmp_path):
    class Last(Scripted):
        def access(self, access, tag, value):
            if self.roles.get(tag) == "sp" and value == 80 and not self.injections:
                self.cue = "sp", 1 + sum(role == "sp" for role, _ in self.sent)
            return super().access(access, tag, value)

    script = [("write", 1, "late"), ("read", 7, "operator setpoint")]
    assert Last("multisine", tmp_path, "", 0, script).play() == "needs a person"
