"""An asyncua server on loopback whose requests a test can watch, hold and refuse."""

import asyncio
import socket

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_session import InternalSession
from cryptography.hazmat.primitives import serialization

from loopwright.config.schema import Connection, Tag
from loopwright.connectors.opcua.certificates import own_identity, own_path
from loopwright.connectors.protocols import make_connector
from support.closing import closing

NAMESPACE = "urn:test:plc"
POLICIES = [
    ua.SecurityPolicyType.NoSecurity,
    ua.SecurityPolicyType.Basic256Sha256_Sign,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


def tag(name, **keys):
    return Tag(node=f"nsu={NAMESPACE};s={name}", **keys)


class Plc:
    """It runs only during `run`, on the event loop of the test's scenario."""

    def __init__(self, folder):
        self.folder, self.certificate = folder, own_path(folder / "server")
        self.runner = asyncio.Runner()
        self.logins, self.reads, self.writes = [], [], []
        self.before = None  # awaited with each read or write of our nodes
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.url = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.runner.run(self._start())

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.logins.append((username, password))
        return User(role=UserRole.User)

    async def _start(self):
        self.server = server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy(POLICIES)
        key = own_identity(self.folder / "server").key
        der = serialization.Encoding.DER, serialization.PrivateFormat.PKCS8
        await server.load_certificate(self.certificate)
        await server.load_private_key(key.private_bytes(*der, serialization.NoEncryption()))
        self.index = await server.register_namespace(NAMESPACE)
        create = server.iserver.create_session
        server.iserver.create_session = lambda *a, **k: self._watched(create(*a, **k))
        await server.start()

    def _watched(self, session):
        def watch(service, log, items_of):
            async def call(params):
                if (items := items_of(params))[0].NodeId.NamespaceIndex:
                    log.append(items)
                    if self.before:
                        await self.before(items)
                return await service(session, params)

            return call

        session.read = watch(InternalSession.read, self.reads, lambda ask: ask.NodesToRead)
        session.write = watch(InternalSession.write, self.writes, lambda ask: ask.NodesToWrite)
        return session

    async def add(self, name, value, kind="Double", status="Good", parent=None):
        variant = ua.Variant(value, ua.VariantType[kind])
        parent = parent or self.server.nodes.objects
        node = await parent.add_variable(ua.NodeId(name, self.index), name, variant)
        await node.set_writable()
        stored = self.server.iserver.aspace[node.nodeid].attributes[ua.AttributeIds.Value]
        stored.value = ua.DataValue(variant, ua.StatusCode(getattr(ua.StatusCodes, status)))
        return node

    def hang_up(self):
        for client in list(self.server.bserver.clients):
            client.transport.abort()

    def connection(self, **keys):
        usual = {"url": self.url, "security": "none", "writable": True, "timeout": 10}
        return Connection(**usual | keys)

    def run(self, scenario, **keys):
        """The result of `scenario(connector)`, which must leave no task behind."""

        async def main():
            async with closing(make_connector(self.connection(**keys), self.folder)) as connector:
                result = await scenario(connector)
            tasks = [task.get_coro().__qualname__ for task in asyncio.all_tasks()]
            assert not [name for name in tasks if name.startswith(("Session", "Client", "OpcUa"))]
            return result

        for log in (self.logins, self.reads, self.writes):
            log.clear()
        try:
            return self.runner.run(main())
        finally:
            self.before = None

    def stop(self):
        self.runner.run(self.server.stop())
        self.runner.close()
