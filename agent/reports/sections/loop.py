"""A single loop's pictures, with how to read them."""

from __future__ import annotations

from functools import partial

from ..case import Case
from ..figures import frequency, front, maps, responses
from ..page import Part, Section, picture


def loop_sections(case: Case) -> list[Section]:
    steps = picture(
        "",
        partial(responses.step_responses, case),
        "A load is an upset that acts as a move of the output would. The lower plots show what "
        "the valve or drive must do. Its limits are not modelled, so larger steps scale only "
        "while it stays within them.",
    )
    bode = picture(
        "Bode plot of the open loop",
        partial(frequency.bode, case),
        "The phase margin is the height above -180 degrees where the gain is 1. The gain margin "
        "is the factor by which the gain is below 1 where the phase is -180 degrees.",
    )
    nyquist = picture(
        "Nyquist plot",
        partial(frequency.nyquist, case),
        "The nearer a curve passes to the cross at -1, the nearer the loop is to instability. "
        "That distance is 1/Ms, so settings within the limit stay out of the shaded circle.",
    )
    trade = picture(
        "",
        partial(front.pareto, case),
        "Each dot is a choice of Kc, Ti and b, with Td as proposed, that no other beats on all "
        "five figures. Lower and further left is better. The dots are judged on the fitted model "
        "alone, with no limit on noise. On screen, point at one to see its settings.",
    )
    return [
        Section("Responses", [steps]),
        Section("Robustness", [bode, nyquist, sensitivity(case)]),
        Section("Tuning maps", _maps(case)),
        Section("Pareto front", [trade]),
    ]


def sensitivity(case: Case) -> Part:
    caption = (
        "Where |S| is below 1 the control shrinks an upset, and where it is above 1 it enlarges "
        "it. Its peak is Ms. A high peak of |T|, Mt, means ringing."
    )
    if len(case.loops) > 1:
        caption += " These are the largest singular values, with the PVs scaled alike."
    if not all(choice.stable for choice in case.choices):
        caption += " Unstable settings have no curve."
    return picture("Sensitivity", partial(frequency.sensitivity, case), caption)


def _maps(case: Case) -> list[Part]:
    (proposed,) = case.proposed.settings
    grid = picture(
        "Responses to a load, around the proposed settings",
        partial(maps.small_multiples, case),
        "Gain grows to the right and integral time upwards, on the same axes throughout. A red "
        "Ms is above the limit. Stability comes from the Nyquist test, not from the curves.",
    )
    caption = (
        "Solid contours are Ms and dashed ones load IAE, on the fitted model. The green region "
        "meets the limit on Ms there; noise, damping and the other models may narrow it."
    )
    if case.current and case.current.settings[0].td != proposed.td:
        caption += " The map has the proposed Td, so its figures do not hold for a hollow mark."
    parts = [grid, picture("Gain against integral time", partial(maps.plane, case), caption)]
    if proposed.td:
        draw = partial(maps.plane, case, ("td", "ti"))
        caption = "The same, with the proposed Kc. Settings with a term off are marked at the edge."
        parts.append(picture("Derivative against integral time", draw, caption))
    return parts
