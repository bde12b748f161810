"""Blocks that are not ours: the main job on every preset, and on every wrong profile.

python benchmarks/controllers.py [presets|profiles|audits]... [--pairs 1296] [--jobs 1] [--seed 0]
"""

import argparse
import logging
import random
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import structlog
from controller_profiles import KINDS, LAWS, outcome
from controller_sites import NAME, bench, output_noise, preset_loop, true_ms
from controller_trends import draw as draw_trend

from loopwright.agent.proposals.preferences import Preferences
from loopwright.config.presets import presets
from loopwright.tuning.identify import audit_controller
from loopwright.tuning.models import Settings

MS_LIMIT, NOISE_FACTOR = 2.0, 1.5  # the limit is that on the worst model that the data allow


def main_job(preset, kind, folder, seed=0):
    """Tune, approve and roll back. Gives the true Ms, and output noise over that predicted."""
    made = bench(preset_loop(preset), folder, seed=seed)
    block = made.simulation.loops[NAME]
    found = dict(block.native)
    proposal = made.run(lambda tuner: tuner.tune(NAME, "ops", "bump", Preferences(kind)))
    made.run(lambda tuner: tuner.approve(proposal.id, "lead"))
    assert block.native == proposal.new[NAME] != found
    assert bool(proposal.settings[0]["td"]) == (kind == "pid")
    (chosen,) = (one for one in proposal.comparison["candidates"] if one["label"] == proposal.label)
    ms, noise = true_ms(preset, block.native), output_noise(made) / chosen["output_noise"]
    made.run(lambda tuner: tuner.rollback(NAME, "lead"))
    assert (block.native, block.mode) == (found, "auto")
    return ms, noise


def run_presets(options):
    short = 0
    for preset in presets():
        for kind in ("pi", "pid"):
            with tempfile.TemporaryDirectory() as folder:
                ms, noise = main_job(preset, kind, Path(folder), options.seed)
            holds = ms <= MS_LIMIT and 1 / NOISE_FACTOR <= noise <= NOISE_FACTOR
            short += not holds
            print(f"{preset:26} {kind:3} Ms {ms:.2f}, noise {noise:.2f} x predicted", flush=True)
    print(f"{short} of {2 * len(presets())} fall short.")
    return short


def run_profiles(options):
    """Half of the pairs differ in one key, since those are the hardest to tell apart."""
    draw, endings = random.Random(options.seed), Counter()
    pairs = [(a, b) for a in LAWS for b in LAWS]
    if options.pairs < len(pairs):
        near = [(a, b) for a, b in pairs if sum(a[key] != b[key] for key in a) <= 1]
        half = min(options.pairs // 2, len(near))
        pairs = draw.sample(near, half) + draw.sample(pairs, options.pairs - half)
    cases = [
        (*pair, draw.choice(KINDS), draw.choice(["bump", "multisine"]), draw.randrange(1000))
        for pair in pairs
    ]
    with ProcessPoolExecutor(options.jobs, initializer=keep_quiet) as pool:
        for case, ending in zip(cases, pool.map(outcome, *zip(*cases, strict=True)), strict=True):
            profile = "right profile" if case[0] == case[1] else "wrong profile"
            endings[f"{profile}, {' to '.join(case[2])}", ending.split(",")[0]] += 1
            if "WRONG" in ending:
                print(f"{case}: {ending}", flush=True)
    for (profile, ending), count in sorted(endings.items()):
        print(f"{profile}, {ending}: {count}")
    return sum(count for (_, ending), count in endings.items() if ending == "WRONG")


def run_audits(options):
    """Drawn loops under their true profile, and under one with the wrong time unit or gain."""
    verdicts = Counter()
    for seed in range(1000 * options.seed, 1000 * options.seed + 1000):
        record, true, block, _ = draw_trend(seed)
        gain, time = ((1, 60), (1, 1 / 60), (2, 1), (0.5, 1))[seed % 4]
        wrong = Settings(gain * true.kc, time * true.ti, time * true.td)
        for name, declared in (("true", true), ("wrong", wrong))[: 1 + bool(true.ki)]:
            found = audit_controller(*record, declared, block, span_ratio=0.5)
            doubted = found.verdict == "unknown" and found.fitting
            verdicts[name, "doubted" if doubted else found.verdict] += 1
    for (name, verdict), count in sorted(verdicts.items()):
        print(f"{name} profile, {verdict}: {count}")
    return verdicts["true", "mismatch"]


PARTS = {"presets": run_presets, "profiles": run_profiles, "audits": run_audits}


def keep_quiet():
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pairs", type=int, default=len(LAWS) ** 2, help="of profiles")
    parser.add_argument("--jobs", type=int, default=1, help="processes that run the profiles")
    options = parser.parse_args()
    keep_quiet()
    return bool(sum(PARTS[part](options) for part in options.parts or PARTS))


if __name__ == "__main__":
    sys.exit(main())
