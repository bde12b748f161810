"""How secrets are stored: a fast hash for random tokens, and a slow one for passwords."""

import hashlib
import hmac
import secrets
import unicodedata

from ...tuning.errors import InputError

SHORTEST, LONGEST = 10, 200
# Each hash takes 16 MB. A stored hash names its own cost, so these can be raised.
COST = (2**14, 8, 5)


def digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def hash_password(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise InputError(f"Give a password of {SHORTEST} to {LONGEST} characters.")
    return _scrypt(password, secrets.token_hex(16), *COST)


def is_password(password: str, stored: str) -> bool:
    """As slow when nothing is `stored`, so that its time does not tell which accounts exist."""
    _, salt, *cost, _ = stored.split("$") if stored else ("", "00", *map(str, COST), "")
    return hmac.compare_digest(_scrypt(password, salt, *map(int, cost)), stored)


def _scrypt(password: str, salt: str, n: int, r: int, p: int) -> str:
    # Keyboards differ in how they spell an accented letter.
    text = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(text, salt=bytes.fromhex(salt), n=n, r=r, p=p, maxmem=256 * n * r)
    return f"scrypt${salt}${n}${r}${p}${key.hex()}"
