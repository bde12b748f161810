"""Judging settings on a model, always with exact dead time."""

from ..models.sweep import Process, UltimatePoint, ultimate_point
from .evaluation import Evaluation, StepMetrics, evaluate
from .loop import peak_sensitivities, peak_sensitivity
from .margins import Margins, margins
from .simulation import Response, simulate

__all__ = [
    "Evaluation",
    "Margins",
    "Process",
    "Response",
    "StepMetrics",
    "UltimatePoint",
    "evaluate",
    "margins",
    "peak_sensitivities",
    "peak_sensitivity",
    "simulate",
    "ultimate_point",
]
