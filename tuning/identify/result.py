"""What a fit returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..models import Floats, Plant


@dataclass(frozen=True)
class Finding:
    """Something the user should know about a record, as a stable `code` and a plain sentence.

    A finding that `spoils` the model is a warning offline, and a refusal on a live loop.
    """

    code: str
    message: str
    spoils: bool = False


@dataclass(frozen=True)
class Estimate:
    """A parameter with its 95 % interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Fit:
    """A model of one PV from one output, with how far it can be trusted.

    `models` are the others that the data allow. `fitted` is the model run freely over every row,
    from its fitted start and drift; `rmse` is its error and `noise` the standard deviation of the
    measurement noise, all in PV units.
    """

    plant: Plant
    structure: str
    parameters: Mapping[str, Estimate]
    models: tuple[Plant, ...] = field(repr=False)
    rmse: float
    noise: float
    findings: tuple[Finding, ...]
    fitted: Floats = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The model file's content: everything but the fitted curve."""
        return {
            "plant": self.plant.to_dict(),
            "structure": self.structure,
            "parameters": {name: vars(estimate) for name, estimate in self.parameters.items()},
            "models": [model.to_dict() for model in self.models],
            "rmse": self.rmse,
            "noise": self.noise,
            "warnings": [vars(finding) for finding in self.findings],
        }
