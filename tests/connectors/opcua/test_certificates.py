import os
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from loopwright.config.schema import Connection
from loopwright.connectors.opcua import certificates
from loopwright.connectors.opcua.certificates import check_server, own_identity, own_path
from loopwright.connectors.protocols import make_connector
from loopwright.tuning.errors import InputError

SECURE = Connection(url="opc.tcp://plc:4840")
KEY, OTHER_KEY = (ec.derive_private_key(secret, ec.SECP256R1()) for secret in (12345, 54321))
NOW, DAY = datetime.now(UTC), timedelta(days=1)


def name(text):
    return x509.Name.from_rfc4514_string(f"CN={text}")


def issue(subject, *, signer=KEY, authority=False, days=100):
    return (
        x509.CertificateBuilder(name("site"), name(subject), KEY.public_key(), 77 + authority)
        .not_valid_before(NOW - 9 * DAY)
        .not_valid_after(NOW + days * DAY)
        .add_extension(x509.BasicConstraints(authority, None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(subject)]), critical=False)
        .sign(signer, hashes.SHA256())
    )


@pytest.fixture
def check(tmp_path):
    authority = issue("site", authority=True)
    (tmp_path / "site.pem").write_bytes(authority.public_bytes(Encoding.PEM))
    connection = Connection(url=SECURE.url, trusted_certificates=tmp_path)
    tail = authority.public_bytes(Encoding.DER)
    return lambda shown: check_server(connection, tmp_path, shown.public_bytes(Encoding.DER) + tail)


def test_our_certificate_is_made_once_with_a_private_key(tmp_path):
    assert own_identity(tmp_path).certificate == own_identity(tmp_path).certificate
    assert make_connector(SECURE, tmp_path).notices() == []
    key = own_path(tmp_path).with_name("loopwright-key.pem")
    assert os.name == "nt" or not key.stat().st_mode & 0o077
    key.unlink()
    with pytest.raises(InputError, match="Delete"):
        own_identity(tmp_path)


def test_our_certificate_is_warned_about_before_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates, "_LIFETIME", 30 * DAY)
    end = own_identity(tmp_path).certificate.not_valid_after_utc
    (notice,) = make_connector(SECURE, tmp_path).notices()
    assert f"expires on {end:%Y-%m-%d}" in notice


def test_an_expired_certificate_is_not_replaced_in_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates, "_LIFETIME", -DAY)
    with pytest.raises(InputError, match="expired on"):
        own_identity(tmp_path)
    monkeypatch.undo()
    with pytest.raises(InputError, match="expired on"):
        own_identity(tmp_path)
    own_path(tmp_path).unlink()
    assert own_identity(tmp_path).certificate.not_valid_after_utc > NOW + 365 * DAY


def test_a_trusted_authority_vouches_for_the_right_host(check):
    shown = issue("plc")
    assert check(shown) == shown


@pytest.mark.parametrize(
    ("shown", "cause"),
    [
        (issue("other"), "not issued for the host plc"),
        (issue("plc", signer=OTHER_KEY), "nor issued by an authority"),
        (issue("plc", days=-1), "out of date"),
    ],
)
def test_an_authority_does_not_vouch_for_just_any(check, shown, cause):
    with pytest.raises(InputError, match=cause):
        check(shown)


def test_a_trusted_server_is_no_authority(check, tmp_path):
    (tmp_path / "site.pem").write_bytes(issue("site").public_bytes(Encoding.PEM))
    with pytest.raises(InputError, match="nor issued by an authority"):
        check(issue("plc"))


def test_a_revoked_certificate_is_refused(check, tmp_path):
    shown = issue("plc")
    entry = x509.RevokedCertificateBuilder(shown.serial_number, NOW).build()
    builder = x509.CertificateRevocationListBuilder(name("site"), NOW, NOW + DAY, [], [entry])
    (tmp_path / "site.crl").write_bytes(
        builder.sign(KEY, hashes.SHA256()).public_bytes(Encoding.DER)
    )
    with pytest.raises(InputError, match="revoked"):
        check(shown)
