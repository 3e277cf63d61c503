"""One small class for each way of signing in to the FHIR server."""

import json
import time
from abc import ABC, abstractmethod
from base64 import b64encode
from collections.abc import Callable
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from connector.errors import InputError, ServerError
from connector.fhir.mapping.elements import text
from connector.fhir.settings import AuthSettings
from connector.fhir.transport.answers import NotJson, json_of
from connector.settings import Secret

Send = Callable[[str, str, Callable[[], dict[str, Any]]], httpx.Response]
"""Sends to a URL, with retries. It asks for httpx's keywords on each try, as an assertion is good once."""

_READ = "Patient Device Practitioner ServiceRequest Procedure Schedule Slot Appointment Provenance"
SMART_SCOPE = " ".join(
    [f"system/{kind}.read" for kind in _READ.split()]
    + ["system/Appointment.write", "system/Provenance.write"]
)
_ASSERTION_SECONDS = 240
_OAUTH_ERRORS = ("invalid_request", "invalid_client", "invalid_grant", "invalid_scope", "unauthorized_client")


def _reveal(secret: Secret | None) -> str:
    return secret.reveal() if secret else ""


def _basic(user: str, password: str) -> str:
    return "Basic " + b64encode(f"{user}:{password}".encode()).decode()


def _bearer(token: str) -> str:
    if not (token.isascii() and token.isprintable()):
        raise InputError("the bearer token has a line break or a character outside ASCII: correct it")
    return f"Bearer {token}"


class Credentials:
    """None at all."""

    def __init__(self, settings: AuthSettings, base: str, send: Send) -> None:
        self._settings = settings
        self._base = base
        self._send = send

    def header(self) -> str | None:
        return None

    def renew(self) -> bool:
        """Called after a 401. True if another try may do better."""
        return False


class Bearer(Credentials):
    def header(self) -> str:
        return _bearer(_reveal(self._settings.token))

    def renew(self) -> bool:
        """The token's file may have been rotated."""
        return True


class Basic(Credentials):
    def header(self) -> str:
        return _basic(self._settings.username or "", _reveal(self._settings.password))


class _OAuth(Credentials, ABC):
    """The client credentials grant. The token is renewed shortly before it expires."""

    _token = ""
    _renew_at = 0.0
    _discovered = ""

    @abstractmethod
    def _request(self, token_url: str) -> tuple[dict[str, str], dict[str, str]]:
        """The form and the headers that prove who the client is."""

    def header(self) -> str:
        if not self._token or time.monotonic() >= self._renew_at:
            self._fetch_token()
        return _bearer(self._token)

    def renew(self) -> bool:
        self._token = ""
        return True

    def _fetch_token(self) -> None:
        url = self._token_url()

        def proof() -> dict[str, Any]:
            form, headers = self._request(url)
            scope = {"scope": self._settings.scope} if self._settings.scope else {}
            return {"data": {"grant_type": "client_credentials", **form, **scope}, "headers": headers}

        response = self._send("POST", url, proof)
        answer = json_of(response)
        self._token = text(answer, "access_token") if response.is_success else ""
        if isinstance(answer, NotJson):
            raise ServerError(
                f"{url} gave no token but {answer.what} (HTTP {response.status_code}): "
                f"check token_url in [fhir.auth], or {answer.advice}"
            )
        if not self._token:
            cause = f", {answer['error']}" if answer.get("error") in _OAUTH_ERRORS else ""
            raise ServerError(f"{url} gave no token (HTTP {response.status_code}{cause}): check [fhir.auth]")
        lifetime = text(answer, "expires_in")
        self._renew_at = time.monotonic() + 0.9 * (float(lifetime) if lifetime.isdecimal() else 300)

    def _token_url(self) -> str:
        if known := self._settings.token_url or self._discovered:
            return known
        answer = json_of(self._send("GET", f"{self._base}/.well-known/smart-configuration", dict))
        found = text(answer, "token_endpoint")
        if not found.startswith(("https://", f"{urlsplit(self._base).scheme}://")):
            instead = f", but gave {answer.what}" if isinstance(answer, NotJson) else ""
            raise InputError(
                f"{self._base} names no usable token endpoint{instead}: set token_url in [fhir.auth]"
            )
        self._discovered = found
        return found


class ClientSecret(_OAuth):
    def _request(self, token_url: str) -> tuple[dict[str, str], dict[str, str]]:
        client, secret = self._settings.client_id or "", _reveal(self._settings.client_secret)
        if self._settings.secret_in == "body":
            return {"client_id": client, "client_secret": secret}, {}
        return {}, {"Authorization": _basic(quote(client, safe=""), quote(secret, safe=""))}


class SmartBackend(_OAuth):
    def _request(self, token_url: str) -> tuple[dict[str, str], dict[str, str]]:
        from authlib.oauth2.rfc7523 import JWTBearerClientAssertion, private_key_jwt_sign

        key, algorithm = _signing_key(_reveal(self._settings.private_key))
        client, header = self._settings.client_id, {"kid": self._settings.key_id}
        form = {
            "scope": SMART_SCOPE,
            "client_assertion_type": JWTBearerClientAssertion.CLIENT_ASSERTION_TYPE,
            "client_assertion": private_key_jwt_sign(
                key, client, token_url, algorithm, header=header, expires_in=_ASSERTION_SECONDS
            ),
        }
        return form, {}


def _signing_key(written: str) -> tuple[Any, str]:
    from joserfc.errors import JoseError
    from joserfc.jwk import ECKey, RSAKey

    for kind, algorithm in ((RSAKey, "RS384"), (ECKey, "ES384")):
        try:
            key = kind.import_key(json.loads(written) if written.startswith("{") else written)
            if key.is_private and (isinstance(key, RSAKey) or key.curve_name == "P-384"):
                return key, algorithm
        except (JoseError, ValueError, TypeError, KeyError):
            continue
    raise InputError(
        "private_key in [fhir.auth] must be an unencrypted private RSA or P-384 key, as PEM or JWK"
    )


METHODS: dict[str, type[Credentials]] = {
    "none": Credentials,
    "bearer": Bearer,
    "basic": Basic,
    "client-secret": ClientSecret,
    "smart": SmartBackend,
}
