import dataclasses
import shutil
import tomllib

import pytest
from asyncua import ua

from loopwright.connectors.base import LinkDown
from loopwright.connectors.opcua.certificates import fingerprint, own_identity, own_path
from loopwright.tuning.errors import InputError
from support.opcua_server import tag

PASSWORD = "pässword 1"


def read(server, **keys):
    return server.run(lambda plc: plc.read([tag("n2")]), **keys)[0].value


@pytest.fixture
def user(monkeypatch):
    monkeypatch.setenv("PLC_USER", "ops")
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    return {"username_env": "PLC_USER", "password_env": "PLC_PASSWORD"}


@pytest.mark.parametrize("security", ["encrypt", "sign", "none"])
def test_no_password_goes_to_an_unknown_server_until_it_is_pinned(server, security, user):
    with pytest.raises(InputError, match="not trusted yet") as error:
        read(server, security=security, **user)
    assert fingerprint(own_identity(server.folder / "server").certificate) in str(error.value)
    assert not server.logins
    pin = tomllib.loads(str(error.value).splitlines()[-1])
    assert read(server, security=security, **user, **pin) == 2
    assert server.logins == [("ops", PASSWORD)]


def test_another_certificate_than_the_pinned_one_is_refused(server):
    own_identity(server.folder)
    with pytest.raises(InputError, match="renewed, or this is another server"):
        read(server, security="encrypt", server_certificate=own_path(server.folder))


def test_an_empty_folder_trusts_nobody(server, tmp_path):
    with pytest.raises(InputError, match="copy it into"):
        read(server, security="encrypt", trusted_certificates=tmp_path)
    shutil.copy(server.certificate, tmp_path)
    assert read(server, security="encrypt", trusted_certificates=tmp_path) == 2


def test_a_password_is_never_sent_in_clear(server, user, monkeypatch):
    plain = [ua.UserTokenPolicy("plain", ua.UserTokenType.UserName)]
    endpoints = server.server.iserver.endpoints
    careless = [dataclasses.replace(one, UserIdentityTokens=plain) for one in endpoints]
    monkeypatch.setattr(server.server.iserver, "endpoints", careless)
    with pytest.raises(InputError, match="unencrypted, so it was not sent"):
        read(server, server_certificate=server.certificate, **user)
    assert not server.logins


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_reads_the_same_however_it_was_saved(server, encoding, tmp_path, caplog):
    path = tmp_path / "password.txt"
    path.write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    caplog.set_level(1)
    read(server, server_certificate=server.certificate, username="ops", password_file=path)
    assert server.logins == [("ops", PASSWORD)]
    assert "ssword 1" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"username": "ops", "password_env": "NO_SUCH_NAME"}, "NO_SUCH_NAME is not set"),
        ({"username": "ops", "password_env": "hunter2!"}, "variable that it names is not set"),
        ({"username": "ops", "password_file": "absent.txt"}, "cannot read absent.txt"),
        ({"security": "encrypt", "server_certificate": "absent.der"}, "cannot read absent.der"),
        ({"security": "encrypt", "server_certificate": __file__}, "is not a certificate"),
        ({"security": "encrypt", "trusted_certificates": "absent"}, "no folder absent"),
    ],
)
def test_a_missing_secret_or_certificate_is_bad_input(server, keys, message):
    with pytest.raises(InputError, match=message):
        read(server, **keys)


def test_a_full_server_is_explained(server, monkeypatch):
    monkeypatch.setattr("asyncua.server.internal_session.InternalSession.max_connections", 0)
    with pytest.raises(LinkDown, match="no session to spare"):
        read(server)
