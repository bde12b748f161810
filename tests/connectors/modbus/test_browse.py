import asyncio

import pytest

from loopwright.connectors.modbus.browse import browse
from loopwright.tuning.errors import InputError
from support.modbus_device import Device


def rows_of(device, first, count):
    async def scenario():
        async with device.serving() as connection:
            return await browse(connection, "holding", first, count)

    return asyncio.run(scenario())


def test_each_register_comes_with_the_numbers_that_could_start_there():
    device = Device({10: 0xCCCD, 11: 0x4144, 13: 0xFFFE})
    rows = rows_of(device, 10, 4)
    assert [row.raw for row in rows] == [0xCCCD, 0x4144, None, 0xFFFE]
    wide, swapped = [one for one in rows[0].decodings if one.tag.type == "float32"]
    assert swapped.value == pytest.approx(775.2, abs=0.1)  # the two other orders give nonsense
    assert (wide.tag.holding, wide.tag.word_order, wide.tag.byte_order) == (10, "little", "big")
    assert wide.value == pytest.approx(12.3)
    assert "has no holding 12" in rows[2].problem
    assert [one.value for one in rows[3].decodings] == [65534, -2]
    assert {request[1] for request in device.requests} == {3}


@pytest.mark.parametrize(("first", "count"), [(0, 0), (0, 2001), (-1, 5), (65535, 2)])
def test_a_range_that_cannot_be_browsed_is_refused(first, count):
    with pytest.raises(InputError, match="Cannot browse"):
        rows_of(Device({}), first, count)
