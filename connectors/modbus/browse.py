"""A range of registers, decoded each plausible way. It never writes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...config.schema import Connection, NumberType, Tag
from ...config.schema.tags import ModbusTable
from ...tuning.errors import InputError
from ..base import Quality
from .advice import ORDERS
from .codec import decode, width
from .connector import ModbusConnector

MOST_ROWS = 2000
_WIDE_TYPES: tuple[NumberType, ...] = ("float32", "int32", "float64")
# Registers taken in the wrong order mostly give numbers far outside these.
_SMALLEST, _LARGEST = 1e-4, 1e7


@dataclass(frozen=True)
class Decoding:
    """A tag, as a site file would give it, and what it reads."""

    tag: Tag
    value: float


@dataclass(frozen=True)
class Row:
    """One register or bit. Where the device has none, `raw` is None and `problem` says why."""

    offset: int  # counted from zero
    raw: int | None
    decodings: tuple[Decoding, ...] = ()  # of the numbers that could start here
    problem: str = ""


async def browse(connection: Connection, table: ModbusTable, first: int, count: int) -> list[Row]:
    """A row for each of `count` offsets from `first`. Raises LinkDown or InputError."""
    if not 1 <= count <= MOST_ROWS or not 0 <= first <= 65536 - count:
        raise InputError(
            f"Cannot browse {count} from offset {first}. Ask for 1 to {MOST_ROWS}, "
            "between offsets 0 and 65535."
        )
    keys = {} if table in ("coil", "discrete") else {"type": "uint16"}
    tags = [Tag.model_validate({table: first + k, **keys}) for k in range(count)]
    connector = ModbusConnector(connection.model_copy(update={"byte_order": "big"}))
    try:
        readings = await connector.read(tags)
    finally:
        await connector.close()
    raws = [int(one.value) if one.quality is Quality.GOOD else None for one in readings]
    return [
        Row(first + k, raws[k], tuple(_decodings(tag, connection, raws[k : k + 4])), one.problem)
        for k, (tag, one) in enumerate(zip(tags, readings, strict=True))
    ]


def _decodings(tag: Tag, connection: Connection, raws: Sequence[int | None]) -> Iterator[Decoding]:
    if raws[0] is None:
        return
    yield Decoding(tag.model_copy(update={"byte_order": "big"}) if tag.type else tag, raws[0])
    if tag.type is None:
        return
    if raws[0] >= 0x8000:
        signed = tag.model_copy(update={"type": "int16", "byte_order": "big"})
        yield Decoding(signed, decode(signed, connection, [raws[0]]))
    seen = set(raws)  # a small number in 32 bits says no more than its one register does
    for kind in _WIDE_TYPES:
        for words, bytes_ in ORDERS:
            wide = tag.model_copy(update={"type": kind, "word_order": words, "byte_order": bytes_})
            registers = [raw for raw in raws[: width(wide)] if raw is not None]
            if len(registers) == width(wide):
                value = decode(wide, connection, registers)
                if _SMALLEST <= abs(value) <= _LARGEST and (kind != "int32" or value not in seen):
                    yield Decoding(wide, value)
