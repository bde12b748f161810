"""The console and its JSON API. Pages are rendered here; whatever acts goes through the API."""

from .app import create_app
from .server import Listener, run_console

__all__ = ["Listener", "create_app", "run_console"]
