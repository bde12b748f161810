"""The values that everything else passes around: plants, settings and PID blocks."""

from .plant import Complexes, Floats, Plant, PlantMatrix, matrix_from_rows
from .settings import Block, Settings

__all__ = ["Block", "Complexes", "Floats", "Plant", "PlantMatrix", "Settings", "matrix_from_rows"]
