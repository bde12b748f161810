import json

import pytest

from loopwright.config.loader import parse_site
from loopwright.simulators import Process, Simulation, Start
from loopwright.tuning.models import Plant, Settings

PROFILE = {
    "form": "ideal", "proportional": "gain", "scaling": "engineering", "time_unit": "s",
    "action": "reverse", "modes": {"manual": 4, "auto": 8, "cascade": 16},
}  # fmt: skip
BITS = ("mode_apply", "request_manual", "request_auto", "permit", "override", "i_enable")


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


class Rig:
    """One loop, at rest with PV 80 and output 40."""

    def __init__(
        self, folder, plant=None, *, roles=(), tags=None, link=None, guard=None, start=None,
        settings=None, seed=0, **profile,
    ):  # fmt: skip
        roles = ("pv", "sp", "out", "mode", "p", "i", "d", "heartbeat", *roles)
        layout = {
            role: {"coil": k} if role in BITS else {"holding": 2 * k, "type": "float32"}
            for k, role in enumerate(roles)
        }
        limits = {"pv_limits": [40, 120], "out_limits": [10, 90], "max_step": 8, "max_duration": 99}
        loop = {
            "connection": "plc", "sample_time": 0.1, "pv_range": [0, 200], "out_range": [0, 100],
            "tags": layout | (tags or {}), "controller": PROFILE | profile,
            "guard": limits | (guard or {}),
        }  # fmt: skip
        link = {"url": "modbus://127.0.0.1:5020", "writable": True} | (link or {})
        self.site = parse_site(f"connections.plc = {toml(link)}\nloops.TIC = {toml(loop)}", folder)
        self.plant = plant or Plant.first_order(2, 5, 0.73)
        start = Start(80, 40, settings or Settings(1, 5), **(start or {}))
        process = Process(("TIC",), ((self.plant,),), (start,))
        self.simulation = Simulation(self.site, [process], seed=seed)
        self.loop, self.tags = self.simulation.loops["TIC"], self.site.loops["TIC"].signals()

    def read(self, role):
        return self.simulation.read(self.tags[role]).value

    def write(self, role, value):
        return self.simulation.write(self.tags[role], value)

    def wait(self, seconds):
        self.simulation.advance(self.simulation.now + seconds)


@pytest.fixture
def rig(tmp_path):
    return lambda *args, **options: Rig(tmp_path, *args, **options)
