"""Where simulators listen."""

import socket

HOST = "127.0.0.1"


def free_port(wanted: int = 0) -> int:
    """`wanted` or, for 0, any port that is free now. Raises OSError if it is taken."""
    with socket.create_server((HOST, wanted)) as probe:
        return int(probe.getsockname()[1])
