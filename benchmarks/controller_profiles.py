"""Every pair of a declared profile and a different true one, through `tune` and `approve`."""

import asyncio
import math
import tempfile
from itertools import product
from pathlib import Path

from controller_sites import NAME, PLANT, bench, plain_loop

from loopwright.agent.commissioning.check import check
from loopwright.agent.plant.progress import Supervisor
from loopwright.agent.proposals.preferences import Preferences
from loopwright.connectors.profile import Profile
from loopwright.tuning.errors import Refusal
from loopwright.tuning.evaluate import evaluate
from loopwright.tuning.models import Settings

KEYS = ("form", "time_unit", "proportional", "derivative_weight")
LAWS = [
    dict(zip(KEYS, values, strict=True))
    for values in product(
        ("ideal", "series", "parallel"), ("ms", "s", "min"), ("gain", "band"), (0, 1)
    )
]
RUNNING = {"pi": Settings(0.4, 90.0), "pid": Settings(0.5, 70.0, 10.0)}
KINDS = (("pi", "pi"), ("pid", "pid"), ("pi", "pid"))  # what the block runs, and what is asked for


async def audit_with_steps(tuner, block):
    async def step():
        for sp in (block.sp + 6, block.sp):
            await asyncio.sleep(150)
            block.operate(sp=sp)

    await asyncio.gather(step(), check(tuner, [], 600, Supervisor()))


def outcome(declared, true, kinds, experiment, seed=0):
    """What became of a block that runs `true`, under a site file that says `declared`.

    An engineer who is told that the block has not shown its law steps the setpoint, and retries.
    """
    with tempfile.TemporaryDirectory() as folder:
        made = bench(plain_loop(**declared), Path(folder), seed=seed)
        block = made.simulation.loops[NAME]
        block.really(**true)
        block.enter(RUNNING[kinds[0]])
        try:
            wanted = Preferences(kinds[1])
            proposal = made.run(lambda tuner: tuner.tune(NAME, "ops", experiment, wanted))
            try:
                made.run(lambda tuner: tuner.approve(proposal.id, "lead"))
            except Refusal as refusal:
                if "--audit" not in str(refusal):
                    raise
                made.run(lambda tuner: audit_with_steps(tuner, block))
                made.run(lambda tuner: tuner.approve(proposal.id, "lead"))
        except Refusal:
            if not any(write.role in "pid" for write in made.simulation.writes):
                return "refused"
    meant = Profile(made.site.loops[NAME]).to_ideal(proposal.new[NAME])
    runs = block.profile.to_ideal(proposal.new[NAME])
    same = zip((meant.kc, meant.ti, meant.td), (runs.kc, runs.ti, runs.td), strict=True)
    if all(math.isclose(x, y, rel_tol=1e-3) for x, y in same):
        return "written as meant"
    return f"WRONG, true Ms {evaluate(PLANT, runs, block.profile.block).ms:.1f}"
