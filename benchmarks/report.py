"""The time for a whole report, beside the same command with no report and a bare Plotly page.

Run `python benchmarks/report.py`. Times are wall time, from the start of the process.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from identify import HEATER, doublet, noisy

from loopwright.tuning.models import Plant

LONGEST = 3.0
COMMAND = [sys.executable, "-c", "from loopwright.agent.cli.main import run; run()"]
PEER = "import plotly.graph_objects as go; go.Figure(go.Scatter(y=[1, 2])).write_html('peer.html')"
RECORDS = {
    "heater": HEATER,
    "level": Plant.integrator(0.02, 6.6),
    "long dead time": Plant.first_order(1.0, 5.0, 40.0),
}


def seconds(command, folder):
    times = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main():
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for name, plant in RECORDS.items():
            t, u, y = doublet(plant, 600, 1.0)
            rows = np.column_stack([t, u, noisy(y, 0)])
            file = Path(folder, "trend.csv")
            np.savetxt(file, rows, "%.4f", ",", header="Time,OP,PV", comments="")
            plain = seconds([*COMMAND, "fit", file], folder)
            whole = seconds([*COMMAND, "fit", file, "--report", "report.html"], folder)
            print(f"{name}: fit, design and report {whole:.2f} s; the fit alone {plain:.2f} s")
            slowest = max(slowest, whole)
        peer = seconds([sys.executable, "-c", PEER], folder)
    print(f"Plotly's own page of one line: {peer:.2f} s")
    return 0 if slowest < LONGEST else f"Missed: a report took over {LONGEST:g} s."


if __name__ == "__main__":
    sys.exit(main())
