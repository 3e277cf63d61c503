"""Making tokens and passwords, and the digests that are stored in their place."""

import re
import secrets
from functools import cache
from hashlib import sha256
from unicodedata import normalize

from werkzeug.security import check_password_hash, generate_password_hash

from connector.errors import InputError

TOKEN_PREFIX = "fractio_"
SHORTEST_PASSWORD = 12
LONGEST_PASSWORD = 256
_NAME = re.compile(r"\w[\w.@-]{0,63}")


def new_token() -> str:
    """The prefix lets secret scanners recognise a token that has leaked."""
    return TOKEN_PREFIX + secrets.token_urlsafe(32)


def digest(secret: str) -> str:
    """For tokens and sessions. They are 256 random bits, so a fast hash is enough."""
    return sha256(secret.encode(errors="replace")).hexdigest()


def folded(name: str) -> str:
    """Names of tokens and users are the same in any letter case."""
    return normalize("NFKC", name).strip().lower()


def checked_name(name: str) -> str:
    if not _NAME.fullmatch(folded(name)):
        raise InputError(f"{name!r} cannot be a name: use up to 64 letters, digits and . _ @ -")
    return folded(name)


def hash_password(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"a password has from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    if not password.isprintable():
        raise InputError("the password has a character that cannot be typed into the login page")
    return generate_password_hash(normalize("NFKC", password), method="scrypt")


@cache
def _hash_of_nobody() -> str:
    return hash_password(new_token())


def password_fits(password: str, stored: str | None) -> bool:
    """It takes as long without a stored hash, so that timing does not tell which users exist."""
    return check_password_hash(stored or _hash_of_nobody(), normalize("NFKC", password)) and bool(stored)
