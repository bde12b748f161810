"""A plant made from any model: ranges, guard, sample time and timid settings to suit it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...tuning.errors import InputError
from ...tuning.models import Floats, Plant, PlantMatrix, Settings
from ..process import Start
from .scenario import Disturbance, Scenario, assemble, check_positive
from .sitefile import LoopSheet, SiteSheet

MAX_STEP = 10.0
PLAIN = {
    "form": "ideal", "proportional": "gain", "scaling": "engineering", "time_unit": "s",
    "modes": {"manual": 0, "auto": 1},
}  # fmt: skip
_NO_START = (
    "Loopwright finds no safe starting settings for this model: it must be stable or have one "
    "integrator, and each output must be paired with a PV that it can hold. Check the model."
)


def from_model(
    plant: Plant | PlantMatrix,
    url: str = "modbus://127.0.0.1:5020",
    *,
    speed: float | None = None,
    sample_time: float | None = None,
    noise: float | None = None,
    settings: Sequence[Settings] | None = None,
) -> Scenario:
    """Loops LOOP1, LOOP2... and the group GROUP, at rest in auto with their outputs at 50 %.

    `noise` is in PV units; the default is 1/200 of what the largest step does to PV. On virtual
    time give `speed=1`.
    """
    matrix = ((plant,),) if isinstance(plant, Plant) else plant
    periods = [_period(row[k]) for k, row in enumerate(matrix)]
    if sample_time is None:
        sample_time = _rounded(min(periods) / 40)
    check_positive("sample time", sample_time)
    if noise:
        check_positive("noise", noise)
    settings = settings or timid_settings(matrix, sample_time)
    if len(settings) != len(matrix):
        raise InputError(f"The model has {len(matrix)} loops. Give settings for each.")
    loops = []
    for k, (row, period, start) in enumerate(zip(matrix, periods, settings, strict=True), 1):
        reach = _rounded(MAX_STEP * max(_swing(path, period) for path in row))
        loops.append(
            LoopSheet(
                name=f"LOOP{k}",
                description=f"PV {k} of the model",
                start=Start(5 * reach, 50.0, start, reach / 200 if noise is None else noise),
                pv_range=(0.0, 10 * reach),
                pv_unit="",
                pv_room=2 * reach,
                max_step=MAX_STEP,
                controller=PLAIN,
            )
        )
    slowest = max(path.residence for row in matrix for path in row)
    slowest = _rounded(max(slowest, *periods, 10 * sample_time))
    sheet = SiteSheet(
        "A plant made from a model.", tuple(loops), sample_time, 40 * len(loops) * slowest
    )
    upset = Disturbance({loop.name: MAX_STEP / 2 for loop in loops}, 15 * len(loops) * slowest)
    return assemble(sheet, matrix, upset, url, speed)


def timid_settings(matrix: PlantMatrix, sample_time: float) -> tuple[Settings, ...]:
    """Sluggish PI settings on which the loops are stable together.

    They are stable at a very low gain. The gain is then kept so low that no eigenvalue of the
    loop can have passed -1 on the way up, by the generalised Nyquist criterion.
    """
    paths = [path for row in matrix for path in row if any(path.num)]
    own = [row[k] for k, row in enumerate(matrix)]
    for path in paths:
        if path.integrators > 1 or np.count_nonzero(path.poles.real >= 0) > path.integrators:
            raise InputError(_NO_START)
    lagged = [Plant(path.num, path.den, path.delay + sample_time) for path in own]
    ramps = np.array([path.integrators > 0 for path in own])
    swings = [math.copysign(_swing(path, _period(path)), path.gain) for path in lagged]
    kc = np.where(ramps, 0.9, 0.3) / swings
    # A level's integral action is left out here, and set far below its crossover afterwards.
    ti = np.where(ramps, np.inf, [path.residence for path in lagged])
    w = np.sort(np.concatenate([_frequencies(path) for path in lagged]))
    s = 1j * w[:, None]
    controllers = kc * (1 + (1 / ti) / s) * np.exp(-s * sample_time)
    responses = np.array([[path.response(w) for path in row] for row in matrix])
    loci = np.linalg.eigvals(responses.transpose(2, 0, 1) * controllers[:, None, :])
    behind = np.abs(np.angle(loci)) > math.radians(150)
    if (loci[0].imag > 0).any() or behind[0].any():
        raise InputError(_NO_START)
    kc /= max(1.0, np.abs(loci[behind]).max(initial=0.0) / 0.3)
    ti = np.where(ramps, 4 / (kc * [path.gain for path in own]), ti)
    return tuple(Settings(_rounded(k), _rounded(t)) for k, t in zip(kc, ti, strict=True))


def _period(plant: Plant) -> float:
    """The ultimate period in seconds or, for a plant that has none, its residence time."""
    if not plant.gain:
        raise InputError("An output of this model has no lasting effect on its own PV. Check num.")
    w = _frequencies(plant)
    rational = Plant(plant.num, plant.den).response(w) / plant.gain
    crossed = np.unwrap(np.angle(rational)) - w * plant.delay <= -math.pi
    return float(2 * math.pi / w[crossed.argmax()] if crossed.any() else plant.residence)


def _frequencies(plant: Plant) -> Floats:
    return np.geomspace(1e-3, 1e3, 600) / plant.residence


def _swing(plant: Plant, period: float) -> float:
    """How far one output unit moves PV: at most or, for an integrator, in one period."""
    if plant.integrators:
        return abs(plant.gain) * period**plant.integrators
    return float(np.abs(plant.response(_frequencies(plant))).max())


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
