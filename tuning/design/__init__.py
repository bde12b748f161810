"""From a model to settings that can be defended: requirements, comparison, maps and trade-offs."""

from .candidate import Candidate, judge
from .comparison import Comparison, recommend
from .requirements import Requirements

__all__ = ["Candidate", "Comparison", "Requirements", "judge", "recommend"]
