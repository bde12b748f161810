"""What a multisine test's recording shows: frequency responses, a model, and what is missing."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...tuning.benefit.baseline import Baseline, could_run
from ...tuning.benefit.outer import closed
from ...tuning.closed_loop.fitting import ResponseFit, fit_response
from ...tuning.closed_loop.response import FrequencyResponse, Stretch, measure
from ...tuning.closed_loop.unrest import hold_of, unrest
from ...tuning.errors import Refusal
from ...tuning.identify import Finding
from ...tuning.identify.noise import spikes
from ...tuning.models import Block, Complexes, Floats, Plant, Settings
from ...tuning.models.sweep import is_unstable, phase_crossing
from ..journal.recording import Recording
from .evidence import audited
from .plan import Handle, Notes, Room

SAMPLES_A_CYCLE = 4.4  # of the quickest sine
CUT_SHORT = Finding(
    "cut-short",
    "The test ended early, when a signal came close to the guard, so it has shown less than it "
    "could. Try again when the plant is calmer, or widen the guard.",
)


def quickest_period(room: Room, *holds: float) -> float:
    """Nothing quicker than the samples, the scan, PV's updates or our writes can be measured."""
    return SAMPLES_A_CYCLE * max(room.sample_time, room.block.scan_time, *holds)


def as_notes(stretches: Sequence[Stretch]) -> Notes:
    """Numbered from 1. The harmonics are the bits of one number."""
    notes: Notes = {}
    for k, one in enumerate(stretches, 1):
        fields = {"start": one.start, "period": one.period, "periods": one.periods}
        fields["harmonics"] = sum(2**harmonic for harmonic in one.harmonics)
        notes |= {f"{key}.{k}": float(value) for key, value in fields.items()}
    return notes


def stretches_in(notes: Notes) -> list[Stretch]:
    return [
        Stretch(
            notes[f"start.{k}"],
            notes[f"period.{k}"],
            int(notes[f"periods.{k}"]),
            tuple(bit for bit in range(50) if int(notes[f"harmonics.{k}"]) >> bit & 1),
        )
        for k in range(1, 1 + sum(key.startswith("start.") for key in notes))
    ]


