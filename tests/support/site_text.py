"""A small, sound site file, and ways to spoil it."""

from pathlib import Path

import pytest

from loopwright.config.loader import parse_site
from loopwright.tuning.errors import InputError

CONNECTION = """
[connections.plc]
url = "modbus://127.0.0.1:5020"
writable = true
"""
LOOP = """
[loops.TIC101]
connection = "plc"
sample_time = 0.5
pv_range = [0, 200]
out_range = [0, 100]

[loops.TIC101.tags]
pv = { holding = 100, type = "float32" }
sp = { holding = 102, type = "float32" }
out = { holding = 104, type = "float32" }
mode = { holding = 106, type = "int16" }
p = { holding = 107, type = "float32" }
i = { holding = 109, type = "float32" }
d = { holding = 111, type = "float32" }

[loops.TIC101.controller]
form = "ideal"
proportional = "gain"
scaling = "span"
time_unit = "min"
action = "reverse"
modes = { manual = 4, auto = 8 }

[loops.TIC101.guard]
pv_limits = [50, 110]
out_limits = [30, 60]
max_step = 8
max_duration = "10 min"
"""
SITE = CONNECTION + LOOP


def other_loop(name, hundreds=2):
    """The same loop under another name, on other registers."""
    return LOOP.replace("TIC101", name).replace("holding = 1", f"holding = {hundreds}")


def edited(old, new, text=SITE):
    assert old in text
    return text.replace(old, new, 1)


def added(heading, line, text=SITE):
    """`text` with `line` under the heading that ends in `heading`."""
    return edited(f"{heading}]\n", f"{heading}]\n{line}\n", text)


def load(text):
    return parse_site(text, Path("plant"))


def mistakes(text):
    """The lines of the loader's report."""
    with pytest.raises(InputError) as caught:
        load(text)
    return [line.strip() for line in str(caught.value).splitlines()[1:]]
