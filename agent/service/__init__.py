"""The headless service: it polls, keeps history, judges health, and runs tests and probations."""

from .service import Service
from .status import Activity, LoopStatus, Outcome, Trend
from .worker import service_clock

__all__ = ["Activity", "LoopStatus", "Outcome", "Service", "Trend", "service_clock"]
