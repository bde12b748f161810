"""What to tell the user about a record, and whether it spoils the model."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..models import Floats
from .faults import Fault
from .record import Record
from .result import Estimate, Finding
from .search import Solution

# Squared signal-to-noise ratios. A search through pure noise reaches about 20.
NO_RESPONSE = 45.0
_FAINT_RESPONSE = 200.0


def signal_findings(evidence: float, gain: float, expected_sign: int | None) -> list[Finding]:
    if evidence < NO_RESPONSE:
        message = (
            "The PV shows no response that stands out from its noise. Check that the valve moves, "
            "or make larger or longer moves."
        )
        return [Finding("weak-signal", message, spoils=True)]
    found = []
    if evidence < _FAINT_RESPONSE:
        message = "The response is faint beside the noise. Larger or longer moves would help."
        found.append(Finding("weak-signal", message))
    if expected_sign and gain * expected_sign < 0:
        message = (
            f"The PV {'rises' if gain > 0 else 'falls'} as the output rises, but the controller's "
            "action is set for the opposite. Check the action, in the profile and in the "
            "controller, and the tags."
        )
        found.append(Finding("wrong-sign", message, spoils=True))
    return found


def fit_findings(residual: Floats, noise: float, response: Floats) -> list[Finding]:
    """Judge the error that noise does not account for against the size of the response."""
    misfit = math.sqrt(max(float(np.mean(residual**2)) - 1.2 * noise**2, 0.0))
    share = misfit / (float(np.std(response)) or math.inf)
    if share < 0.2:
        return []
    size = f"{share:.0%} of" if share < 1 else "more than"
    message = (
        f"The model misses the record by {size} the response, beyond the noise. The process may "
        "be disturbed or not linear: exclude upsets, or test again with smaller moves."
    )
    return [Finding("poor-fit", message, spoils=share > 0.7)]


def gain_findings(parameters: Mapping[str, Estimate]) -> list[Finding]:
    low, high = sorted([abs(parameters["gain"].low), abs(parameters["gain"].high)])
    if high <= 3 * low:
        return []
    message = (
        "The record is too short to show where the PV would settle, so the gain is only a guess. "
        "Tuning depends on the early response, which can still be well known."
    )
    return [Finding("unsettled", message)]


def gain_spread(solution: Solution, fault: Fault | None) -> float:
    """The share by which the gains up and down differ from their mean."""
    if fault is None or fault.kind != "asymmetry" or not solution.gain:
        return 0.0
    return min(abs(solution.terms[1] / solution.gain), 0.9)


def fault_findings(solution: Solution, fault: Fault | None, record: Record) -> list[Finding]:
    if fault is None or fault.kind == "start":
        return []
    travel = float(np.ptp(record.moves.levels))
    if fault.kind == "asymmetry":
        up, down = solution.gain + solution.terms[1], solution.gain - solution.terms[1]
        message = (
            f"The gain is {up:.3g} for moves up and {down:.3g} for moves down; the model has "
            "their mean. Look for a valve or a process that is not linear, or an upset at a move."
        )
        return [Finding("asymmetric-gain", message, spoils=gain_spread(solution, fault) > 1 / 3)]
    if fault.kind == "play":
        message = (
            f"The valve seems to ignore about {fault.value:.2g} of output when it starts or turns "
            "(stiction or backlash). The model allows for that, but no tuning cures it: have the "
            "valve checked."
        )
        return [Finding("stiction", message, spoils=fault.value > 0.35 * travel)]
    if fault.kind == "load":
        large = abs(solution.terms[1]) > abs(solution.gain) * travel
    else:
        large = np.ptp(solution.response) < 0.4 * record.swing
    advice = "It outweighs the test: repeat the test" if large else "The model allows for it"
    message = f"Something else moved the PV from about {fault.value:.4g} s on. {advice}."
    return [Finding("upset", message, spoils=bool(large))]
