"""What a fit returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..models import Floats, Plant, PlantMatrix
from .joint import Row


@dataclass(frozen=True)
class Finding:
    """Something the user should know about a record, as a stable `code` and a plain sentence.

    A finding that `spoils` the model is a warning offline, and a refusal on a live loop.
    """

    code: str
    message: str
    spoils: bool = False

    def __post_init__(self) -> None:
        # A comparison of NumPy numbers gives NumPy's own bool, which JSON does not take.
        object.__setattr__(self, "spoils", bool(self.spoils))


@dataclass(frozen=True)
class Estimate:
    """A parameter with its 95 % interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Bend:
    """The `input` at which the gain changes, and the gains each side as factors on the model's."""

    input: float
    below: float
    above: float


@dataclass(frozen=True)
class Fit:
    """A model of one PV from one output, with how far it can be trusted.

    `models` are the others that the data allow. `fitted` is the model run freely over every row,
    from its fitted start and drift; `rmse` is its error and `noise` the standard deviation of the
    measurement noise, all in PV units. An upset or a valve's play that `findings` name is part of
    that run. `order` is the structure's n.
    """

    plant: Plant
    structure: str
    parameters: Mapping[str, Estimate]
    models: tuple[Plant, ...] = field(repr=False)
    rmse: float
    noise: float
    findings: tuple[Finding, ...]
    fitted: Floats = field(repr=False, compare=False)
    order: int = 1
    bend: Bend | None = None

    @property
    def spoiled(self) -> bool:
        """Whether tuning from this model would be unsafe or meaningless."""
        return any(finding.spoils for finding in self.findings)

    def gain_in_percent(self, pv_span: float, out_span: float) -> Estimate:
        """The gain in percent of PV span per percent of output span (Andersson 2000, sec. 5.6)."""
        if not (0 < pv_span < math.inf and 0 < out_span < math.inf):
            raise InputError(f"The spans are {pv_span:g} and {out_span:g}. Give positive numbers.")
        gain, ratio = self.parameters["gain"], out_span / pv_span
        return Estimate(gain.value * ratio, gain.low * ratio, gain.high * ratio)

    def to_dict(self) -> dict[str, Any]:
        """The model file's content: everything but the fitted curve."""
        return {
            "plant": self.plant.to_dict(),
            "structure": self.structure,
            "order": self.order,
            "parameters": {name: vars(estimate) for name, estimate in self.parameters.items()},
            "models": [model.to_dict() for model in self.models],
            "rmse": self.rmse,
            "noise": self.noise,
            "warnings": [vars(finding) for finding in self.findings],
        } | ({"bend": vars(self.bend)} if self.bend else {})


@dataclass(frozen=True)
class MatrixFit:
    """A model of several PVs from several outputs.

    Rows of `plant` are PVs and columns are inputs; an element is zero where no response is seen,
    and its entry in `structures` is then None. `models` are other matrices that the data allow.
    `rmse` and `noise` have one value for each PV, and `fitted` one column.
    """

    plant: PlantMatrix
    structures: tuple[tuple[str | None, ...], ...]
    models: tuple[PlantMatrix, ...] = field(repr=False)
    rmse: tuple[float, ...]
    noise: tuple[float, ...]
    findings: tuple[Finding, ...]
    fitted: Floats = field(repr=False, compare=False)
    _searched: tuple[Row, ...] = field(default=(), repr=False, compare=False)

    @property
    def spoiled(self) -> bool:
        """Whether tuning from this model would be unsafe or meaningless."""
        return any(finding.spoils for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        """The model file's content: everything but the fitted curves."""

        def rows(matrix: PlantMatrix) -> list[list[dict[str, Any]]]:
            return [[element.to_dict() for element in row] for row in matrix]

        return {
            "plant": rows(self.plant),
            "structures": [list(row) for row in self.structures],
            "models": [rows(model) for model in self.models],
            "rmse": list(self.rmse),
            "noise": list(self.noise),
            "warnings": [vars(finding) for finding in self.findings],
        }
