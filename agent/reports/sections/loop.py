"""A single loop's pictures, with how to read them."""

from __future__ import annotations

from ....tuning.errors import Refusal
from ..case import Case
from ..figures import frequency, front, maps, responses
from ..page import Part, Picture, Section, Text


def loop_sections(case: Case) -> list[Section]:
    steps = Picture(
        "",
        responses.step_responses(case),
        "A load is an upset that acts as a move of the output would. The lower plots show what "
        "the valve or drive must do. Its limits are not modelled, so larger steps scale only "
        "while it stays within them.",
    )
    bode = Picture(
        "Bode plot of the open loop",
        frequency.bode(case),
        "The phase margin is the height above -180 degrees where the gain is 1. The gain margin "
        "is the factor by which the gain is below 1 where the phase is -180 degrees.",
    )
    nyquist = Picture(
        "Nyquist plot",
        frequency.nyquist(case),
        "The nearer a curve passes to the cross at -1, the nearer the loop is to instability. "
        "That distance is 1/Ms, so settings within the limit stay out of the shaded circle.",
    )
    sections = [
        Section("Responses", [steps]),
        Section("Robustness", [bode, nyquist, sensitivity(case)]),
    ]
    if not case.proposed.settings[0].ki:
        none = Text("Only settings with integral action have maps and a Pareto front.")
        return [*sections, Section("Tuning maps", [none])]
    return [*sections, Section("Tuning maps", _maps(case)), Section("Pareto front", [_front(case)])]


def sensitivity(case: Case) -> Part:
    if not any(choice.stable for choice in case.choices):
        return Text("Unstable settings have no sensitivity to draw.")
    caption = (
        "Where |S| is below 1 the control shrinks an upset, and where it is above 1 it enlarges "
        "it. Its peak is Ms. A high peak of |T|, Mt, means ringing."
    )
    if len(case.loops) > 1:
        caption += " These are the largest singular values, with the PVs scaled alike."
    if not all(choice.stable for choice in case.choices):
        caption += " Unstable settings have no curve."
    return Picture("Sensitivity", frequency.sensitivity(case), caption)


def _maps(case: Case) -> list[Part]:
    grid = Picture(
        "Responses to a load, around the proposed settings",
        maps.small_multiples(case),
        "Gain grows to the right and integral time upwards, on the same axes throughout. A red "
        "Ms is above the limit. Stability comes from the Nyquist test, not from the curves.",
    )
    caption = (
        "Solid contours are Ms and dashed ones load IAE, on the fitted model and with the "
        "proposed {}. The green region meets the limit on Ms; noise, damping and the other "
        "models may narrow it. The contours do not hold for a hollow mark."
    )
    parts: list[Part] = [
        grid,
        Picture("Gain against integral time", maps.plane(case), caption.format("Td")),
    ]
    if case.proposed.settings[0].td:
        figure = maps.plane(case, ("td", "ti"))
        parts.append(Picture("Derivative against integral time", figure, caption.format("Kc")))
    return parts


def _front(case: Case) -> Part:
    try:
        figure = front.pareto(case)
    except Refusal:
        return Text("No settings near these are robust enough to be on a front.")
    caption = (
        "Each dot is a choice of Kc, Ti and b, with Td as proposed, that no other beats on all "
        "five figures. Lower and further left is better. The dots are judged on the fitted model "
        "alone, with no limit on noise. On screen, point at one to see its settings."
    )
    return Picture("", figure, caption)
