"""The lead-lag and mixing blocks between two controllers and their actuators."""

from __future__ import annotations

from ...config.schema import DecouplerTags
from ...config.schema.values import SECONDS
from ...tuning.models import Plant
from ..physics.response import MAX_DELAY_STEPS, Response

_PLACES = ("11", "12", "21", "22")


class Decoupler:
    """Actuators = mixing x elements x outputs, all as deviations. It starts as the identity."""

    def __init__(self, name: str, tags: DecouplerTags, outs: list[float], step: float) -> None:
        self.name, self.tags, self._step = name, tags, step
        self.native = {role: _identity(role) for role in tags.by_role()}
        """The tags' values, under roles such as "mixing12" and "lag21"."""
        self.rejected: set[str] = set()
        self.ignored: set[str] = set()
        self.clamped: dict[str, tuple[float, float]] = {}
        self._outs = self._rest_outs = self._actuators = self._rest_actuators = outs
        self._running: dict[str, float] | None = None
        self.load_settings()

    def read(self, role: str) -> float:
        return self.native[role]

    def write(self, role: str, value: float) -> bool:
        seconds = value * SECONDS[self.tags.time_unit]
        is_time = role.startswith(("lead", "lag", "delay"))
        if is_time and not 0 <= seconds <= MAX_DELAY_STEPS * self._step:
            return False
        self.native[role] = value
        return True

    def load_settings(self) -> None:
        """Act on any change to `native`. A bumpless block takes the present as its new rest."""
        if self.native == self._running:
            return
        self._running = dict(self.native)
        if self.tags.bumpless:
            self._rest_outs, self._rest_actuators = self._outs, self._actuators
        self._mixing = [self._value("mixing" + place) for place in _PLACES]
        self._elements = [Response(self._element(place), self._step) for place in _PLACES]

    def mix(self, outs: list[float]) -> list[float]:
        """One step: the actuators' demands for these controller outputs."""
        first, second = outs[0] - self._rest_outs[0], outs[1] - self._rest_outs[1]
        d11, d12, d21, d22 = self._elements
        upper, lower = d11.step(first) + d12.step(second), d21.step(first) + d22.step(second)
        (m11, m12, m21, m22), rest = self._mixing, self._rest_actuators
        self._outs = outs
        self._actuators = [rest[0] + m11 * upper + m12 * lower, rest[1] + m21 * upper + m22 * lower]
        return self._actuators

    def _value(self, role: str) -> float:
        return self.native.get(role, _identity(role))

    def _element(self, place: str) -> Plant:
        listed = any(f"{one.row}{one.column}" == place for one in self.tags.elements)
        gain = self.native.get("gain" + place, 1.0 if listed else _identity("gain" + place))
        unit = SECONDS[self.tags.time_unit]
        lead, lag, delay = (self._value(part + place) * unit for part in ("lead", "lag", "delay"))
        # A block cannot lead with no lag: its scan is one.
        return Plant([gain * lead, gain], [max(lag, self._step) if lead else lag, 1.0], delay)


def _identity(role: str) -> float:
    return float(role.startswith(("mixing", "gain")) and role[-1] == role[-2])
