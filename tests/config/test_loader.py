import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.config.loader import MAX_BYTES, load_site
from loopwright.tuning.errors import InputError
from support.site_text import SITE, added, edited, load, mistakes

OPCUA = '[connections.dcs]\nurl = "opc.tcp://127.0.0.1:4840"\n'


def test_a_sound_file_loads_with_times_in_seconds():
    loop = load(SITE).loops["TIC101"]
    assert (loop.name, loop.guard.max_duration, loop.tags.sp.holding) == ("TIC101", 600, 102)


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("max_step", "max_stpe", 'guard.max_stpe: is not a key here. Did you mean "max_step"?'),
        ("max_step", "MAX_STEP", 'guard.MAX_STEP: is not a key here. Did you mean "max_step"?'),
        ('"ideal"', '"Ideal"', 'controller.form: cannot be "Ideal". Did you mean "ideal"?'),
        ('"min"', '"hours"', 'cannot be "hours". Choose from "ms", "s", "min".'),
        ('action = "reverse"', "", "controller.action: is missing. In reverse action"),
        ("max_step = 8", "max_step = 0", "guard.max_step: must be above 0, not 0."),
        ("max_step = 8", "max_step = true", "guard.max_step: cannot be true. Give a number"),
        ("max_step = 8", "max_step = nan", "Give a finite number."),
        ("max_step = 8", 'max_step = "big"', 'cannot be "big". Give a number.'),
        ("max_step = 8", "max_step = 2026-01-01", "Give a number."),
        ("max_step = 8", 'max_step = "?"', "guard.max_step: is still to be filled in. How far"),
        ("max_step = 8", "max_step = 8\nprobation = 3", "It belongs under [loops.NAME]."),
        ("max_step = 8", 'max_step = 8\nstate_dir = "x"', "It belongs at the top"),
        ("sample_time = 0.5", "sample_time = true", "sample_time: cannot be true."),
        ("holding = 100", "holding = true", "tags.pv.holding: cannot be true."),
        ("manual = 4", "manual = true", "controller.modes.manual: cannot be true."),
        ("[30, 60]", "[false, 60]", "guard.out_limits[1]: cannot be false."),
        ("[30, 60]", "[60, 30]", "guard.out_limits: give [low, high], with low below high."),
        ("[30, 60]", "[30]", "guard.out_limits: has too few items. The output never"),
        ("[30, 60]", "[]", "guard.out_limits: has too few items."),
        ("[30, 60]", "[1, 2, 3]", "guard.out_limits: has too many items."),
        ("[30, 60]", "30", "guard.out_limits: cannot be 30. Give [low, high]."),
        ('"10 min"', '"10 moons"', 'such as "90 min"'),
        (', type = "int16"', "", "tags.mode: give the register's type"),
        ('{ holding = 106, type = "int16" }', "106", "tags.mode: cannot be 106. Give a node id"),
        ("writable = true", "writable = 1", "writable: cannot be 1. Give true or false"),
        ("writable = true", "device_id = true", "device_id: cannot be true."),
        ("writable = true", "stop_bits = true", "stop_bits: cannot be true."),
        ('form = "ideal"', 'form = "ideal"\nintegral_off = "off"', 'Give a number or "never".'),
        ('form = "ideal"', 'form = "ideal"\nranges.k = [0, 1]', "ranges.k: is not a key here."),
        ("sample_time", 'name = "other"\nsample_time', "a loop is named by its heading"),
        ("[connections", 'state_dir = "C:\\temp\\new"\n[connections', "single quotes"),
    ],
)
def test_one_slip_is_one_line_with_its_key_and_the_way_out(old, new, line):
    [only] = mistakes(edited(old, new))
    assert line in only


def test_faulty_keys_and_cross_checks_are_reported_together():
    text = edited("max_step = 8", "max_step = -8")
    text = edited("[50, 110]", "[50, 250]", text)
    text = edited("holding = 109", "holding = 108", text)
    text = edited('"float32"', '"float"', text)
    keys = {line.split(":")[0].removeprefix("loops.TIC101.") for line in mistakes(text)}
    assert keys == {"guard.max_step", "guard.pv_limits", "tags.i", "tags.pv.type"}


