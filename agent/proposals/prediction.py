"""What a proposal's model says its loops will do, now and on the new settings."""

from __future__ import annotations

from typing import NamedTuple

from ...connectors.model_files import ModelFile
from ...tuning.evaluate import simulate
from ...tuning.models import Floats
from ...tuning.multivariable import simulate_group
from ..journal import Proposal, Values
from ..plant.target import Target
from .groups import GroupDesigner


class Prediction(NamedTuple):
    """Each loop's PV, a column for each, after a unit load at its own output."""

    t: Floats
    pv: Floats


def load_responses(target: Target, proposal: Proposal) -> tuple[Prediction, Prediction]:
    """On the old settings and on the new, over the same time."""
    model = ModelFile.from_json(proposal.fit)
    designer = GroupDesigner(target, model, proposal.old, {})
    blocks = [profile.block for profile in target.profiles.values()]

    def respond(native: Values, duration: float | None) -> Prediction:
        settings = designer.ideal(native)
        if len(settings) > 1:
            decoupler = designer.decoupler(native)
            every = simulate_group(model.plant, settings, blocks, decoupler, duration=duration)
            return Prediction(every.t, every.load_pv.diagonal(axis1=1, axis2=2))
        one = simulate(model.plant[0][0], settings[0], blocks[0], load=1, duration=duration)
        return Prediction(one.t, one.pv[:, None])

    duration = 1.5 * float(respond(proposal.new, None).t[-1])
    return respond(proposal.old, duration), respond(proposal.new, duration)
