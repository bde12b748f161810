import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.config.schema import Connection, Tag
from loopwright.connectors.modbus.codec import decode, encode, width
from loopwright.tuning.errors import Refusal

PLC = Connection(url="modbus://127.0.0.1")
ORDERS = st.sampled_from(["big", "little"])
NUMBERS = {
    "int16": st.integers(-(2**15), 2**15 - 1),
    "uint16": st.integers(0, 2**16 - 1),
    "int32": st.integers(-(2**31), 2**31 - 1),
    "uint32": st.integers(0, 2**32 - 1),
    "int64": st.integers(-(2**45), 2**45),
    "uint64": st.integers(0, 2**45),
    "float32": st.floats(-(2.0**100), 2.0**100, width=32),
    "float64": st.floats(-1e100, 1e100),
}


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.data(), st.sampled_from(list(NUMBERS)), ORDERS, ORDERS, st.sampled_from([1, 0.01, -2.5]))
def test_every_number_comes_back_in_every_order(data, kind, words, bytes_, scale):
    offset = 0 if "float" in kind else -40
    tag = Tag(holding=0, type=kind, word_order=words, byte_order=bytes_, scale=scale, offset=offset)
    value = data.draw(NUMBERS[kind]) * scale + offset
    registers = encode(tag, PLC, value)
    assert len(registers) == width(tag) == int(kind[-2:]) // 16
    assert all(0 <= register <= 0xFFFF for register in registers)
    assert decode(tag, PLC, registers) == pytest.approx(value, rel=1e-15, abs=1e-300)


@pytest.mark.parametrize(
    ("words", "bytes_", "registers"),
    [
        ("big", "big", [0x4144, 0xCCCD]),
        ("little", "big", [0xCCCD, 0x4144]),
        ("big", "little", [0x4441, 0xCDCC]),
        ("little", "little", [0xCDCC, 0x4441]),
    ],
)
def test_the_four_orders_of_12_point_3(words, bytes_, registers):
    plc = Connection(url=PLC.url, word_order=words, byte_order=bytes_)
    assert encode(Tag(holding=0, type="float32"), plc, 12.3) == registers


def test_a_tags_order_overrides_the_connections():
    tag = Tag(holding=0, type="uint64", word_order="little")
    assert encode(tag, PLC, 0x0001_0002_0003_0004) == [4, 3, 2, 1]


def test_bits_and_coils():
    assert encode(Tag(holding=0, bit=3), PLC, 1) == [8]
    assert [decode(Tag(input=0, bit=bit), PLC, [0x8001]) for bit in (0, 1, 15)] == [1, 0, 1]
    assert encode(Tag(coil=0, scale=-1, offset=1), PLC, 0) == [1]


@pytest.mark.parametrize("value", [-1, 70000, math.nan, math.inf])
def test_what_a_register_cannot_hold_is_refused(value):
    with pytest.raises(Refusal, match="cannot hold"):
        encode(Tag(holding=0, type="uint16"), PLC, value)
