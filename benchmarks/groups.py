"""Designs for the 2x2, 3x3 and 4x4 columns, from the real agent's noisy tests on virtual time.

Every design is made on the fitted model and judged on the true plant. IAE and ISE are summed over
all loops, and over a unit step in every setpoint and load, in the published units and minutes.
Scaled IAE and Ms use the true plant's default scales. The last row of each table gives `optimal` a
limit just under the Ms that BLT has on the fitted model, and at most 3. It exits with 1 if a target
is missed.
"""

from __future__ import annotations

import argparse
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import structlog

from loopwright.agent.proposals.preferences import Preferences
from loopwright.agent.rehearsal.bench import Bench
from loopwright.config.loader import parse_site
from loopwright.simulators import bundled
from loopwright.simulators.plants.published import WOOD_BERRY
from loopwright.tuning.errors import Refusal
from loopwright.tuning.models import Block, Settings
from loopwright.tuning.multivariable import (
    ControllerMatrix,
    Decoupler,
    GroupLimits,
    blt,
    default_scales,
    evaluate_group,
    full_matrix,
    optimal_group,
)
from loopwright.tuning.multivariable.controller_matrix import MatrixLoop
from loopwright.tuning.multivariable.evaluation import evaluate_feedback
from loopwright.tuning.multivariable.paths import Paths

COLUMNS = {"distillation": "Wood-Berry", "ogunnaike-ray": "Ogunnaike-Ray", "alatiqi": "Alatiqi A1"}
MATCHED = "Optimal PI within BLT's Ms"
MODEL_ERROR = 0.95  # of BLT's Ms: room for the difference between the model and the plant
HIGHEST_MS = 3.0  # that a site file may ask for
SCORE, SECONDS = 13.4, 10.0
FULL_SCORE, FULL_SECONDS = 2.25, 5.0
COLUMN_SECONDS = 40.0  # of CPU time, for a whole run


def bench(scenario, folder, seed, ms=None):
    """The bundled site, or the same with another limit on Ms."""
    text = scenario.site_text
    for name in scenario.processes[0].loops if ms else ():
        text += f"[loops.{name}.tuning]\nms = {ms}\n"
    return Bench(scenario.simulation(parse_site(text, Path(folder)), seed))


def designs(scenario, folder, experiment, seed):
    """Every candidate of one test, by label, and the test's seconds of CPU time."""
    group, site = scenario.target, bench(scenario, folder, seed)
    start = time.process_time()
    proposal = site.run(lambda tuner: tuner.tune(group, "benchmark", experiment))
    seconds = time.process_time() - start
    print(
        f"The test took {site.clock.elapsed / 3600:.1f} h on the plant, and "
        f"{seconds:.0f} s of CPU time with simulation, fit and design (target {COLUMN_SECONDS:g})."
    )
    found = {one["label"]: one for one in proposal.comparison["candidates"]}
    found[f"{proposal.label} (proposed)"] = found.pop(proposal.label)
    found["Starting settings"] = proposal.comparison["current"]
    ms = min(round(MODEL_ERROR * found["BLT PI"]["evaluation"]["ms"], 2), HIGHEST_MS)
    preferences = Preferences("pi", "optimal")
    matched = bench(scenario, folder, seed, ms).run(
        lambda tuner: tuner.propose(group, "benchmark", proposal.fit, "the same test", preferences)
    )
    for reason in proposal.comparison["skipped"]:
        print(reason)
    return found | {MATCHED: matched.comparison["recommended"]}, seconds


def column(name, experiment, seed):
    """Print one column's table, and return whether `optimal` beat BLT, and in time."""
    print(f"\n## {COLUMNS[name]}, {experiment} test, seed {seed}\n")
    scenario, judged = bundled(name, "modbus://127.0.0.1:5020", 1), {}
    with tempfile.TemporaryDirectory() as folder:
        try:
            found, seconds = designs(scenario, folder, experiment, seed)
        except Refusal as refusal:
            print(f"MISSED: {refusal}")
            return False
    print("\n| Design | IAE | ISE | Scaled IAE | Log modulus, dB | Ms | Score | Integrity |")
    print("|---|---|---|---|---|---|---|---|")
    for label, one in found.items():
        judged[label] = on = on_plant(scenario.processes[0].plant, one)
        errors = " | ".join(f"{x / 60:.1f}" for x in (on.total_iae, on.total_ise, on.scaled_iae))
        integrity = "yes" if on.integrity else "no" if on.stable else "unstable"
        figures = f"{on.log_modulus:.1f} | {on.ms:.2f} | {on.score / 60:.1f}"
        print(f"| {label} | {errors} | {figures} | {integrity} |")
    ours, rival = judged[MATCHED], judged["BLT PI"]
    met = ours.total_iae < rival.total_iae and ours.ms <= rival.ms
    print(
        f"\n{'Met' if met else 'MISSED'}: optimal has {ours.total_iae / rival.total_iae:.0%} of "
        f"BLT's IAE, at Ms {ours.ms:.2f} against {rival.ms:.2f}."
    )
    met &= seconds <= COLUMN_SECONDS
    return met and (name != "distillation" or full_beats_diagonal(judged))


