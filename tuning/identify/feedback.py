"""Recognising a record made in auto, whose plain fit can be the inverse of the controller."""

from __future__ import annotations

import math

import numpy as np

from ..models import Floats
from .result import Finding


def feedback_finding(u: Floats, y: Floats, setpoint: Floats | None) -> Finding | None:
    """A finding if a controller was moving the input, spoiling if nothing else excited the loop.

    On/off control and relay tests are not meant: they excite the process by themselves.
    """
    known = ~np.isnan(y)
    u, y = u[known], y[known]
    if setpoint is not None and np.ptp(setpoint[known]) > 0:
        excited = True
    elif np.mean(np.diff(u) != 0) < 0.3 or len(np.unique(u[:5000])) < 6:
        return None
    elif setpoint is not None:
        excited = False
    elif _answers_at_once(u, y):
        excited = _kicked(u, y)
    else:
        return None
    if excited:
        return Finding(
            "closed-loop", "The loop was in auto; the model rests on its setpoint moves."
        )
    message = (
        "The loop was in auto and no setpoint move is seen, so the record shows the controller "
        "more than the process. Use a record with a setpoint change or with moves in manual."
    )
    return Finding("closed-loop", message, spoils=True)


def _answers_at_once(u: Floats, y: Floats) -> bool:
    """Whether the input follows the PV's jitter within the same row, as no process could."""
    agreement = np.sign(np.diff(u, 2)) * np.sign(np.diff(y, 2))
    jittery = np.mean(np.diff(np.sign(np.diff(u, 2))) != 0) > 0.4
    return bool(jittery and abs(agreement.mean()) > max(0.5, 4 / math.sqrt(len(agreement))))


def _kicked(u: Floats, y: Floats) -> bool:
    """Whether the input ever changed far more than a PI controller's answer to the PV."""
    terms = np.column_stack([np.diff(y), y[1:] - y.mean(), np.ones(len(y) - 1)])
    left = np.diff(u) - terms @ np.linalg.lstsq(terms, np.diff(u))[0]
    return bool(np.abs(left).max() > 10 * np.median(np.abs(left)) + 0.02 * np.ptp(u))
