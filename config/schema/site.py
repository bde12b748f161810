"""The whole site file."""

from pathlib import Path

from pydantic import Field

from .connection import Connection
from .group import Group
from .loop import Loop
from .service import Schedule, ServiceOptions
from .values import Table


class Site(Table):
    """A plant area: its connections, loops and groups."""

    state_dir: Path = Path("state")
    """The folder for the journal and recordings, relative to the site file."""
    connections: dict[str, Connection]
    """The servers and serial lines, each under a heading such as [connections.plc]."""
    loops: dict[str, Loop]
    """The PID blocks, each under a heading such as [loops.TIC101]."""
    groups: dict[str, Group] = Field(default_factory=dict)
    """Loops that interact, each group under a heading such as [groups.column]."""
    service: ServiceOptions = ServiceOptions()
    """How `loopwright serve` runs, under the heading [service]."""
    schedules: tuple[Schedule, ...] = ()
    """Standing consents to test, each under a heading [[schedules]]."""
