import re

from support.site_text import CONNECTION, LOOP, SITE, edited, load, mistakes

SHARED = LOOP.replace("loops.TIC101", "templates.heat")
MODBUS = CONNECTION + re.sub(r"holding = 1(\d\d)", r'holding = "base + \1"', SHARED)
OPCUA = CONNECTION.replace("modbus", "opc.tcp") + re.sub(
    r"(\w+) = \{ holding.*", r'\1 = "nsu=urn:plc;s={block}.\1"', SHARED
)


def loops(*lines):
    return "[loops]\n" + "\n".join(
        f'{name} = {{ template = "heat", {keys} }}' for name, keys in lines
    )


def test_a_loop_from_a_template_equals_the_loop_written_out():
    assert load(MODBUS + loops(("TIC101", "base = 100"))) == load(SITE)


def test_node_ids_take_the_loops_name_or_its_block():
    site = load(OPCUA + loops(("A", 'description = "{name}"'), ("B", 'block = "Area1.{name}"')))
    assert site.loops["A"].tags.pv.node == "nsu=urn:plc;s=A.pv"
    assert site.loops["B"].tags.pv.node == "nsu=urn:plc;s=Area1.B.pv"
    assert site.loops["A"].description == "{name}"


def test_tables_merge_key_by_key_and_loops_do_not_leak_into_each_other():
    site = load(MODBUS + loops(("A", "base = 0, guard.max_step = 2"), ("B", "base = 20")))
    assert [loop.guard.max_step for loop in site.loops.values()] == [2, 8]
    assert site.loops["A"].guard.pv_limits == (50, 110)


def test_a_tag_in_a_new_place_inherits_no_scale():
    text = edited('"base + 00"', '"base", scale = 0.1', MODBUS)
    own = 'base = 0, tags.pv = { input = 5, type = "int16" }'
    site = load(text + loops(("A", own), ("B", "base = 20, tags.pv.offset = 4")))
    a, b = (loop.tags.pv for loop in site.loops.values())
    assert (a.register, a.scale) == (("input", 5), 1)
    assert (b.register, b.scale, b.offset) == (("holding", 20), 0.1, 4)


def test_a_node_id_can_be_given_a_scale():
    tag = load(OPCUA + loops(("A", "tags.pv.scale = 0.1"))).loops["A"].tags.pv
    assert (tag.node, tag.scale) == ("nsu=urn:plc;s=A.pv", 0.1)


def test_a_template_can_build_on_another():
    text = OPCUA + '[templates.slow]\ntemplate = "heat"\nsample_time = 5\n'
    loop = load(text + '[loops.A]\ntemplate = "slow"').loops["A"]
    assert (loop.sample_time, loop.guard.max_step) == (5, 8)


def test_a_mistake_in_a_template_is_told_once_where_it_stands():
    many = loops(*((f"L{k}", f"base = {20 * k}") for k in range(200)))
    assert len(load(MODBUS + many).loops) == 200
    for old, new, start in [
        ("max_step = 8", "max_step = -1", "templates.heat.guard.max_step: must be"),
        ("max_step = 8", "max_stp = 8", "templates.heat.guard.max_stp: is not a key"),
        ("max_step = 8", "", "loops.L0.guard.max_step (also in L1, L2, L3, L4, L5 and 194 more)"),
    ]:
        [only] = mistakes(edited(old, new, MODBUS) + many)
        assert only.startswith(start)


def test_a_template_that_cannot_be_applied_is_one_mistake():
    circle = edited("sample_time", 'template = "heat"\nsample_time', OPCUA)
    for text, words in [
        (OPCUA + '[loops.A]\ntemplate = "haet"', 'Did you mean "heat"?'),
        (MODBUS + '[loops.A]\ntemplate = "heat"', "loops.A.base: is missing"),
        (MODBUS + loops(("A", "base = true")), "Give a whole number"),
        (circle + '[loops.A]\ntemplate = "heat"', "leads back here"),
        (edited("sample_time", "base = 1\nsample_time"), "only for a template"),
        (SITE + "[templates.unused]\nsample_tim = 1", 'Did you mean "sample_time"?'),
    ]:
        [only] = mistakes(text)
        assert words in only


def test_bases_too_close_together_are_caught():
    assert "loops.A.tags" in mistakes(MODBUS + loops(("A", "base = 0"), ("B", "base = 8")))[0]
