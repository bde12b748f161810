"""Heavy arithmetic in another process, where it cannot hold the interpreter from a guard."""

from ..clock import Clock


def service_clock() -> Clock:
    """Real time, with heavy work in a worker process. The Service that uses it ends the worker."""
    return Clock()
