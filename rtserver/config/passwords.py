"""Password hashes: `$scrypt$ln=14,r=8,p=1$SALT$HASH`. The text names its method, so it can change."""

import hashlib
import hmac
import re
import secrets

# 16 MiB and some tens of milliseconds: after a restart, every user logs in at once.
_COST = 14
_HASH = re.compile(r"\$scrypt\$ln=(1[0-7]),r=8,p=1\$([0-9a-f]{32})\$([0-9a-f]{64})")


def _derive(password: str, salt: str, cost: int) -> str:
    secret = password.encode(errors="replace")
    return hashlib.scrypt(
        secret, salt=bytes.fromhex(salt), n=1 << cost, r=8, p=1, maxmem=1 << 28, dklen=32
    ).hex()


def hash_password(password: str) -> str:
    salt = secrets.token_hex(16)
    return f"$scrypt$ln={_COST},r=8,p=1${salt}${_derive(password, salt, _COST)}"


def is_hash(text: str) -> bool:
    return bool(_HASH.fullmatch(text))


def password_matches(password: str, stored: str) -> bool:
    """`stored` is a hash, or the password itself. An empty one matches nothing."""
    if parts := _HASH.fullmatch(stored):
        return hmac.compare_digest(_derive(password, parts[2], int(parts[1])), parts[3])
    return bool(stored) and hmac.compare_digest(password.encode(errors="replace"), stored.encode())
