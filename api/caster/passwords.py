"""Password hashes, as `scrypt$N$r$p$salt$key` (RFC 7914) with the last two in hexadecimal."""

import hashlib
import hmac
import re
import secrets

from gnss.records import InputError

COST = 2**15
"""scrypt's N: 32 MiB and about a tenth of a second."""
_BLOCK, _PARALLEL, _KEY_BYTES = 8, 1, 32
_MOST_WORK = 2**21
"""Of N * r * p in a stored hash, which keeps one login within 256 MiB."""
_HASH = re.compile(r"scrypt\$([1-9]\d{0,6})\$([1-9]\d?)\$([1-9]\d?)\$((?:[0-9a-f]{2}){8,64})\$([0-9a-f]{64})", re.ASCII)
_PASSWORD = re.compile(r"[!-~]{8,128}")


def hash_password(password: str) -> str:
    # Rovers agree on no encoding beyond ASCII, and a SOURCE line ends the password at a space.
    if not _PASSWORD.fullmatch(password):
        raise InputError("a password needs 8 to 128 ASCII letters, digits or punctuation marks, and no spaces")
    salt = secrets.token_bytes(16)
    return f"scrypt${COST}${_BLOCK}${_PARALLEL}${salt.hex()}${_key(password, salt, COST, _BLOCK, _PARALLEL).hex()}"


def is_hash(text: str) -> bool:
    if not (match := _HASH.fullmatch(text)):
        return False
    n, r, p = map(int, match.groups()[:3])
    return n > 1 and n.bit_count() == 1 and n.bit_length() <= 16 * r and n * r * p <= _MOST_WORK


def verify_password(password: str, stored: str | None) -> bool:
    """Takes as long without a stored hash, so that the delay does not tell which accounts exist."""
    if stored is None:
        _key(password, b"no such account", COST, _BLOCK, _PARALLEL)
        return False
    _, n, r, p, salt, key = stored.split("$")
    return hmac.compare_digest(_key(password, bytes.fromhex(salt), int(n), int(r), int(p)), bytes.fromhex(key))


def _key(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    return hashlib.scrypt(password.encode(), salt=salt, n=n, r=r, p=p, maxmem=256 * _MOST_WORK, dklen=_KEY_BYTES)
