"""Tuning rules, each giving the numbers that its source gives."""

from .knobs import Knobs, RuleResult
from .table import RULES, Rule, apply_rule

__all__ = ["RULES", "Knobs", "Rule", "RuleResult", "apply_rule"]
