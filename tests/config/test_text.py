"""Text reads the same however an editor saved it."""

import pytest

from loopwright.config.text import decode_text
from loopwright.tuning.errors import InputError


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_usual_encoding_gives_the_same_text(encoding):
    assert decode_text('unit = "°C"\r\n'.encode(encoding)) == 'unit = "°C"\n'


def test_a_byte_order_mark_outranks_the_stated_encoding():
    assert decode_text("°C".encode("utf-16"), "cp1251") == "°C"


def test_text_that_is_not_in_the_stated_encoding_is_refused():
    with pytest.raises(InputError, match="not utf-8 text"):
        decode_text(b"\xb0C", "utf-8")
