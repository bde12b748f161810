"""From a model to settings that can be defended: requirements, comparison, maps and trade-offs."""

from .candidate import Candidate, judge
from .comparison import Comparison, recommend
from .derivation import DerivedRule, Goal, derive_rule, least_iae
from .maps import ResponseGrid, TuningMap, response_grid, tuning_map
from .pareto import ParetoFront, ParetoPoint, pareto_front
from .requirements import Requirements
from .schedule import GainSchedule, OperatingPoint, gain_schedule, robust_settings

__all__ = [
    "Candidate",
    "Comparison",
    "DerivedRule",
    "GainSchedule",
    "Goal",
    "OperatingPoint",
    "ParetoFront",
    "ParetoPoint",
    "Requirements",
    "ResponseGrid",
    "TuningMap",
    "derive_rule",
    "gain_schedule",
    "judge",
    "least_iae",
    "pareto_front",
    "recommend",
    "response_grid",
    "robust_settings",
    "tuning_map",
]
