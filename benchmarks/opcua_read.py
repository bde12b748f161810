"""The cost of polling 2,000 loops over OPC UA, beside asyncua's own read of the same nodes.

Usage: python benchmarks/opcua_read.py. The server runs in another process, on loopback.
"""

import asyncio
import multiprocessing
import socket
import statistics
import tempfile
import time
from pathlib import Path

from asyncua import Server, ua
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from loopwright.config.schema import Connection, Tag
from loopwright.connectors.opcua.certificates import own_identity, own_path
from loopwright.connectors.opcua.encoding import parse_node
from loopwright.connectors.opcua.session import Session
from loopwright.connectors.protocols import make_connector

NAMESPACE, ROUNDS = "urn:benchmark", 10
NAMES = [f"Area.TIC{loop}.{role}" for loop in range(2000) for role in ("PV", "SP", "OUT", "MODE")]


async def serve(url, folder, ready):
    server = Server()
    await server.init()
    server.set_endpoint(url)
    key = own_identity(folder).key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    await server.load_certificate(own_path(folder))
    await server.load_private_key(key)
    index = await server.register_namespace(NAMESPACE)
    for count, name in enumerate(NAMES):
        if count % 40 == 0:  # asyncua is slow to add to a crowded folder
            parent = await server.nodes.objects.add_folder(index, name)
        await parent.add_variable(ua.NodeId(name, index), name, count, ua.VariantType.Float)
    async with server:
        ready.set()
        await asyncio.Event().wait()


def run_server(*arguments):
    asyncio.run(serve(*arguments))


async def cpu_ms(read):
    """The median CPU time of a read after the first, which also connects and plans."""
    times = []
    for _ in range(1 + ROUNDS):
        start = time.process_time()
        values = await read()
        times.append(1000 * (time.process_time() - start))
        assert values == list(range(len(NAMES)))
    return statistics.median(times[1:])


async def measure(connection, folder):
    tags = [Tag(node=f"nsu={NAMESPACE};s={name}") for name in NAMES]
    connector = make_connector(connection, folder)
    session = await Session.open(connection, folder)
    nodes = [parse_node(tag.node, session.namespaces) for tag in tags]

    async def ours():
        return [reading.value for reading in await connector.read(tags, urgent=False)]

    async def theirs():
        return [one.Value.Value for one in await session.attributes(nodes, ua.AttributeIds.Value)]

    costs = await cpu_ms(ours), await cpu_ms(theirs)
    print(f"{connection.security:8} Loopwright {costs[0]:6.1f} ms   asyncua {costs[1]:6.1f} ms")
    await connector.close()
    await session.close()


def main():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        url = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
    with tempfile.TemporaryDirectory() as name:
        folder, ready = Path(name), multiprocessing.Event()
        server = multiprocessing.Process(target=run_server, args=(url, folder / "plc", ready))
        server.start()
        try:
            if not ready.wait(300):
                raise SystemExit("The server did not start.")
            print(f"Client CPU time for one read of {len(NAMES):,} nodes")
            keys = {"url": url, "timeout": 30, "server_certificate": own_path(folder / "plc")}
            for security in ("none", "encrypt"):
                asyncio.run(measure(Connection(security=security, **keys), folder))
        finally:
            server.kill()
            server.join()


if __name__ == "__main__":
    main()
