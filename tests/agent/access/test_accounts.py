import asyncio

import pytest

from loopwright.agent.access import Accounts, Denied, Sessions, Throttled, Unknown
from loopwright.agent.access.passwords import hash_password, is_password
from loopwright.agent.access.sessions import LIFETIME, MOST_SESSIONS
from loopwright.agent.access.throttle import LONGEST_WAIT, MEMORY, Throttle
from loopwright.agent.clock import VirtualClock
from loopwright.agent.journal import Journal
from loopwright.tuning.errors import InputError

PASSWORD = "a sticky valve"


@pytest.fixture
def accounts(tmp_path, monkeypatch):
    monkeypatch.setattr("loopwright.agent.access.passwords.COST", (16, 8, 1))
    with Journal(tmp_path, durable=False) as journal:
        yield Accounts(journal)


@pytest.fixture
def clock():
    return VirtualClock()


def test_there_is_no_default_account(accounts):
    assert accounts.all() == []
    with pytest.raises(Unknown):
        accounts.by_token("")


def test_no_secret_reaches_the_disk(accounts, tmp_path):
    token = accounts.add("ops", "operator", PASSWORD)
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"operator" in stored
    assert token.encode() not in stored
    assert PASSWORD.encode() not in stored
    assert accounts.by_token(token).name == "ops"


def test_passwords_are_salted_and_outlive_a_change_of_cost(monkeypatch):
    stored = hash_password("contr\u00f4le du niveau")
    monkeypatch.setattr("loopwright.agent.access.passwords.COST", (16, 8, 1))
    assert is_password("contro\u0302le du niveau", stored)
    assert hash_password(PASSWORD) != hash_password(PASSWORD)
    assert not is_password("", "")


@pytest.mark.parametrize(
    ("name", "password"),
    [(" OPS ", None), ("\uff4fps", None), ("", None), ("a\nb", None), ("new", "short")],
)
def test_a_taken_name_a_bad_name_and_a_short_password_are_refused(accounts, name, password):
    accounts.add("ops", "viewer")
    with pytest.raises(InputError):
        accounts.add(name, "engineer", password)
    assert [(one.name, one.role) for one in accounts.all()] == [("ops", "viewer")]


def test_each_role_may_do_what_the_one_below_may(accounts):
    account = accounts.by_token(accounts.add("ops", "operator"))
    account.require("viewer")
    account.require("operator")
    with pytest.raises(Denied, match="engineer"):
        account.require("engineer")


def test_a_session_ends_by_age_by_signing_out_and_with_its_account(accounts, clock):
    token, sessions = accounts.add("ops", "operator", PASSWORD), Sessions(accounts, clock)

    def sign_in(secret):
        key, _ = clock.run(sessions.sign_in("Ops", secret, "desk"))
        assert sessions.find(key).account.name == "ops"
        return key

    def assert_ended(key):
        with pytest.raises(Unknown):
            sessions.find(key)

    key = sign_in(PASSWORD)
    clock.elapsed += LIFETIME
    assert_ended(key)
    sessions.sign_out(key := sign_in(token))
    assert_ended(key)
    keys = [sign_in(token) for _ in range(MOST_SESSIONS + 1)]
    assert_ended(keys[0])
    assert sessions.find(keys[1])
    accounts.remove("ops")
    accounts.add("ops", "engineer", PASSWORD)
    assert_ended(keys[1])


def test_guesses_sent_at_once_are_cut_off_and_the_token_still_works(accounts, clock):
    token, sessions = accounts.add("ops", "operator", PASSWORD), Sessions(accounts, clock)

    async def guess():
        tries = [sessions.sign_in("ops", word, "desk") for word in [*"abcdefg", PASSWORD, token]]
        return [type(one) for one in await asyncio.gather(*tries, return_exceptions=True)]

    assert clock.run(guess()) == [Unknown] * 5 + [Throttled] * 3 + [tuple]
    assert clock.run(sessions.sign_in("ops", PASSWORD, "another desk"))


def test_the_wait_doubles_up_to_a_limit_and_is_forgotten(clock):
    throttle, waits = Throttle(clock.now), []
    while len(waits) < 11:
        try:
            throttle.attempt("ops", "desk")
        except Throttled as error:
            waits.append(error.seconds)
            clock.elapsed += error.seconds
    assert waits == [2**k for k in range(9)] + [LONGEST_WAIT] * 2
    clock.elapsed += MEMORY
    for _ in range(5):
        throttle.attempt("ops", "desk")


@pytest.mark.parametrize("pair", [lambda k: ("ops", str(k)), lambda k: (str(k), "desk")])
def test_changing_the_address_or_the_name_does_not_help_for_long(clock, pair):
    throttle = Throttle(clock.now)
    for k in range(30):
        throttle.attempt(*pair(k))
    with pytest.raises(Throttled):
        throttle.attempt(*pair(30))


def test_right_passwords_are_never_held_up(clock):
    throttle = Throttle(clock.now)
    for _ in range(100):
        throttle.attempt("ops", "desk")
        throttle.succeeded("ops", "desk")
    with pytest.raises(Throttled):
        for _ in range(6):
            throttle.attempt("ops", "desk")