def on_plant(plant, candidate):
    if candidate["matrix"]:
        group = MatrixLoop(Paths(plant), ControllerMatrix.from_dict(candidate["matrix"]))
        return evaluate_feedback(group, np.array(default_scales(plant)))
    settings = [Settings.from_dict(row) for row in candidate["settings"]]
    decoupler = candidate["decoupler"] and Decoupler.from_dict(candidate["decoupler"])
    return evaluate_group(plant, settings, None, decoupler)


def full_beats_diagonal(judged):
    full = judged["Full matrix PI"]
    diagonal = min(
        one.score
        for label, one in judged.items()
        if label.startswith("Optimal") and label != MATCHED
    )
    met = full.ms <= 1.6 and full.score <= diagonal / 2
    print(
        f"{'Met' if met else 'MISSED'}: the full matrix has {full.score / diagonal:.0%} of the "
        f"best diagonal design's score, at Ms {full.ms:.2f}."
    )
    return met


def published_problem():
    """Boyd, Hast and Åström's problem, on the exact model. The peaks are measured afresh."""
    print("\n## Wood-Berry under Ms, Mt <= 1.4 and CS <= 0.738: the norm of inverse(G(0) Ki)\n")
    block, limits = Block(filter_time=0.3), GroupLimits(1.4, 1.4, 0.738, scales=(1, 1))
    start = time.process_time()
    ours = optimal_group(WOOD_BERRY, "pid", limits, [block] * 2).settings
    seconds = time.process_time() - start
    full = full_matrix(WOOD_BERRY, "pid", limits, filter=0.3)
    full_seconds = time.process_time() - start - seconds
    w = np.geomspace(1e-4, 1e3, 20_000)
    g = np.moveaxis([[path.response(w) for path in row] for row in WOOD_BERRY], -1, 0)
    gains = np.array([[path.gain for path in row] for row in WOOD_BERRY])

    def diagonal(settings):
        c = np.transpose([block.response(one, w) for one in settings])[:, :, None] * np.eye(2)
        return c, np.diag([one.ki for one in settings])

    def measure(label, c, ki):
        """The score, or infinity beyond a limit."""
        s = np.linalg.inv(np.eye(2) + g @ c)
        peaks = [np.linalg.norm(m, 2, axis=(1, 2)).max() for m in (s, np.eye(2) - s, c @ s)]
        score = np.linalg.norm(np.linalg.inv(gains @ ki), 2)
        print("{}: {:.3f}, with Ms {:.3f}, Mt {:.3f}, CS {:.3f}".format(label, score, *peaks))
        return score if np.less_equal(peaks, (limits.ms, limits.mt, limits.cs)).all() else np.inf

    measure("BLT PI", *diagonal(blt(WOOD_BERRY).settings))
    met = measure("Optimal diagonal PID (published: 13.3)", *diagonal(ours)) <= SCORE
    met &= measure("Full matrix PID (published: 2.25)", full.response(w), full.ki) <= FULL_SCORE
    met &= seconds < SECONDS and full_seconds < FULL_SECONDS
    print(
        f"\n{'Met' if met else 'MISSED'}: the searches took {seconds:.1f} and "
        f"{full_seconds:.1f} s of CPU time."
    )
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--column", choices=COLUMNS, action="append", help="default: all three")
    parser.add_argument("--experiment", choices=("bump", "relay"), default="bump")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    results = [column(name, asked.experiment, asked.seed) for name in asked.column or COLUMNS]
    sys.exit(0 if all([*results, published_problem()]) else 1)