@dataclass(frozen=True)
class Tested:
    """One loop's multisine test."""

    room: Room
    recording: Recording
    stretches: Sequence[Stretch]
    moves: Handle = "sp"
    loads: Floats | float = 0.0  # what measured loads did to PV, in a column
    ahead: Floats | float = 0.0  # and what feedforward from them added to the output

    @property
    def step(self) -> float:
        return float(np.mean(np.diff(self.recording.t)))

    def least_delay(self, pv: Floats) -> float:
        """A reading that is held is half its time old, on average. No model may be quicker."""
        hold = hold_of(self.recording.t, pv)
        return hold / 2 if hold > 1.5 * self.step else self.step / 4

    def between(self, cause: Floats, effect: Floats) -> FrequencyResponse:
        """The response from one recorded signal to another."""
        t, moved = self.recording.t, getattr(self.recording, self.moves)[:, 0]
        played = (one.played_as(t, moved) for one in self.stretches)
        spectra = ((one, one.spectra(t, effect, cause)) for one in played)
        return FrequencyResponse.pooled(measure(one, u, y) for one, (y, u) in spectra)

    def from_output(self, out: Floats, pv: Floats, kick: float, scan: float) -> FrequencyResponse:
        """The same from a block's output, which also moves between samples.

        The `kick` that a move of the setpoint gives it acts within a `scan`, but shows only in the
        next sample. Left so, the dead time would come out too short, which is the unsafe side.
        """
        if scan < self.step:
            out = out + kick * (self._held(self.recording.sp[:, 0], scan / 2) - self.seen(scan))
        response = self.between(out, pv)
        # A design allows for the block's hold itself.
        return response.times(np.exp(0.5j * response.w * min(scan, self.step)))

    def seen(self, scan: float) -> Floats:
        """The setpoint that the block had at each row: ours of a moment before, on average."""
        t, sp = self.recording.t, self.recording.sp[:, 0]
        area, scan = np.append(0.0, np.cumsum(sp[:-1] * np.diff(t))), max(scan, self.step / 100)
        seen = (area - np.interp(t - scan, t, area)) / scan
        return np.asarray(np.where(t - scan < t[0], sp[0], seen))

    def _held(self, values: Floats, ago: float = 0.0) -> Floats:
        """The smooth course of a signal that we hold from each row to the next."""
        from scipy.interpolate import CubicSpline

        t = self.recording.t
        starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        # A long flat top is one value, so it is marked at every other row.
        starts = np.union1d(starts, np.flatnonzero(values[2:] == values[:-2]) + 1)
        middles = (t[starts] + np.append(t[starts[1:]], t[-1] + self.step)) / 2
        return np.asarray(CubicSpline(middles, values[starts])(np.clip(t - ago, *middles[[0, -1]])))

    def response(self) -> FrequencyResponse:
        room, (t, pv, _, out) = self.room, self.recording
        tame = ~spikes(pv[:, 0])
        pv = np.interp(t, t[tame], (pv - self.loads)[tame, 0])
        if self.moves == "out":
            return self.between(self._held(out[:, 0]), pv)
        kick = kick_of(room.settings, room.block)
        return self.from_output(out[:, 0], pv, kick, room.block.scan_time)

    def fit(self, response: FrequencyResponse) -> ResponseFit:
        room = self.room
        return fit_running(
            response,
            room.settings,
            room.block,
            self.least_delay(self.recording.pv[:, 0]),
            unstable=room.unstable,
        )

    def answers(self, plant: Plant) -> tuple[Floats, Floats]:
        """How far the test's moves took PV and the output at each row, by the model."""
        room, t, moved = self.room, self.recording.t, getattr(self.recording, self.moves)[:, 0]
        even, size = np.linspace(t[0], t[-1], len(t)), 4 * len(t)  # so that no echo wraps round
        w = np.maximum(np.arange(size // 2 + 1), 1e-3) * 2 * math.pi / (size * self.step)
        level = moved[0] if self.moves == "sp" else moved.mean()
        out = np.fft.rfft(np.interp(even, t, moved - level), size)
        g, late = plant.response(w), np.exp(-0.5j * w * self.step)
        if self.moves == "sp":
            out *= room.block.at(room.settings, np.asarray(1j * w, complex), setpoint=True)
            out /= 1 + room.block.response(room.settings, w) * g
        else:
            out[0] = 0.0
        y, u = (np.fft.irfft(x, size)[: len(t)] for x in (out * g * late, out * late**2))
        return np.interp(t, even, y), np.interp(t, even, u)

    def felt(self, plant: Plant) -> Floats:
        """How far the measured loads took PV at each row, by the model."""
        if not np.any(self.loads) or self.moves == "out":
            return np.ravel(self.loads)
        room, size = self.room, 4 * len(self.recording.t)
        w = np.maximum(np.arange(size // 2 + 1), 1e-3) * 2 * math.pi / (size * self.step)
        loads, ahead = (np.fft.rfft(np.ravel(x), size) for x in (self.loads, self.ahead))
        g = plant.response(w)
        closed = (loads + g * ahead) / (1 + room.block.response(room.settings, w) * g)
        return np.fft.irfft(closed, size)[: size // 4]

    def baseline(self, plant: Plant) -> Baseline | None:
        """The loop's last stretch with the test taken out: what the loads alone did to it."""
        (t, pv, sp, out), last = self.recording, self.stretches[-1]
        if self.moves == "out":
            return None
        moved_pv, moved_out = self.answers(plant)
        error = last.remainder(t, sp[0, 0] - (pv[:, 0] - moved_pv))
        return Baseline.of(last.times(t), error, last.remainder(t, out[:, 0] - moved_out))


def kick_of(settings: Settings, block: Block) -> float:
    """How far the output jumps for a unit move of the setpoint."""
    return settings.kc * (settings.b if block.b is None else block.b)


def fit_running(
    response: FrequencyResponse, settings: Settings, block: Block, delay: float, *, unstable: bool
) -> ResponseFit:
    """Only models on which these settings are stable can be true, since the loop runs on them."""

    possible = partial(could_run, settings=settings, block=block)
    return fit_response(response, 1 if settings.kc > 0 else -1, delay, possible, unstable=unstable)


@dataclass(frozen=True)
class Needs:
    """The frequencies that a design will depend on, and how far the models still differ there."""

    slowest: float
    covered: float  # the lowest that has been measured
    fastest: float
    spread: float
    pace: float  # where the process lags by 135°, or the quickest line if that is lower
    more_above: bool  # whether the quickest line is clear, and the process still keeps up there
    follows: Callable[[Floats], Complexes]  # from what the test moves to PV


def needs_of(
    tested: Tested, gain: float, known: FrequencyResponse | None, outer_pv: Floats | None
) -> Needs:
    """Judge the recording so far, for a design with at most this `gain`. Raises Refusal.

    In a cascade, the test of the loop inside has made some lines `known`. And this one should go
    slowly enough to show how `outer_pv` answers, since it can move that more than the next test.
    """
    response = FrequencyResponse.pooled([tested.response(), *filter(None, [known])])
    fit = tested.fit(response)
    plant, top = fit.plant, response.w[-1]
    pace = min(phase_crossing(plant, -135) or top, top)
    # Noise may hold the gain far below what the dead time allows, and the loop then works lower.
    w = pace * np.geomspace(1 / 12, 1 / 2.5, 12)
    working = w[np.abs(plant.response(w)) * gain > 1]
    slowest = float(working[-1]) if len(working) else w[0]
    if is_unstable(plant):
        slowest = min(slowest, max(float(plant.poles.real.max()), pace / 4))
    fastest = min(1.5 * (phase_crossing(plant, -180) or top), 4 * pace)
    decided = min(pace, 4 * slowest)
    follows = partial(_following, plant, tested.room if tested.moves == "sp" else None)
    more_above = bool(response.clear[-1]) and decided >= top
    spread, covered = fit.spread(np.array([slowest, decided])), float(response.w[0])
    if outer_pv is not None and not _levels_off(
        tested.between(tested.recording.sp[:, 0], outer_pv)
    ):
        slowest = min(slowest, covered / 4)
    return Needs(slowest, covered, fastest, spread, pace, more_above, follows)


def _levels_off(response: FrequencyResponse) -> bool:
    """Whether a process's lag has stopped changing much at the slowest lines: 40° in an octave."""
    w, g = response.w[response.clear], response.g[response.clear]
    above = np.flatnonzero(w > 1.9 * w[:1].sum())
    if len(w) < 3 or not len(above):
        return False
    return bool(
        abs(np.angle(g[above[0]] / g[0])) < math.radians(40) * math.log2(w[above[0]] / w[0])
    )


def _following(plant: Plant, closed_by: Room | None, w: Floats) -> Complexes:
    if closed_by is None:
        return plant.response(w)
    return np.asarray(closed(plant, [closed_by.settings], closed_by.block, w)[0])


def model_file(fit: ResponseFit, response: FrequencyResponse, noise: float) -> dict[str, Any]:
    return {
        "plant": fit.plant.to_dict(),
        "structure": ("unstable " if is_unstable(fit.plant) else "") + fit.structure,
        "order": len(fit.plant.den) - 1,
        "parameters": {},
        "models": [model.to_dict() for model in fit.models],
        "noise": noise,
        "warnings": [],
        "response": response.to_dict(),
        "miss": fit.miss,
    }


@dataclass(frozen=True)
class Conclusion:
    """A model file's content, PV by that model at each row, and the loop under its loads alone."""

    fit: dict[str, Any]
    fitted: Floats
    baseline: Baseline | None


def conclude(tested: Tested) -> Conclusion:
    """Raises Refusal when the recording does not support a proposal."""
    require_profile(tested)
    room, pv = tested.room, tested.recording.pv
    response = tested.response()
    try:
        fit = tested.fit(response)
    except Refusal as error:
        raise Refusal(f"The test of {room.name} gave no usable model. {error}") from None
    fitted = tested.answers(fit.plant)[0] + tested.felt(fit.plant)
    left = pv[:, 0] - fitted
    held = np.append(True, np.diff(pv[:, 0]) != 0)
    content = model_file(fit, response, unrest(left[held]).noise) | {"rmse": float(left.std())}
    return Conclusion(content, fitted + left.mean(), tested.baseline(fit.plant))


def require_profile(tested: Tested) -> None:
    """The test shows what the controller does, too."""
    if tested.moves == "sp":
        room, recording = tested.room, tested.recording
        seen = tested.seen(min(room.block.scan_time, tested.step))
        audited(room, recording._replace(sp=seen[:, None], out=recording.out - tested.ahead))
