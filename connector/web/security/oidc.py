"""Checking JWT access tokens from an OpenID Connect provider."""

import logging
import ssl
import threading
import time
from contextlib import suppress
from typing import Any

import httpx
from joserfc import jwt
from joserfc.errors import InvalidKeyIdError, JoseError
from joserfc.jwk import KeySet, import_key
from joserfc.jws import JWSRegistry
from werkzeug.exceptions import ServiceUnavailable

from connector.errors import InputError
from connector.fhir.transport.answers import NotJson, json_of
from connector.runs.store.access import Role
from connector.web.security.limits import MAX_HEADER_KB
from connector.web.settings import OidcSettings, require_https

# Public-key algorithms only: with HS256, anybody could sign with the provider's public key.
ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512")
KEYS_FRESH_SECONDS = 600
FETCH_PAUSE_SECONDS = 10
LEEWAY_SECONDS = 30

log = logging.getLogger(__name__)


class BadTokenError(Exception):
    """The message says why, and holds nothing of the token."""


def _claim(claims: dict[str, Any], name: str) -> Any:
    """A name may itself hold dots, as one that is an address does."""
    if name in claims:
        return claims[name]
    first, _, rest = name.partition(".")
    return _claim(claims[first], rest) if isinstance(claims.get(first), dict) else None


class Provider:
    def __init__(self, settings: OidcSettings) -> None:
        self._settings = settings
        try:
            self._trust = ssl.create_default_context(cafile=settings.ca_file) if settings.ca_file else None
        except OSError as error:
            raise InputError(f"service.oidc.ca_file {settings.ca_file} cannot be used: {error}") from None
        self._lock = threading.Lock()
        self._keys: KeySet | None = None
        self._asked = -float("inf")

    def identify(self, token: str) -> tuple[str, list[Role]]:
        """The caller's name, and the roles that the token gives."""
        claims, settings = self._verified(token), self._settings
        name = _claim(claims, settings.name_claim)
        if not name or not isinstance(name, str):
            raise BadTokenError(f"it has no {settings.name_claim} claim")
        listed = _claim(claims, settings.roles_claim)
        if not isinstance(listed, list):
            listed = [listed, *listed.split()] if isinstance(listed, str) else []
        return name, [role for value, role in settings.roles.items() if value in listed]

    def _verified(self, token: str) -> dict[str, Any]:
        wanted = jwt.JWTClaimsRegistry(
            leeway=LEEWAY_SECONDS,
            iss={"essential": True, "value": self._settings.issuer},
            aud={"essential": True, "value": self._settings.audience},
            exp={"essential": True},
        )
        try:
            try:
                claims = self._decoded(token, KEYS_FRESH_SECONDS)
            except InvalidKeyIdError:  # the provider may have a new key
                claims = self._decoded(token, FETCH_PAUSE_SECONDS)
            wanted.validate(claims)
        except JoseError as error:
            claim = getattr(error, "claim", "")
            raise BadTokenError(f"{error.error.replace('_', ' ')} {claim}".strip()) from None
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise BadTokenError("it is no JWT") from None
        return claims

    def _decoded(self, token: str, max_age: float) -> dict[str, Any]:
        registry = JWSRegistry(algorithms=list(ALGORITHMS), strict_check_header=False)
        # The library's own limit leaves no room for a chain of certificates (x5c).
        registry.max_header_length = MAX_HEADER_KB * 1024
        return jwt.decode(token, self._key_set(max_age), registry=registry).claims

    def _key_set(self, max_age: float) -> KeySet:
        """While one request fetches, or the provider is down, the others go on with the keys at hand."""
        if self._lock.acquire(blocking=self._keys is None):
            try:
                if time.monotonic() - self._asked >= (max_age if self._keys else FETCH_PAUSE_SECONDS):
                    self._refresh()
            finally:
                self._lock.release()
        if self._keys is None:
            reason = "the identity provider's keys cannot be fetched: see the service's log"
            raise ServiceUnavailable(reason, retry_after=FETCH_PAUSE_SECONDS)
        return self._keys

    def _refresh(self) -> None:
        try:
            with httpx.Client(verify=self._trust or True, timeout=5) as client:
                address = self._settings.jwks_url or self._discover(client)
                self._keys = _signing_keys(_document(client, address)["keys"])
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, KeyError, TypeError, AttributeError) as error:
            log.error("the keys of %s cannot be fetched: %r", self._settings.issuer, error)
        self._asked = time.monotonic()

    def _discover(self, client: httpx.Client) -> str:
        address = f"{self._settings.issuer.rstrip('/')}/.well-known/openid-configuration"
        document = _document(client, address)
        if document["issuer"] != self._settings.issuer:
            raise ValueError(
                f"the provider calls itself {document['issuer']}: set service.oidc.issuer to that"
            )
        return require_https(document["jwks_uri"])


def _document(client: httpx.Client, address: str) -> dict[str, Any]:
    response = client.get(address)
    if isinstance(document := json_of(response), NotJson):
        raise ValueError(f"{address} gave {document.what} (HTTP {response.status_code}): {document.advice}")
    response.raise_for_status()
    return document


def _signing_keys(listed: list[dict[str, Any]]) -> KeySet:
    keys = []
    for key in listed:
        if key.get("kty") in ("RSA", "EC") and key.get("use", "sig") == "sig":
            with suppress(JoseError, ValueError):
                keys.append(import_key(key))
    if not keys:
        raise ValueError("it lists no RSA or EC signing key")
    return KeySet(keys)
