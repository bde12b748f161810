"""Records of known plants, made without the code that fits them."""

import numpy as np
from scipy import signal


def respond(plant, t, u):
    """The exact response to a held input with few moves, as a sum of step responses."""
    sizes = np.diff(u, prepend=u[0])
    return sum((sizes[k] * plant.step(t - t[k]) for k in np.flatnonzero(sizes)), np.zeros(len(t)))


def steps(rows, moves, level=50.0):
    """An input that changes by moves[row] at each given row."""
    return level + sum(size * (np.arange(rows) >= row) for row, size in moves.items())


def doublet(plant, step, rows=300, noise=0.02, seed=0, moves=None):
    """t, u and y of a test both ways, with noise as a share of the PV's largest excursion."""
    t = step * np.arange(rows)
    u = steps(rows, moves or {rows // 8: 5, 3 * rows // 8: -10, 5 * rows // 8: 5})
    y = respond(plant, t, u)
    return t, u, 100 + y + np.random.default_rng(seed).normal(0, noise * np.abs(y).max(), rows)


def coloured(rows, pole, seed):
    """First-order noise with a standard deviation of one."""
    white = np.random.default_rng(seed).normal(size=rows + 500)
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)[500:]


def in_loop(plant, step, rows, control, noise):
    """t, u and y with u[k] = control(k, y[k]). `noise` is added to the PV, row by row."""
    t = step * np.arange(rows)
    pulse = np.diff(plant.step(t - 1e-9 * step), prepend=0.0)
    u, y = np.zeros(rows), np.array(noise, dtype=float)
    for k in range(rows):
        u[k] = control(k, y[k])
        y[k + 1 :] += u[k] * pulse[1 : rows - k]
    return t, u, y


def pid(settings, step, setpoint, limit=np.inf, ratio=10.0):
    """A velocity-form block for `in_loop`, with its derivative on the PV."""
    out = last = filtered = 0.0

    def control(k, y):
        nonlocal out, last, filtered
        slope = (y - filtered) / (settings.td / ratio + step)
        filtered += slope * step
        now = settings.b * setpoint[k] - y - settings.td * slope
        move = settings.kc * (now - last) + settings.ki * step * (setpoint[k] - y)
        out, last = min(max(out + move, -limit), limit), now
        return out

    return control


def relay(sign, hysteresis, quiet):
    """An asymmetric relay for `in_loop`, which starts after `quiet` rows."""
    out = 1.0

    def control(k, y):
        nonlocal out
        if k < quiet:
            return 0.0
        if abs(y) > hysteresis:
            out = -0.6 if sign * y > 0 else 1.0
        return out

    return control


def apart(model, plant, seconds):
    """The largest difference of two step responses over `seconds`, as a share of the true one."""
    t = np.linspace(0, seconds, 80)
    return np.abs(model.step(t) - plant.step(t)).max() / np.abs(plant.step(t)).max()


def codes(model):
    """Each finding's code, and whether it spoils the model."""
    return {finding.code: finding.spoils for finding in model.findings}


def write_trend(path, t, u, y, header="Time,OP,PV"):
    np.savetxt(path, np.column_stack([t, u, y]), "%.4f", ",", header=header, comments="")
