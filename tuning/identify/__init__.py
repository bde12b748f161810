"""Identification: from a record of a process to a model, and how far that can be trusted."""

from .audit import ControllerAudit, audit_controller
from .matrix import fit_matrix
from .options import FitOptions
from .result import Estimate, Finding, Fit, MatrixFit
from .single import fit
from .steps import Step, Stretch, find_steps, find_stretches
from .structures import STRUCTURES

__all__ = [
    "STRUCTURES",
    "ControllerAudit",
    "Estimate",
    "Finding",
    "Fit",
    "FitOptions",
    "MatrixFit",
    "Step",
    "Stretch",
    "audit_controller",
    "find_steps",
    "find_stretches",
    "fit",
    "fit_matrix",
]
