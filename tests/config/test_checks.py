import re

import pytest

from support.site_text import SITE, added, edited, load, mistakes, other_loop

TWO = SITE + other_loop("TIC102")
THREE = TWO + other_loop("TIC103", 3)
PAIR = '[groups.pair]\nloops = ["TIC101", "TIC102"]\n'
BITS = "request_manual = { coil = 1 }\nrequest_auto = { coil = 2 }"
CASCADE = edited("auto = 8", "auto = 8, cascade = 16")
OUT_AS_INPUT = edited("out = { holding", "out = { input")
OPCUA = re.sub(r"\{ holding = (\d+).*", r'"ns=2;i=\1"', edited("modbus://", "opc.tcp://"))
SECOND_LINK = '[connections.other]\nurl = "modbus://127.0.0.1:5021"\n'
ELSEWHERE = edited('"plc"', '"other"', other_loop("TIC102", 1)) + SECOND_LINK
WATCH = '[[loops.TIC101.guard.watch]]\nname = "pressure"\nlimits = [0, 1]\ntag = '
DECOUPLER = '[groups.pair.decoupler]\ntime_unit = "s"\nbumpless = true\nelements = '

WRONG = {
    'Did you mean "plc"?': edited('connection = "plc"', 'connection = "PLC"'),
    'there is no loop "TIC102"': SITE + PAIR,
    'lists "TIC101" twice': SITE + PAIR.replace("TIC102", "TIC101"),
    'is in group "pair" too': THREE + PAIR + '[groups.more]\nloops = ["TIC102", "TIC103"]',
    "spans the connections": SITE + ELSEWHERE + PAIR,
    "groups.TIC101: has the same name": TWO + PAIR.replace("pair", "TIC101"),
    "loops.tic101: has the same name": SITE + other_loop("tic101"),
    "no space at its ends": SITE.replace("TIC101", '" TIC101"'),
    "loops: is empty": SITE.partition("[loops")[0] + "[loops]",
    "text on a Modbus connection": edited('{ holding = 100, type = "float32" }', '"ns=2;i=1"'),
    "register on an OPC UA connection": edited('"ns=2;i=100"', "{ coil = 1 }", OPCUA),
    "watch[1].tag: is text": SITE + WATCH + '"ns=2;i=1"',
    "is not a node id": edited("ns=2;i=100", "TIC101.PV", OPCUA),
    "holds {nmae}": edited("i=100", "s={nmae}.PV", OPCUA),
    "or add a manual_out tag": OUT_AS_INPUT,
    "cannot write the input table": edited("p = { holding = 107", "p = { address = 30001"),
    "cannot write the discrete table": added("tags", "heartbeat = { discrete = 1 }"),
    "past the last register": edited("holding = 100", "holding = 65535"),
    "tags.i: is the same tag as tags.p": edited("holding = 109", "address = 40108"),
    "tags.pv: is the same tag as tags.out": edited("i=100", "i=104", OPCUA),
    "tags.i: overlaps tags.p": edited("holding = 109", "holding = 108"),
    "watch[1].tag: overlaps": SITE + WATCH + '{ holding = 112, type = "float32" }',
    "is the same tag as loops.TIC101.tags.d": edited("holding = 211", "holding = 111", TWO),
    "overlaps loops.TIC101.tags.d": edited("holding = 211", "holding = 112", TWO),
    "tags.heartbeat: is the same tag": added("tags", "heartbeat = { holding = 106, bit = 3 }"),
    "gain12: is the same tag": TWO
    + PAIR
    + DECOUPLER
    + '[{ row = 1, column = 2, gain = { holding = 207, type = "float32" } }]',
    "same row and column": TWO
    + PAIR
    + DECOUPLER
    + "[{row = 1, column = 2}, {row = 1, column = 2}]",
    "not inside pv_range": edited("[50, 110]", "[-5, 110]"),
    "not inside out_range": edited("[30, 60]", "[30, 105]"),
    "more than all of out_range": edited("max_step = 8", "max_step = 800"),
    "more than all of pv_range": added("guard", "max_sp_step = 201"),
    "fewer than 20 samples": edited('"10 min"', "9"),
    "longer than sample_time": added("guard", "max_gap = 0.5"),
    "would count as lost contact": added("guard", "max_restore_age = 1"),
    "the watchdog could trip": edited("0.5", "5", added("tags", "heartbeat = { coil = 9 }")),
    "lacks auto": edited("auto = 8", "Auto = 8"),
    'modes: "manual" and "auto" are both 4': edited("auto = 8", "auto = 4"),
    'mode_requests: "manual" and': added("controller", "mode_requests = { auto = 4 }"),
    "is not in modes": added("controller", "mode_requests = { cascade = 48 }"),
    "the mode tag is one bit": edited('holding = 106, type = "int16"', "coil = 6"),
    "request_auto: is missing": added("tags", "request_manual = { coil = 1 }"),
    "Keep one way": added("tags", BITS + "\nmode_request = { coil = 3 }"),
    "nothing to apply": added("tags", "mode_apply = { coil = 1 }"),
    "needs cascade's code": added("tags", BITS + "\nrequest_cascade = { coil = 3 }"),
    "Add cascade's code": added("controller", "leave_cascade = true"),
    "Add the request_cascade": added(
        "controller", "leave_cascade = true", added("tags", BITS, CASCADE)
    ),
    "a PID needs a d tag": edited("\nd = ", "\n# ") + '[loops.TIC101.tuning]\ntype = "pid"',
    "a term that has no tag": edited("\nd = ", "\nd_enable = "),
    "output in percent": edited("[0, 100]", "[0, 1000]")
    .replace('"gain"', '"band"')
    .replace('"span"', '"engineering"'),
    "level_band: is missing": SITE + '[loops.TIC101.tuning]\naim = "smooth"',
    "worst_ms": SITE + "[loops.TIC101.tuning]\nworst_ms = 1.2",
    "bounds.kc": SITE + "[loops.TIC101.tuning]\nbounds.kc = [-5, -1]",
    "with a `clock` tag": added("connections.plc", "speed = 10"),
    "only for a serial line": added("connections.plc", "baudrate = 19200"),
    "only for OPC UA": added("connections.plc", 'security = "sign"'),
    "opens only once": SITE + '[connections]\na.url = "serial://COM3"\nb.url = "serial://COM3"',
}
SOUND = {
    "a group": TWO + PAIR,
    "node ids": OPCUA,
    "a read-only output with a stand-in": added("tags", "manual_out = { coil = 1 }", OUT_AS_INPUT),
    "a read-only table where nothing is written": edited("true", "false", OUT_AS_INPUT),
    "a read-only mode with request bits": added("tags", BITS, edited("holding = 106", "input = 1")),
    "bits of one word": added("tags", BITS.replace("coil", "holding = 9, bit")),
    "the same registers on another server": SITE + ELSEWHERE,
    "the same registers on another unit": SITE
    + other_loop("TIC102", 1).replace("{ holding", "{ device_id = 2, holding"),
    "one permit for two loops": TWO.replace("tags]", "tags]\npermit = { coil = 1 }"),
    "watching another loop's output": TWO + WATCH + '{ holding = 204, type = "float32" }',
}


@pytest.mark.parametrize("words", WRONG)
def test_keys_that_disagree_are_one_mistake(words):
    [only] = mistakes(WRONG[words])
    assert words in only


@pytest.mark.parametrize("case", SOUND)
def test_what_real_sites_do_is_accepted(case):
    assert "TIC101" in load(SOUND[case]).loops


def test_two_connections_to_one_server_cannot_share_a_written_tag():
    assert len(mistakes(SITE + ELSEWHERE.replace("5021", "5020"))) == 6
