"""What a simulation needs that a site file does not say: the process, and where it starts."""

from __future__ import annotations

from dataclasses import dataclass

from ..tuning.errors import InputError
from ..tuning.models import Plant, PlantMatrix, Settings


@dataclass(frozen=True)
class Start:
    """One loop at rest. `noise` is the measurement's standard deviation, in PV units."""

    pv: float
    out: float
    settings: Settings
    noise: float = 0.0
    mode: str = "auto"


@dataclass(frozen=True)
class Limit:
    """A PI loop that shares `loop`'s actuator through a lowest-wins selector.

    It keeps a variable, which rests at `start` and follows the actuator as `plant`, below
    `highest`. A watch tag of the same `name` shows that variable.
    """

    loop: str
    name: str
    plant: Plant
    start: float
    highest: float
    settings: Settings


@dataclass(frozen=True)
class Process:
    """The true dynamics behind some of a site's loops, as deviations from their starts."""

    loops: tuple[str, ...]
    plant: PlantMatrix
    starts: tuple[Start, ...]
    limits: tuple[Limit, ...] = ()

    def __post_init__(self) -> None:
        if {len(self.starts), len(self.plant), *map(len, self.plant)} != {len(self.loops)}:
            size = len(self.loops)
            raise InputError(
                f"The process of {', '.join(self.loops)} needs a {size} by {size} model and a "
                "start for each loop."
            )
