"""How often the fit's 95 % intervals hold the truth, and what a fit costs beside plain SciPy.

Run `python benchmarks/identify.py [coverage] [speed] [size]`. It exits with 1 if a target is
missed. Times are CPU time, so set OPENBLAS_NUM_THREADS=1.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
from batch import Judge, batch
from scipy.optimize import least_squares
from scipy.signal import lfilter

from loopwright.tuning.identify import FitOptions, fit
from loopwright.tuning.models import Plant

HEATER = Plant.first_order(1.5, 30.0, 8.4)
TRUTH = {"gain": 1.5, "lag": 30.0, "delay": 8.4}
# The plant, its structure and parameters, and the pole of the noise.
CASES = {
    "first order": (HEATER, "first-order", TRUTH, 0.0),
    "first order, coloured noise": (HEATER, "first-order", TRUTH, 0.8),
    "second order": (
        Plant([-2.0], [144.0, 12.0, 1.0], 5.3),
        "second-order",
        {"gain": -2.0, "lag": 12.0, "damping": 0.5, "delay": 5.3},
        0.0,
    ),
    "integrator": (Plant.integrator(0.02, 6.6), "integrator", {"gain": 0.02, "delay": 6.6}, 0.0),
}


def doublet(plant, rows, step):
    """t, u and the noise-free change of PV."""
    t = step * np.arange(rows)
    moves = {t[rows // 7]: 5.0, t[3 * rows // 7]: -10.0, t[5 * rows // 7]: 5.0}
    u = 50 + sum(size * (t >= at) for at, size in moves.items())
    return t, u, sum(size * plant.step(t - at) for at, size in moves.items())


def noisy(y, seed, share=0.02, pole=0.0):
    """With noise, and with drift of up to 10 %, as shares of the largest change."""
    draw = np.random.default_rng(seed)
    noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], draw.normal(size=len(y) + 100))[100:]
    drift = draw.uniform(-0.1, 0.1) * np.linspace(0, 1, len(y))
    return 100 + y + np.abs(y).max() * (share * noise + drift)


def held_shares(case, runs):
    """How often each interval holds the truth. The fit is told nothing, not even the structure.

    Under another structure, lag and delay mean something else, so they count as missed.
    """
    plant, structure, truth, pole = CASES[case]
    t, u, y = doublet(plant, 420, 1.0)
    held = Counter()
    for seed in range(runs):
        model = fit(t, u, noisy(y, seed, pole=pole))
        held["structure"] += model.structure == structure
        for name, value in truth.items():
            if name == "gain" or model.structure == structure:
                held[name] += model.parameters[name].low <= value <= model.parameters[name].high
    return {name: count / runs for name, count in held.items()}


def coverage(runs=200):
    print(f"Share of {runs} runs in which the 95 % interval holds the truth (target 88 to 99 %)")
    met = True
    for case in CASES:
        shares = held_shares(case, runs)
        right = shares.pop("structure")
        listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        print(f"  {case}: {listed}; the true structure in {right:.1%}")
        met &= all(0.88 <= share <= 0.99 for share in shares.values())
    return met


def plain_fit(t, u, y):
    """SciPy's least squares over lag and delay, with gain and offset solved linearly."""
    rows = np.flatnonzero(np.diff(u)) + 1

    def linear(x):
        since = np.maximum(t - t[rows, None] - x[1], 0)
        terms = np.column_stack([(u[rows] - u[rows - 1]) @ -np.expm1(-since / x[0]), 1 + 0 * t])
        solved = np.linalg.lstsq(terms, y)[0]
        return terms @ solved - y, solved[0]

    x = least_squares(lambda x: linear(x)[0], [t[-1] / 5, t[-1] / 20], bounds=(0, np.inf)).x
    return np.array([linear(x)[1], *x])


