"""Speed of maps, the optimal rule and the recommendation, beside python-control.

Run `python benchmarks/design.py`; add `--batch` for the recommendation on all 133 test plants.
Times are CPU time, so set OPENBLAS_NUM_THREADS=1. It exits with 1 if the map is under 100 times as
quick as its peer, or an optimal rule is slower than SLSQP.
"""

from __future__ import annotations

import argparse
import sys
import time
import tracemalloc

import control
import numpy as np
from batch import Judge, batch
from scipy.optimize import minimize

from loopwright.tuning.design import Requirements, recommend, tuning_map
from loopwright.tuning.models import Plant, Settings
from loopwright.tuning.models.exchange import to_control
from loopwright.tuning.rules import Knobs, apply_rule

PLANT = Plant([1.6592], [1.225043, 3.4347, 3.21, 1.0], 2.4)  # Andersson 2000, sec. 4.4.3
PEER = to_control(PLANT, pade_order=5)
W = np.geomspace(0.01, 20, 400)


def timed(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, float(np.median(times))


def peer_cell(kc, ti):
    """Stability, Ms and load IAE, as a plain loop over python-control finds them."""
    controller = control.tf([kc * ti, kc], [ti, 0])
    load = control.feedback(PEER, controller)
    if load.poles().real.max() >= 0:
        return np.inf, np.inf
    ms = np.abs(control.feedback(1, PEER * controller)(1j * W)).max()
    t = np.linspace(0, 300, 600)
    return ms, np.abs(control.step_response(load, t).outputs).sum() * t[1]


def peer_optimum(derivative):
    """SLSQP over python-control's frequency response, from cautious settings."""

    def distance(gains):
        controller = control.tf([gains[2] * derivative, gains[0], gains[1]], [1, 0])
        return np.abs(1 + (PEER * controller)(1j * W)) - 1 / 1.4

    limit = {"type": "ineq", "fun": distance}
    return -minimize(lambda gains: -gains[1], [0.05, 0.02, 0], constraints=limit).fun


def maps():
    def draw():
        return tuning_map(PLANT, Settings(0.2, 2.4), size=100)

    plane, ours = timed(draw, 5)
    cells = [(row, column) for row in range(3, 100, 8) for column in range(3, 100, 8)]
    found, peer = timed(lambda: [peer_cell(plane.x[c], plane.y[r]) for r, c in cells], 5)
    tracemalloc.start()
    draw()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    ours, peer = ours / plane.ms.size, peer / len(cells)
    own = np.array([(plane.ms[cell], plane.iae[cell]) for cell in cells])
    robust = (own[:, 0] < 3) & (own[:, 1] < 50)  # the peer's 300 s run is long enough for these
    apart = np.abs(own[robust] / np.array(found)[robust] - 1).max(axis=0)
    print(f"Map of 10,000: {ours * 1e6:.0f} us a setting, {megabytes:.0f} MB allocated at most")
    print(f"  python-control: {peer * 1e6:.0f} us a setting, {peer / ours:.0f} times as long")
    print(f"  largest difference: Ms {apart[0]:.2%}, IAE {apart[1]:.2%}")
    return peer / ours >= 100


def optima():
    met = True
    for kind, curvature in (("pi", None), ("pid", False), ("pid", None)):
        knobs = Knobs(curvature=curvature)
        result, ours = timed(lambda k=kind, n=knobs: apply_rule("optimal", PLANT, k, n), 15)
        name = kind.upper() + (" with curvature" if (kind, curvature) == ("pid", None) else "")
        print(f"Optimal {name}: {ours * 1e3:.0f} ms, Ki {result.settings.ki:.4f}")
        if "curvature" not in name:
            ki, peer = timed(lambda k=kind: peer_optimum(k == "pid"), 15)
            print(f"  SLSQP over python-control: {peer * 1e3:.0f} ms, Ki {ki:.4f}")
            met &= ours <= peer
    return met


def recommendations():
    spread = np.random.default_rng(1).normal(1, 0.12, (30, 2))
    models = [PLANT.scaled(gain, pace) for gain, pace in spread]
    for kind in ("pi", None):
        _, took = timed(lambda k=kind: recommend(PLANT, Requirements(k), models=models))
        print(f"Recommendation on 30 models, {'PI' if kind else 'PI or PID'}: {took * 1e3:.0f} ms")


def whole_batch():
    rows = []
    for plant in batch().values():
        comparison, took = timed(lambda p=plant: recommend(p, Requirements("pi", ms=1.4)))
        settings, judge = comparison.recommended.settings, Judge(plant)
        kc, ti = judge.best_pi(1.4)
        rows.append((judge.ms(settings.kc, settings.ti), settings.ki * ti / kc, took))
    ms, share, took = np.array(rows).T
    print(f"Batch at Ms 1.4: true Ms at most {ms.max():.4f}; {took.max() * 1e3:.0f} ms at most")
    print(f"  share of the best Ki: median {np.median(share):.1%}, least {share.min():.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", action="store_true")
    arguments = parser.parse_args()
    met = [maps(), optima()]
    recommendations()
    if arguments.batch:
        whole_batch()
    sys.exit(0 if all(met) else 1)
