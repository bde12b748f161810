"""The kinds of value that several tables share."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

TimeUnit = Literal["ms", "s", "min"]
Order = Literal["big", "little"]
SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DURATION = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*(ms|s|min|h|d)?")


class Table(BaseModel):
    """A table of the site file. An unknown key is a mistake, never ignored."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def parse_duration(value: object) -> object:
    """Turn "90 min" into seconds. A bare number is seconds already."""
    if not isinstance(value, str):
        return value
    match = DURATION.fullmatch(value.strip())
    if not match:
        raise ValueError('give seconds, or a number with ms, s, min, h or d, such as "90 min"')
    return float(match[1]) * SECONDS[match[2] or "s"]


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("give [low, high], with low below high")
    return pair


Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[
    float, Field(ge=0), BeforeValidator(parse_duration, json_schema_input_type=float | str)
]
Duration = Annotated[
    float, Field(gt=0), BeforeValidator(parse_duration, json_schema_input_type=float | str)
]
Limits = Annotated[tuple[float, float], AfterValidator(_ascending)]