def first_order_fit(t, u, y):
    found = fit(t, u, y, FitOptions("first-order", uncertainty=False)).parameters
    return np.array([found[name].value for name in TRUTH])


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def speed():
    t = 0.5 * np.arange(600)
    u, y = 50 + 5.0 * (t >= 30), 5 * HEATER.step(t - 30)
    runs = {first_order_fit: [], plain_fit: []}
    for seed in range(200):
        pv = 100 + y + np.random.default_rng(seed).normal(0, 0.01 * y.max(), len(t))
        for method, results in runs.items():
            seconds, found = timed(method, t, u, pv)
            results.append([1e3 * seconds, *np.abs(found / list(TRUTH.values()) - 1)])
    ours, peer = (np.median(results, axis=0) for results in runs.values())
    print("First-order fit of a 600-sample step with 1 % noise, medians of 200 (target: half)")
    for name, (ms, gain, lag, delay) in (("Loopwright", ours), ("plain SciPy", peer)):
        print(f"  {name}: {ms:.2f} ms; off by {gain:.2%} in K, {lag:.2%} in T, {delay:.2%} in L")
    times = []
    for seed, plant in enumerate(batch().values()):
        t, u, y = doublet(plant, 600, 7 * Judge(plant).ultimate_period / 600)
        times.append(timed(fit, t, u, noisy(y, seed))[0])
    print(f"All structures with uncertainty, 600 samples, on {len(times)} plants (target 1 s)")
    print(f"  median {np.median(times):.2f} s, longest {max(times):.2f} s")
    return ours[0] <= peer[0] / 2 and max(times) < 1


def write_trend(path, rows):
    """A historian's export: ISO times, one a second, with a move every five minutes."""
    draw = np.random.default_rng(rows)
    u = np.repeat(draw.uniform(40, 60, rows // 300 + 1).round(1), 300)[:rows]
    pulse = np.diff(HEATER.step(np.arange(400.0)), prepend=0)
    y = 100 + lfilter(pulse, 1, u - u[0]) + draw.normal(0, 0.2, rows)
    stamps = (np.datetime64("2025-01-01T00:00:00") + np.arange(rows)).astype(str)
    with path.open("w") as file:
        file.write("Time,OP,PV\n")
        file.writelines(f"{s},{a},{b:.3f}\n" for s, a, b in zip(stamps, u, y, strict=True))


def run_fit(path):
    """CPU seconds, peak megabytes and the plant, of the whole command from its start."""
    start = "from loopwright.agent.cli.main import run; run()"
    command = [sys.executable, "-c", start, "fit", path, "--json"]
    seconds = peak = 0.0
    with tempfile.TemporaryFile() as output:
        child = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while child.poll() is None:
            seconds, peak = sum(child.cpu_times()[:2]), max(peak, child.memory_info().rss)
            time.sleep(0.005)
        output.seek(0)
        return seconds, peak / 1e6, Plant.from_dict(json.load(output)["plant"])


def size():
    print("`loopwright fit` on a CSV file (target for a million rows: 20 s and 1 GB)")
    costs, t = {}, np.arange(300.0)
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1000, 250_000, 500_000, 1_000_000, 2_000_000):
            path = Path(folder, "trend.csv")
            write_trend(path, rows)
            seconds, megabytes, plant = run_fit(path)
            off = np.abs(plant.step(t) - HEATER.step(t)).max() / HEATER.gain
            costs[rows] = np.array([seconds, megabytes, off])
            print(f"  {rows:>9,} rows: {seconds:.1f} s, {megabytes:.0f} MB; response {off:.2%} off")
    growth = (costs[2_000_000] - costs[1000])[:2] / (costs[500_000] - costs[1000])[:2]
    print(f"  4 times the rows: {growth[0]:.1f} times the time, {growth[1]:.1f} times the memory")
    return (costs[1_000_000] < [20, 1000, 0.02]).all() and growth.max() < 5


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, speed, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    missed = [name for name in chosen if not parts[name]()]
    sys.exit(f"Targets missed: {', '.join(missed)}" if missed else 0)