def test_a_faulty_key_is_not_also_taken_for_an_absent_one():
    [only] = mistakes(SITE + '[loops.TIC101.tuning]\naim = "smooth"\nlevel_band = -1')
    assert "must be above 0" in only


def test_a_password_is_refused_and_not_repeated():
    [only] = mistakes(added("connections.plc", 'password = "hunter2"'))
    assert "password_env" in only
    assert "hunter2" not in only


def test_control_characters_never_reach_the_terminal():
    report = "".join(mistakes(edited('"ideal"', '"\\u001b[2J\\u009b"\n"\\u001b" = 1')))
    assert report.isprintable()


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ('state_dir = "C:\\Users\\ops"', "single quotes"),
        ("state_dir = “state”", "curly quotes"),
        ("state_dir = state", "double quotes"),
        ("a = 0,5", "point, not a comma"),
        ("a = True", "small letters"),
        ("a = 1\na = 2", "twice"),
        ("a = " + "[" * 5000, "too big"),
        ("a = " + "9" * 5000, "too big"),
    ],
    ids=lambda value: value[:20],
)
def test_a_syntax_error_hints_at_its_cause(line, hint):
    with pytest.raises(InputError, match=f"not valid TOML.*{hint}"):
        load(line + SITE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_saved_by_windows_editors_load_the_same(tmp_path, encoding, newline):
    text = added("loops.TIC101", 'pv_unit = "°C"')
    (tmp_path / "site.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_site(tmp_path / "site.toml").loops == load(text).loops


def test_pasted_no_break_spaces_are_spaces_except_in_text():
    text = added("loops.TIC101", 'description\xa0=\xa0"a\xa0b"')
    assert load(text).loops["TIC101"].description == "a\xa0b"


def test_paths_start_at_the_site_file(tmp_path):
    keys = f"server_certificate = 'pki\\dcs.der'\nusername = 'ops'\npassword_file = '{tmp_path}/x'"
    (tmp_path / "area").mkdir()
    (tmp_path / "area/site.toml").write_text(SITE + OPCUA + keys, encoding="utf-8")
    site = load_site(tmp_path / "area/site.toml")
    assert site.state_dir == tmp_path / "area/state"
    assert site.connections["dcs"].server_certificate == tmp_path / "area/pki/dcs.der"
    assert site.connections["dcs"].password_file == tmp_path / "x"


def test_a_file_that_cannot_be_read_is_one_clear_error(tmp_path):
    (tmp_path / "big.toml").write_bytes(b"#" * (MAX_BYTES + 1))
    (tmp_path / "notepad.toml.txt").touch()
    for name, words in {
        "absent.toml": "loopwright init",
        "": "is a folder",
        "big.toml": "over 8 MB",
        "notepad.toml": "Remove the .txt",
        "x" * 300: "Cannot read",
    }.items():
        with pytest.raises(InputError, match=words):
            load_site(tmp_path / name)


KEYS = ["loops", "loops.A", "loops.A.tags", "loops.A.controller", "loops.A.controller.preset"]
KEYS += ["loops.A.template", "loops.A.base", "loops.A.guard.watch", "loops.A.connection"]
KEYS += ["connections", "connections.c", "connections.c.url", "connections.c.clock", "templates"]
KEYS += ["templates.t", "templates.t.template", "templates.t.tags.pv", "templates.t.block"]
KEYS += ["groups", "groups.g", "groups.g.loops", "groups.g.decoupler", "state_dir"]
VALUES = ["1", "true", '"t"', '"?"', "[]", "[[1]]", "{}", "{ a = 1 }", '["A", "TIC101"]', "[{}]"]
VALUES += ["[{ sample_time = true }]"]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), min_size=1, max_size=3))
def test_a_file_of_any_shape_is_an_input_error(lines):
    with pytest.raises(InputError):
        load("\n".join(f"{key} = {value}" for key, value in lines.items()))
