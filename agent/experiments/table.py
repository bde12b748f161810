"""The table of experiments. A new one is a plan and a row here."""

from .bump import bump
from .plan import Experiment
from .relay import relay
from .setpoint import setpoint

EXPERIMENTS: dict[str, Experiment] = {
    "bump": Experiment(
        "out", bump, "put the loop in manual and step its output both ways", for_groups=True
    ),
    "relay": Experiment(
        "out",
        relay,
        "put the loop in manual and switch its output up and down as PV crosses where it started",
        for_groups=True,
    ),
    "setpoint": Experiment(
        "sp", setpoint, "leave the loop in auto and step its setpoint both ways", for_groups=False
    ),
}
