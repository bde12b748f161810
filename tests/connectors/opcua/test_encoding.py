import uuid
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwright.connectors.opcua import encoding

NAMESPACES = ["http://opcfoundation.org/UA/", "urn:a;b%20c", "urn:plc"]
TIMES = st.sampled_from([None, datetime(2020, 1, 1, tzinfo=UTC)])
PICOSECONDS = st.sampled_from([None, 7])
VARIANTS = st.one_of(
    st.builds(
        ua.Variant, st.integers(0, 1), st.sampled_from([ua.VariantType(k) for k in range(1, 12)])
    ),
    st.builds(ua.Variant, st.integers(-(2**15), -1), st.just(ua.VariantType.Int16)),
    st.builds(ua.Variant, st.floats(allow_nan=False)),
    st.sampled_from([ua.Variant(), ua.Variant("text"), ua.Variant([1.0, 2.0])]),
)
STATUSES = st.sampled_from([None, ua.StatusCode(), ua.StatusCode(ua.StatusCodes.BadSensorFailure)])
VALUES = st.builds(ua.DataValue, VARIANTS, STATUSES, TIMES, TIMES, PICOSECONDS, PICOSECONDS)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(VALUES, max_size=6))
def test_the_lean_decoder_reads_what_the_library_writes(values):
    data = len(values).to_bytes(4, "little") + b"".join(map(struct_to_binary, values))
    for value, (status, kind, number) in zip(values, encoding.read_results(data), strict=True):
        assert status == (value.StatusCode.value if value.StatusCode else 0)
        if isinstance(value.Value.Value, int | float):
            assert (kind, number) == (value.Value.VariantType.value, value.Value.Value)
        else:
            assert not kind and not isinstance(number, int | float)


@pytest.mark.parametrize("index", [0, 1, 2])
@pytest.mark.parametrize("name", [5, 70000, '"DB1"."a;b=c"', uuid.UUID(int=9), b"\x00\xff"])
def test_a_node_id_survives_being_written_down_and_requested(index, name):
    text = encoding.node_text(ua.NodeId(name, index), NAMESPACES)
    assert text.startswith("nsu=") == bool(index)
    data = encoding.read_parameters([encoding.read_item(encoding.parse_node(text, NAMESPACES))])
    request = struct_from_binary(ua.ReadParameters, Buffer(data))
    assert request.NodesToRead == [ua.ReadValueId(ua.NodeId(name, index), ua.AttributeIds.Value)]
    assert request.MaxAge == 0


def test_a_write_holds_the_value_and_no_status_or_time():
    data = encoding.write_parameters(ua.NodeId(5, 2), ua.Variant(7, ua.VariantType.Int16))
    only_a_value, int16 = 1, 4
    assert data.endswith(b"\xff" * 4 + bytes([only_a_value, int16, 7, 0]))
