"""The two-pass relay method (Gilliam and Vinante, eq. 1-5), run on a model.

Whatever the other loops do, the path from the relay to its PV is linear. So the test is a sum of
shifted step responses, one for each switch, and needs no time stepping.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, Refusal
from ..evaluate import UltimatePoint, ultimate_point
from ..models import Block, Floats, PlantMatrix, Settings
from .closed_loop import MANUAL, ClosedLoop
from .decoupler import AnyDecoupler
from .matrices import inverse, product
from .paths import Paths
from .responses import Timeline

_PERIODS, _SAMPLES = 40, 400
"""The test's length in ultimate periods, and the samples in each."""
_SETTLED_CYCLES = 4


@dataclass(frozen=True)
class RelayRule:
    """Kc as a share of Ku, and Ti and Td as shares of Tu."""

    kc: float
    ti: float
    td: float

    def settings(self, point: UltimatePoint) -> Settings:
        return Settings(self.kc * point.gain, self.ti * point.period, self.td * point.period)


STATED_RELAY_RULE = RelayRule(1 / 2.2, 0.5, 0.125)
"""The rule that the paper states."""
TABLED_RELAY_RULE = RelayRule(0.5, 0.8, 0.12)
"""The rule that gives the paper's table of results."""
PI_RELAY_RULE = RelayRule(1 / 2.2, 1 / 1.2, 0.0)
"""Ziegler and Nichols's PI, as the paper has none."""


@dataclass(frozen=True)
class RelayCycle(UltimatePoint):
    """A settled cycle: gain = 4/(pi amplitude), with the PV's amplitude for a relay of +-1."""

    amplitude: float


@dataclass(frozen=True)
class TwoPassRelay:
    settings: tuple[Settings, ...]
    first_pass: tuple[UltimatePoint, ...]
    second_pass: tuple[RelayCycle, ...]


def two_pass_relay(
    plant: PlantMatrix,
    rule: RelayRule = STATED_RELAY_RULE,
    blocks: Sequence[Block] | None = None,
    decoupler: AnyDecoupler | None = None,
    *,
    first_pass: Sequence[UltimatePoint] | None = None,
) -> TwoPassRelay:
    """Test each loop with the others in manual, then with them on their first-pass settings.

    `first_pass` takes points measured on the plant, so that only the risky pass uses the model.
    Raises Refusal if a test diverges.
    """
    loops = range(len(plant))
    if first_pass is None:
        first_pass = [relay_cycle(plant, k, None, blocks, decoupler) for k in loops]
    others = [rule.settings(point) for point in first_pass]
    second = tuple(relay_cycle(plant, k, others, blocks, decoupler) for k in loops)
    return TwoPassRelay(tuple(map(rule.settings, second)), tuple(first_pass), second)


def relay_cycle(
    plant: PlantMatrix,
    loop: int = 0,
    others: Sequence[Settings] | None = None,
    blocks: Sequence[Block] | None = None,
    decoupler: AnyDecoupler | None = None,
) -> RelayCycle:
    """An ideal relay on one loop, with the rest on `others` (one for each loop) or in manual."""
    paths = Paths(plant, decoupler)
    if not 0 <= loop < paths.size:
        raise InputError(f"The model has no loop {loop}. They are numbered from zero.")
    group = ClosedLoop.of(paths, others or [MANUAL] * paths.size, blocks).with_manual([loop])
    if not group.stable:
        raise Refusal(
            f"The relay test of loop {loop + 1} diverges: the rest of the group is unstable "
            "without it. Use BLT or the optimal rule."
        )
    exact = ultimate_point(paths.main(loop))
    sign = math.copysign(1, exact.gain)
    t = np.arange(_PERIODS * _SAMPLES) * exact.period / _SAMPLES
    line = Timeline(t[-1], exact.period, points=2048)
    q = paths.at(line.s)
    closed = inverse(np.eye(paths.size) + product(q, group.controller(line.s)))
    held = np.exp(-line.s * group.blocks[loop].scan_time / 2)
    step = sign * line.steps(product(closed, q)[:, loop, loop] * held)
    switches, pv = _run(t, line.t, step)
    rises = np.array(switches[::2][-1 - _SETTLED_CYCLES :])
    periods = np.diff(rises)
    if len(switches) < 4 * _SETTLED_CYCLES or np.ptp(periods) > 0.2 * periods.mean():
        raise Refusal(
            f"The relay test of loop {loop + 1} diverges or never settles into a cycle. "
            "Check the pairing, or use BLT or the optimal rule."
        )
    if periods.mean() < exact.period / 20:
        raise Refusal(f"The relay of loop {loop + 1} only chatters. Use BLT or the optimal rule.")
    amplitude = float(np.mean([np.ptp(c) for c in np.split(pv, t.searchsorted(rises))[1:-1]])) / 2
    return RelayCycle(sign * 4 / (math.pi * amplitude), float(periods.mean()), amplitude)


def _run(t: Floats, step_t: Floats, step: Floats) -> tuple[list[float], Floats]:
    """The switching times and the PV. The first move lasts at least a quarter of a period."""
    pv, level, at = np.interp(t, step_t, step), 1.0, _SAMPLES // 4
    switches: list[float] = []
    while len(switches) < 10 * _PERIODS and len(past := np.flatnonzero(level * pv[at:] > 0)):
        at += int(past[0])
        share = pv[at] / (pv[at] - pv[at - 1]) if past[0] else 0.0
        switches.append(t[at] - share * t[1])
        level = -level
        pv[at:] += 2 * level * np.interp(t[at:] - switches[-1], step_t, step)
        at += 1
    return switches, pv
