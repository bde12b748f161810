"""The mathematics: models, fitting, rules and evaluation. No I/O, clock or asyncio.

The main names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .design import (
        Requirements,
        derive_rule,
        gain_schedule,
        judge,
        pareto_front,
        recommend,
        tuning_map,
    )
    from .evaluate import simulate, ultimate_point
    from .models import Block, Plant, Settings
    from .models.exchange import from_control, to_control
    from .rules import Knobs, apply_rule

__all__ = [
    "Block",
    "Knobs",
    "Plant",
    "Requirements",
    "Settings",
    "apply_rule",
    "derive_rule",
    "from_control",
    "gain_schedule",
    "judge",
    "pareto_front",
    "recommend",
    "simulate",
    "to_control",
    "tuning_map",
    "ultimate_point",
]

# Searched in this order for each name above. The function `evaluate` cannot be among the names:
# its subpackage has that one.
_HOMES = (".models", ".models.exchange", ".evaluate", ".rules", ".design")

if not TYPE_CHECKING:

    def __getattr__(name):
        if name in __all__:
            for home in _HOMES:
                if hasattr(module := import_module(home, __name__), name):
                    return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
