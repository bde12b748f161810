"""Results as documents that strict JSON can spell."""

import math
from typing import Any


def json_safe(value: Any) -> Any:
    """The same at every depth, with lists for tuples and None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
