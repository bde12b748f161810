"""Drive an experiment's plan on a linear plant, with no runner, and hold it to its rooms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from loopwright.agent.experiments.plan import Job, Room
from loopwright.agent.experiments.table import EXPERIMENTS, REPEATING
from loopwright.agent.journal.recording import Recording, Row, Trace
from loopwright.tuning.errors import LoopwrightError
from loopwright.tuning.models import Block, Plant, Settings

ROOM = Room(
    name="TIC101",
    pv=80.0,
    sp=80.0,
    out=45.0,
    pv_limits=(50.0, 110.0),
    out_limits=(37.0, 53.0),
    sp_limits=(65.0, 95.0),
    pv_span=200.0,
    out_span=100.0,
    sample_time=0.05,
    max_duration=60.0,
    max_rate=None,
    sign=1,
    settings=Settings(0.1, 4.0),
    block=Block(),
    min_delay=0.0,
)


def room_for(plant, **changes):
    """The usual room, with the action and sluggish settings that suit the plant's sign."""
    fitting = {"sign": 1 if plant.gain > 0 else -1, "settings": Settings(0.1 / plant.gain, 4.0)}
    return replace(ROOM, **fitting | changes)


class Path:
    """One plant in steps of `dt`, exact for an input that is held over each step."""

    def __init__(self, plant, dt):
        a, b, self.c, self.d = plant.state_space()
        whole, part = divmod(plant.delay / dt + 1e-9, 1)
        driven = np.block([[a, b[:, None]], [np.zeros(len(b) + 1)]])
        early, late = expm(driven * part * dt), expm(driven * (1 - part) * dt)
        self.a = late[:-1, :-1] @ early[:-1, :-1]
        self.older, self.newer = late[:-1, :-1] @ early[:-1, -1], late[:-1, -1]
        self.x, self.pipe = np.zeros(len(b)), [0.0] * (int(whole) + 1)

    def step(self, u):
        self.pipe.append(u)
        self.x = self.a @ self.x + self.older * self.pipe.pop(0) + self.newer * self.pipe[0]
        return float(self.c @ self.x + self.d * self.pipe[0])


@dataclass
class Run:
    recording: Recording
    notes: dict
    jobs: int
    afterwards: np.ndarray  # each PV's noise-free offset, long after the test

    def disturbed(self):
        """Seconds from the first move of an output until the last one is back."""
        moved = np.flatnonzero((self.recording.out != self.recording.out[0]).any(axis=1))
        return self.recording.t[moved[-1]] - self.recording.t[moved[0] - 1]


class Process:
    """A matrix of plants with noise and a load on PV; in auto, a PI block on the first loop."""

    def __init__(self, plants, rooms, noise, seed, load, actual, scans):
        self.rooms, self.noise, self.load, self.actual = rooms, noise, load, actual
        self.scans, self.dt = scans, rooms[0].sample_time / scans
        self.paths = [[Path(plant, self.dt) for plant in row] for row in plants]
        self.random = np.random.default_rng(seed)
        self.t, self.offsets, self.last = 0.0, np.zeros(len(rooms)), (0.0, 0.0)
        self.found = np.array([[room.pv, room.sp, room.out] for room in rooms]).T
        self.pv, self.sp, self.out = self.found.copy()

    def sample(self):
        for _ in range(self.scans):
            if self.actual:
                self._control()
            moves = self.out - self.found[2]
            self.t += self.dt
            sums = [sum(map(Path.step, row, moves)) for row in self.paths]
            self.offsets = np.array(sums) + self.load(self.t)
            self.pv = self.found[0] + self.offsets + self.random.normal(0, self.noise, len(sums))
            for room, offset, out in zip(self.rooms, self.offsets, self.out, strict=True):
                assert room.pv_limits[0] < room.pv + offset < room.pv_limits[1], "PV left its room"
                assert room.out_limits[0] <= out <= room.out_limits[1], "the output left its room"
        return self.row()

    def row(self):
        return Row(self.t, *(tuple(values.tolist()) for values in (self.pv, self.sp, self.out)))

    def _control(self):
        pid, (sp, pv) = self.actual, (self.sp[0] - self.found[1, 0], self.pv[0] - self.found[0, 0])
        change = pid.b * (sp - self.last[0]) - (pv - self.last[1])
        self.out[0] += pid.kc * change + pid.ki * (sp - pv) * self.dt
        self.last = sp, pv


def drive(
    name, plants, rooms, *, noise=0.1, seed=0, load=lambda t: 0.0, actual=None, job_time=0.0
) -> Run:
    """Run a plan to its end. `actual` is what the block really runs, if the profile is wrong."""
    if isinstance(plants, Plant):
        plants, rooms = [[plants]], [rooms]
    in_auto = EXPERIMENTS[name].moves == "sp"
    actual = (actual or rooms[0].settings) if in_auto else None
    process = Process(plants, rooms, noise, seed, load, actual, 3 if in_auto else 1)
    trace = Trace([process.row()])
    plan, job, due, jobs = EXPERIMENTS[name].plan(rooms, trace), None, 0.0, 0
    while True:
        if job and not job.done and process.t >= due:
            _work(job)
        try:
            message = next(plan)
        except StopIteration as stop:
            notes = stop.value
            break
        if isinstance(message, Job):
            job, due, jobs = message, process.t + job_time, jobs + 1
            continue
        _apply(process, message.targets, in_auto)
        trace.rows[-1] = process.row()
        trace.rows.append(process.sample())
        assert process.t < rooms[0].max_duration, "the plan ran into max_duration"
    left = (process.sp, process.found[1]) if in_auto else (process.out, process.found[2])
    # A multisine ends wherever it is, and leaves the way back to the runner.
    assert name in REPEATING or np.allclose(*left), "the plan did not put its targets back"
    for _ in range(len(trace.rows) // 2):
        process.sample()
    return Run(trace.recording(), notes, jobs, process.offsets)


def _apply(process, targets, in_auto):
    for k, (room, target) in enumerate(zip(process.rooms, targets, strict=True)):
        if in_auto:
            assert room.sp_limits[0] <= target <= room.sp_limits[1], "the setpoint left its room"
            process.sp[k] = target
        else:
            most = room.max_rate * room.sample_time if room.max_rate else np.inf
            process.out[k] = np.clip(target, process.out[k] - most, process.out[k] + most)


def _work(job):
    try:
        job.result = job.work()
    except LoopwrightError:
        job.result = None
    job.done = True
