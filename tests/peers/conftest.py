"""Servers that share no code with our libraries, each on loopback with a site file for it."""

import json
import os
import secrets
import shutil
import signal
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from loopwright.connectors.opcua.certificates import own_identity, own_path

HERE = Path(__file__).parent
SITE = """state_dir = "state"

[connections.plc]
{connection}
writable = true

[loops.TIC101]
connection = "plc"
sample_time = 0.05
pv_range = [0, 200]
out_range = [0, 100]
probation = 2

[loops.TIC101.tags]
{tags}

[loops.TIC101.controller]
form = "ideal"
proportional = "gain"
scaling = "engineering"
time_unit = "s"
action = "reverse"
modes = {{ manual = 4, auto = 8 }}

[loops.TIC101.guard]
pv_limits = [50, 110]
out_limits = [30, 60]
max_step = 8
max_duration = 60
max_gap = 10  # the machine may be busy
"""
MODBUS_TAGS = """pv = { address = 30001, type = "float32" }
sp = { holding = 0, type = "float32" }
out = { holding = 2, type = "float32" }
p = { holding = 4, type = "float32" }
i = { holding = 6, type = "uint16", scale = 0.01 }
mode = { address = 40008, type = "int16" }
permit = { coil = 0 }
override = { holding = 8, bit = 3 }"""


@dataclass(frozen=True)
class Peer:
    site: Path
    process: subprocess.Popen

    def changes(self):
        """The block's mode and settings after each change, as the server itself tells them."""
        lines = (self.site.parent / "server.log").read_text(encoding="utf-8").splitlines()
        return [json.loads(line) for line in lines if line.startswith('{"')]

    @contextmanager
    def stalled(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


def need(present, what):
    if not present:
        required = os.environ.get("LOOPWRIGHT_REQUIRE_PEERS") == "1"
        (pytest.fail if required else pytest.skip)(f"needs {what}; .ci/run installs it")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def running(command, log, ready, **options):
    """A process, once its log holds the text `ready`."""
    with log.open("w", encoding="utf-8") as file:
        process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT, **options)
    try:
        deadline = time.monotonic() + 120
        while ready not in (said := log.read_text(encoding="utf-8")):
            assert process.poll() is None and time.monotonic() < deadline, said
            time.sleep(0.02)
        yield process
    finally:
        process.kill()
        process.wait()


def write_site(folder, connection, tags):
    site = folder / "site.toml"
    site.write_text(SITE.format(connection=connection, tags=tags), encoding="utf-8")
    return site


@pytest.fixture(scope="session")
def node_opcua(tmp_path_factory):
    """Encrypted, with a login, 50 nodes a read, 5 sessions, and no times on writes."""
    source = HERE / "node-opcua"
    installed = shutil.which("node") and (source / "node_modules" / "node-opcua").is_dir()
    need(installed, "Node.js, and `npm install` in tests/peers/node-opcua")
    folder, port, password = tmp_path_factory.mktemp("node-opcua"), free_port(), secrets.token_hex()
    (folder / "password.txt").write_text(password, encoding="utf-8")
    own_identity(folder / "state")
    trusted = folder / "pki" / "trusted" / "certs"
    trusted.mkdir(parents=True)
    pem = ssl.DER_cert_to_PEM_cert(own_path(folder / "state").read_bytes())
    (trusted / "loopwright.pem").write_text(pem, encoding="utf-8")
    command = ["node", source / "server.js", str(port), folder]
    environment = os.environ | {"PEER_PASSWORD": password}
    with running(command, folder / "server.log", "ready\n", env=environment) as process:
        connection = f"""url = "opc.tcp://127.0.0.1:{port}"
timeout = 10
server_certificate = "pki/own/certs/certificate.pem"
username = "tuner"
password_file = "password.txt"
"""
        roles = ("pv", "sp", "out", "mode", "p", "i")
        tags = "\n".join(f'{role} = "nsu=urn:peer:plc;s=TIC101.{role}"' for role in roles)
        yield Peer(write_site(folder, connection, tags), process)


@pytest.fixture(scope="session")
def libmodbus_program(tmp_path_factory):
    installed = shutil.which("cc") and Path("/usr/include/modbus/modbus.h").exists()
    need(installed, "a C compiler and libmodbus-dev")
    program = tmp_path_factory.mktemp("build") / "server"
    source = HERE / "libmodbus" / "server.c"
    subprocess.run(["cc", "-Wall", "-o", program, source, "-lmodbus", "-lm"], check=True)
    return program


@contextmanager
def libmodbus(program, folder, scheme):
    port, theirs, ours = free_port(), folder / "theirs", folder / "ours"
    url, arguments = f"{scheme}://127.0.0.1:{port}", ["tcp", str(port)]
    with ExitStack() as stack:
        if scheme != "modbus":
            need(shutil.which("socat"), "socat")
            near, ready = f"tcp-listen:{port},bind=127.0.0.1,nodelay", "listening on"
            if scheme == "serial":
                url, near, ready = (
                    f"serial://{ours}",
                    f"pty,raw,echo=0,link={ours}",
                    "transfer loop",
                )
            socat = ["socat", "-d", "-d", f"pty,raw,echo=0,link={theirs}", near]
            stack.enter_context(running(socat, folder / "socat.log", ready))
            arguments = ["rtu", theirs]
        server = running([program, *arguments], folder / "server.log", "ready\n")
        process = stack.enter_context(server)
        connection = f'url = "{url}"\ntimeout = 10\ndevice_id = 7\nword_order = "little"'
        connection += "\nbaudrate = 115200" * (scheme == "serial")
        yield Peer(write_site(folder, connection, MODBUS_TAGS), process)


@pytest.fixture
def libmodbus_tcp(libmodbus_program, tmp_path):
    with libmodbus(libmodbus_program, tmp_path, "modbus") as peer:
        yield peer


@pytest.fixture
def libmodbus_rtu(libmodbus_program, tmp_path):
    """On a pair of pseudo-terminals."""
    with libmodbus(libmodbus_program, tmp_path, "serial") as peer:
        yield peer


@pytest.fixture
def libmodbus_gateway(libmodbus_program, tmp_path):
    """RTU behind a serial gateway that takes one connection."""
    with libmodbus(libmodbus_program, tmp_path, "modbus+rtu") as peer:
        yield peer
