"""Identification: from a record of a process to a model, and how far that can be trusted."""

from .options import FitOptions
from .result import Estimate, Finding, Fit
from .single import fit
from .structures import STRUCTURES

__all__ = ["STRUCTURES", "Estimate", "Finding", "Fit", "FitOptions", "fit"]
