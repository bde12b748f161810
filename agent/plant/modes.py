"""Changing a loop's mode without a bump, however its profile spells that."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...config.schema import Loop
from ...tuning.errors import Refusal
from ..journal import Held
from .door import Door
from .station import Sample, Station

CONTROL_MODES = ("manual", "auto", "cascade")


def as_found(station: Station, samples: Sequence[Sample]) -> dict[str, Held]:
    """The way back to the last of `samples`, for each owner."""
    last = samples[-1]
    held = {owner: Held(found=dict(last[owner])) for owner in station.target.tags}
    for loop in station.target.loops:
        for load in loop.feedforward.loads() if loop.feedforward else ():
            del held[loop.name].found[load]  # it is no part of the way back, and may be unknown
        outputs = [sample[loop.name]["out"] for sample in samples]
        held[loop.name].mode = last.modes[loop.name]
        held[loop.name].wobble = max(2 * (max(outputs) - min(outputs)), 0.005 * loop.out_span)
        held[loop.name].tracking = loop.controller.sp_tracking
    return held


async def request_mode(door: Door, loop: Loop, mode: str, sample: Sample) -> Sample:
    """Ask for `mode`, and return a sample in which the block is in it."""
    name, tags = loop.name, door.station.target.tags[loop.name]
    code = door.station.target.profiles[name].request_code(mode)
    final = mode == door.work.held[name].mode

    def arrived(sample: Sample) -> bool:
        return sample.modes[name] == mode

    bit = f"request_{mode}"
    if bit not in tags:
        role = "mode_request" if "mode_request" in tags else "mode"
        if "mode_apply" not in tags:
            return await door.write(name, role, code, until=arrived, final=final)
        sample, bit = await door.write(name, role, code, final=final), "mode_apply"
    if sample[name][bit]:  # only a rising edge counts
        await door.write(name, bit, 0, final=True)
    sample = await door.write(name, bit, 1, until=arrived)
    return await door.write(name, bit, 0, final=True) if sample[name][bit] else sample


async def take_manual(door: Door, loop: Loop) -> Sample:
    """Hold the loop's output where it is. From here on, that is where it was found."""
    name, held = loop.name, door.work.held[loop.name]

    def untouched(sample: Sample) -> Sample:
        if (name, "out") in sample.faults or (name, "mode") in sample.faults:
            raise Refusal(" ".join(door.station.problems(sample)))
        if sample.modes[name] != held.mode:
            raise Refusal(f"Somebody has just put {name} in {sample.modes[name]}.")
        sp = sample[name]["sp"]
        moved = not door.station.matches(name, "sp", sp, held.found["sp"])
        if held.mode == "auto" and moved and "sp" not in held.ours and math.isfinite(sp):
            held.found["sp"] = sp  # or a setpoint that tracks in manual would go back to the old
            if door.work.kind == "test":
                raise Refusal(f"Somebody has just changed {name}'s setpoint to {sp:.4g}.")
        return sample

    def loaded(sample: Sample) -> bool:
        # In auto some blocks keep copying their output into this tag, so near is enough.
        return abs(sample[name]["manual_out"] - out) <= held.wobble

    sample = untouched(await door.station.sample())
    held.found["out"] = out = sample[name]["out"]
    if held.mode != "manual" and loop.tags.manual_out:
        sample = untouched(await door.write(name, "manual_out", out, until=loaded, final=True))
    held.manual, held.leaving = True, False
    held.ours.pop("out", None)
    unanswered = door.unanswered
    if held.mode != "manual":
        sample = await request_mode(door, loop, "manual", sample)
    now = sample[name]["out"]
    if (name, "out") in sample.faults:
        raise Refusal(" ".join(door.station.problems(sample)))
    jumped = abs(now - out) > held.wobble
    if jumped and door.unanswered > unanswered:  # this manual may well be an operator's
        raise Refusal(f"{name} gave no answer to our request for manual, and its output moved.")
    held.ours["out"] = [now]
    if jumped:
        raise Refusal(
            f"{name}'s output jumped from {out:.4g} to {now:.4g} as it entered manual. If the "
            "block takes its manual output from another tag, give that as `manual_out`."
        )
    held.found["out"] = now
    door.commit()
    return sample


async def leave_cascade(door: Door, loop: Loop) -> Sample:
    """Put an inner loop in auto. From here on, the setpoint that it holds is where it was found."""
    name, held = loop.name, door.work.held[loop.name]
    sample = await door.station.sample()
    if sample.faults:
        raise Refusal(" ".join(door.station.problems(sample)))
    if sample.modes[name] != "cascade":
        raise Refusal(f"Somebody has just put {name} in {sample.modes[name]}.")
    held.local = True
    sample = await request_mode(door, loop, "auto", sample)
    if (name, "sp") in sample.faults:
        raise Refusal(" ".join(door.station.problems(sample)))
    was, now = held.found["sp"], sample[name]["sp"]
    if abs(now - was) > (loop.guard.max_sp_step or 0.0):
        raise Refusal(
            f"{name}'s setpoint jumped from {was:.4g} to {now:.4g} as it left cascade. Have the "
            "block's own setpoint track the remote one."
        )
    held.found["sp"], held.ours["sp"] = now, [now]
    door.commit()
    return sample


def hand_over(held: Held, name: str, mode: str) -> None:
    """Somebody has changed the mode, so nothing more may be written to the loop."""
    who = "Its watchdog or somebody else" if "heartbeat" in held.ours else "Somebody else"
    held.released = f"{who} put {name} in {mode}"


def is_ours(station: Station, held: Held, owner: str, role: str, value: float) -> bool:
    """Whether `value` is one that we may have left in a tag."""
    return any(station.matches(owner, role, value, one) for one in held.ours.get(role, ()))
