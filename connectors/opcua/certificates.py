"""Our own certificate, and whether to trust the server's. This reads files and makes keys."""

import contextlib
import ipaddress
import json
import os
import socket
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from filelock import FileLock

from ...config.schema import Connection
from ...tuning.errors import InputError

_LIFETIME = timedelta(days=5 * 365)
_WARNING = timedelta(days=60)
_DER = serialization.Encoding.DER


@dataclass(frozen=True)
class Identity:
    """Who we are to a server."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    uri: str


def own_path(state_dir: Path) -> Path:
    return state_dir / "certificates" / "loopwright.der"


def fingerprint(certificate: x509.Certificate) -> str:
    """The SHA-1 thumbprint, which is what OPC UA servers show."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def own_identity(state_dir: Path) -> Identity:
    """Our certificate, made on first use. It is never replaced: the plant has trusted it."""
    path = own_path(state_dir)
    key_path = path.with_name("loopwright-key.pem")
    renew = f"Delete {path} to have a new one made, then have the server trust that."
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                _create(path, key_path)
        certificate = _load(path)[0]
        key = serialization.load_pem_private_key(key_path.read_bytes(), None)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Our certificate and key in {path.parent} cannot be used: {error}. "
            f"Check the folder's permissions. Or: {renew}"
        ) from None
    uris = _names(certificate).get_values_for_type(x509.UniformResourceIdentifier)
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"{key_path} is not the RSA key of our certificate. {renew}")
    if not uris:
        raise InputError(f"Our certificate names no application URI. {renew}")
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise InputError(f"Our certificate {_ending(certificate)}. {renew}")
    return Identity(certificate, key, uris[0])


def check_server(connection: Connection, state_dir: Path, chain: bytes | None) -> x509.Certificate:
    """The server's certificate, if the site file trusts it. If not, it is saved for a look."""
    try:
        # A chain starts with the server's own certificate, whose length is in bytes 2 and 3.
        data = chain or b""
        shown = x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4])])
    except ValueError:
        raise InputError(
            f"{connection.url} shows no usable certificate. Give the server one."
        ) from None
    if pinned := connection.server_certificate:
        if shown == _read("server_certificate", pinned)[0]:
            return shown
        cause = f"is not the one in {pinned}: it was renewed, or this is another server"
    elif folder := connection.trusted_certificates:
        if not (cause := _why_untrusted(shown, folder, connection.host_and_port[0])):
            return shown
    else:
        cause = "is not trusted yet"
    saved = _save(shown, state_dir)
    line = f"server_certificate = {json.dumps(saved.as_posix(), ensure_ascii=False)}"
    trust = (
        f"copy it into {connection.trusted_certificates}."
        if connection.trusted_certificates
        else f"put this line in the connection's table in the site file:\n{line}"
    )
    raise InputError(
        f"The certificate of {connection.url} {cause}. It is saved as {saved}, and its SHA-1 "
        f"fingerprint is {fingerprint(shown)}. If the server's own tool shows the same, {trust}"
    )


def expiry_notices(connection: Connection, state_dir: Path) -> list[str]:
    """Sentences on our certificate and the pinned one, when they are near their end."""
    own = own_path(state_dir) if connection.security != "none" else None
    notices = []
    for path, whose, advice in (
        (own, "Our", "Delete it to have a new one made, then have the server trust that."),
        (connection.server_certificate, "The server's", "Pin the new one when it is renewed."),
    ):
        with contextlib.suppress(OSError, ValueError):  # connecting reports these
            if path and (one := _load(path)[0]).not_valid_after_utc < datetime.now(UTC) + _WARNING:
                notices.append(f"{whose} certificate {path} {_ending(one)}. {advice}")
    return notices


def _ending(certificate: x509.Certificate) -> str:
    end = certificate.not_valid_after_utc
    return f"{'expired' if end < datetime.now(UTC) else 'expires'} on {end:%Y-%m-%d}"


def _why_untrusted(shown: x509.Certificate, folder: Path, host: str) -> str:
    """Empty if the folder holds the certificate, or an authority that vouches for it."""
    if not folder.is_dir():
        raise InputError(f"trusted_certificates: there is no folder {folder}. Create it.")
    files = [path for path in sorted(folder.iterdir()) if path.is_file()]
    kept = [path for path in files if path.suffix.lower() in (".der", ".pem", ".crt", ".cer")]
    trusted = [one for path in kept for one in _read("trusted_certificates", path)]
    if any(_revokes(path, shown) for path in files if path.suffix.lower() == ".crl"):
        return "has been revoked"
    if shown in trusted:
        return ""
    issuers = [one for one in trusted if _issued(one, shown)]
    if not issuers:
        return f"is not in {folder}, nor issued by an authority that is"
    if not _in_date(shown) or not any(map(_in_date, issuers)):
        return "is out of date, or its authority's is"
    names = _names(shown)
    hosts = [name.lower() for name in names.get_values_for_type(x509.DNSName)]
    with contextlib.suppress(ValueError):
        if ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress):
            return ""
    return "" if host in hosts else f"was not issued for the host {host}"


def _in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return False


def _revokes(path: Path, certificate: x509.Certificate) -> bool:
    try:
        data = path.read_bytes()
        revoked = (x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl)(
            data
        )
    except (OSError, ValueError):
        raise InputError(f"{path} is not a revocation list. Replace or remove it.") from None
    entry = revoked.get_revoked_certificate_by_serial_number(certificate.serial_number)
    return revoked.issuer == certificate.issuer and entry is not None


def _names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return x509.SubjectAlternativeName([])


def _load(path: Path) -> list[x509.Certificate]:
    data = path.read_bytes()
    if b"-----BEGIN" in data:
        return x509.load_pem_x509_certificates(data)
    return [x509.load_der_x509_certificate(data)]


def _read(key: str, path: Path) -> list[x509.Certificate]:
    try:
        return _load(path)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError(f"{key}: {path} is not a certificate. Give a DER or PEM file.") from None


def _save(certificate: x509.Certificate, state_dir: Path) -> Path:
    """Named by a digest of its content, so that another can never replace one that is pinned."""
    digest = certificate.fingerprint(hashes.SHA256()).hex()[:32]
    path = own_path(state_dir).with_name(f"server-{digest}.der").absolute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(certificate.public_bytes(_DER))
    except OSError as error:
        raise InputError(
            f"The server's certificate is not trusted, and cannot be saved as {path}: "
            f"{error.strerror}. Check state_dir."
        ) from None
    return path


def _create(path: Path, key_path: Path) -> None:
    """An application instance certificate, as in OPC 10000-6, section 6.2.2."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"Loopwright@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Loopwright"),
        ]
    )
    names = [x509.UniformResourceIdentifier(f"urn:{host}:loopwright"), x509.DNSName(host)]
    usage = x509.KeyUsage(
        digital_signature=True, content_commitment=True, key_encipherment=True,
        data_encipherment=True, key_cert_sign=True, key_agreement=False, crl_sign=False,
        encipher_only=False, decipher_only=False,
    )  # fmt: skip
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    public, now = key.public_key(), datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))  # a controller's clock is often behind
        .not_valid_after(now + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    key_path.unlink(missing_ok=True)
    with open(key_path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(secret)
    draft = path.with_suffix(".new")  # the certificate comes last and whole, or not at all
    draft.write_bytes(certificate.public_bytes(_DER))
    draft.replace(path)
