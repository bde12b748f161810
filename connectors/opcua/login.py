"""From a URL to an open session: security, trust and the user, with each failure explained."""

import asyncio
import contextlib
import os
from pathlib import Path
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies as policies
from asyncua.ua.uaerrors import UaStatusCodeError

from ...config.schema import Connection
from ...tuning.errors import InputError, LoopwrightError
from ..base import LinkDown
from ..common import silence, why_unreachable
from . import certificates

silence("asyncua")

_SESSION_SECONDS = 30  # how long the server keeps our slot if we vanish
_HANDSHAKE_SECONDS = 10  # a small controller takes seconds over its RSA arithmetic
_POLICIES = (  # the best first; the obsolete ones are never used
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODES = {
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


async def log_in(connection: Connection, state_dir: Path) -> Client:
    """A client with an active session and none of the library's watchdogs or retries."""
    username, password = _credentials(connection)
    client = _new_client(connection)
    securing = False
    try:
        await _greet(client, connection)
        await client.open_secure_channel()
        offered = await client.get_endpoints()
        endpoint = _choose(connection, offered)
        if connection.security != "none":
            await hang_up(client, connection.timeout)
            client = _new_client(connection)
            await asyncio.to_thread(_secure, client, connection, state_dir, endpoint)
            await _greet(client, connection)
            securing = True
            await client.open_secure_channel()
        await client.create_session()
        securing = False
        if username is not None:
            await asyncio.to_thread(_protect_password, client, connection, state_dir)
        await client.activate_session(username, password)
    except BaseException as error:
        await hang_up(client, connection.timeout)
        if isinstance(error, LoopwrightError) or not isinstance(error, Exception):
            raise
        cause = _explain(error, connection, state_dir, securing)
        raise LinkDown(f"Cannot connect to {connection.url}: {cause}") from None
    return client


async def hang_up(client: Client, patience: float) -> None:
    """Give the server its slot back if it still listens, and close the socket in any case."""
    protocol = client.uaclient.protocol
    try:
        with contextlib.suppress(Exception):
            async with asyncio.timeout(patience):
                await client.disconnect()
    finally:
        if protocol is not None and protocol.transport is not None:
            protocol.transport.abort()


def status_name(error: BaseException) -> str:
    """The OPC UA status behind an error, if there is one."""
    return ua.StatusCode(error.code).name if isinstance(error, UaStatusCodeError) else ""


def _new_client(connection: Connection) -> Client:
    parts = urlsplit(connection.url)
    if parts.port is None:
        parts = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{connection.host_and_port[1]}")
    client = Client(parts.geturl(), timeout=connection.timeout, auto_reconnect=False)
    client.name = client.description = "Loopwright"
    client.application_uri = client.product_uri = "urn:loopwright"
    client.session_timeout = 1000 * _SESSION_SECONDS
    client.uaclient.pre_request_hook = None
    return client


async def _greet(client: Client, connection: Connection) -> None:
    await client.connect_socket()
    await client.send_hello()
    if client.uaclient.protocol is not None:
        client.uaclient.protocol.timeout = max(connection.timeout, _HANDSHAKE_SECONDS)


def _choose(
    connection: Connection, offered: list[ua.EndpointDescription]
) -> ua.EndpointDescription:
    """The best endpoint with the security that was asked for. It never settles for less."""
    uris = [policy.URI for policy in (*_POLICIES, policies.SecurityPolicyNone)]
    usable = [
        one
        for uri in uris
        for one in offered
        if one.SecurityPolicyUri == uri and (one.EndpointUrl or "").startswith("opc.tcp")
    ]
    for endpoint in usable:
        if endpoint.SecurityMode == _MODES[connection.security]:
            return endpoint
    modes = {endpoint.SecurityMode for endpoint in usable}
    others = " or ".join(f'security = "{name}"' for name, mode in _MODES.items() if mode in modes)
    raise InputError(
        f'{connection.url} does not offer security = "{connection.security}" with a current '
        "policy (Basic256Sha256 or newer). Switch that on in the server"
        + (f", or set {others}." if others else ".")
    )


def _secure(
    client: Client, connection: Connection, state_dir: Path, endpoint: ua.EndpointDescription
) -> None:
    own = certificates.own_identity(state_dir)
    server = certificates.check_server(connection, state_dir, endpoint.ServerCertificate)
    policy = next(one for one in _POLICIES if endpoint.SecurityPolicyUri == one.URI)
    client.application_uri = own.uri
    security = policy(server, own.certificate, own.key, endpoint.SecurityMode)
    client.security_policy = security  # type: ignore[assignment]
    client.uaclient.set_security(security)


def _protect_password(client: Client, connection: Connection, state_dir: Path) -> None:
    """A password travels only encrypted, and only to a server that we trust."""
    if connection.security == "encrypt":
        return
    token = client.server_policy(ua.UserTokenType.UserName)
    if token.SecurityPolicyUri == policies.SecurityPolicyNone.URI:
        raise InputError(
            f"{connection.url} would take the password unencrypted, so it was not sent. "
            'Set security = "encrypt".'
        )
    certificates.check_server(connection, state_dir, client.security_policy.peer_certificate)


def _credentials(connection: Connection) -> tuple[str | None, str | None]:
    username = connection.username
    if connection.username_env is not None:
        username = _from_environment("username_env", connection.username_env)
    if connection.password_env is not None:
        return username, _from_environment("password_env", connection.password_env)
    if (path := connection.password_file) is None:
        return username, None
    try:
        data = path.read_bytes()
        wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")  # as Windows PowerShell saves it
        password = data.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(
            f"password_file: cannot read {path}: {error.strerror}. Put the password in that file."
        ) from None
    except UnicodeError:
        raise InputError(f"password_file: {path} is not UTF-8 text. Save it as that.") from None
    if not password:
        raise InputError(f"password_file: {path} is empty. Put the password in it.")
    return username, password


def _from_environment(key: str, name: str) -> str:
    if value := os.environ.get(name):
        return value
    # People put the secret itself here by mistake, so only what looks like a name is shown.
    variable = name if name.isidentifier() and name.isupper() else "that it names"
    raise InputError(f"{key}: the environment variable {variable} is not set. Set it.")


def _explain(error: Exception, connection: Connection, state_dir: Path, securing: bool) -> str:
    status = status_name(error)
    if status in ("BadTooManySessions", "BadMaxConnectionsReached"):
        return "the server has no session to spare. Close another client, or wait a minute."
    if status in _LOGIN_REFUSED:
        if connection.username is None and connection.username_env is None:
            return f"the server wants a login ({status}). Give username and password_env."
        return f"the server refused the login ({status}). Check the user's name and password."
    if status in ("BadCertificateTimeInvalid", "BadCertificateIssuerTimeInvalid"):
        return f"by the server's clock our certificate is out of date ({status}). Check the clocks."
    if securing and not isinstance(error, TimeoutError):
        # Servers say this in many ways, and some just hang up.
        return (
            f"the server broke off ({status or 'no reason given'}), most likely because it does "
            f"not trust our certificate yet. Add {certificates.own_path(state_dir)} to its "
            "trusted certificates, or accept Loopwright in its list of rejected ones."
        )
    if status:
        return f"the server answered {status}. Look in the server's log."
    if isinstance(error, OSError) and (error.errno or isinstance(error, TimeoutError)):
        return why_unreachable(error)
    return "no OPC UA server answered there. Check the port, and that the server is running."
