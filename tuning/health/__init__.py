"""The health of a loop, judged from routine operating data."""

from .diagnosis import diagnose
from .health import Health
from .plantwide import shared_oscillations

__all__ = ["Health", "diagnose", "shared_oscillations"]
