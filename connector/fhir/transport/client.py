"""All network policy: TLS, timeouts, retries and signing in again."""

import json
import re
import ssl
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception, retry_if_result, stop_after_attempt

from connector.errors import InputError, ServerError
from connector.fhir.mapping.elements import Resource
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.auth import METHODS, SMART_SCOPE

FHIR_JSON = "application/fhir+json"
TRANSIENT = (408, 429, 500, 502, 503, 504)


def retry_after(response: httpx.Response, *, is_throttled: bool = False) -> float:
    """The seconds that the server asks us to wait, given as a number, a date, or the time to a new quota."""
    if (is_throttled or response.status_code == 429) and "Retry-After" not in response.headers:
        return _until_new_quota(response.headers.get("RateLimit", ""))
    asked = response.headers.get("Retry-After", "").strip()
    if asked.replace(".", "", 1).isdecimal():
        return float(asked)
    try:
        return max(0, (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds())
    except (ValueError, TypeError):
        return 0


def _until_new_quota(header: str) -> float:
    """Each quota is listed with what remains of it (r) and the seconds until it is renewed (t)."""
    quotas = [dict(re.findall(r";\s*([rt])=(\d{1,9})", quota)) for quota in header.split(",")]
    scarcest = min(((int(q.get("r", 0)), -int(q["t"])) for q in quotas if "t" in q), default=(0, 0))
    return -scarcest[1]


def _tls(settings: FhirSettings) -> ssl.SSLContext:
    try:
        context = (
            ssl.create_default_context(cafile=settings.ca_file)
            if settings.ca_file
            else httpx.create_ssl_context()
        )
    except OSError as error:
        raise InputError(
            f"cannot use ca_file {settings.ca_file}: {error.strerror}: give a PEM file"
        ) from None
    if settings.client_certificate:
        password = settings.client_key_password.reveal() if settings.client_key_password else ""
        try:
            context.load_cert_chain(settings.client_certificate, settings.client_key, password)
        except OSError as error:
            raise InputError(
                f"cannot use client_certificate {settings.client_certificate}: {error.strerror}: "
                "check client_key and client_key_password"
            ) from None
    return context


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, httpx.TransportError) and "CERTIFICATE" not in str(error)


class Client:
    def __init__(self, settings: FhirSettings, base: str) -> None:
        self._settings = settings
        self._base = base
        addresses = (base, settings.auth.token_url or "", settings.proxy or "")
        needs_tls = any(url.lower().startswith("https") for url in addresses)
        self._http = httpx.Client(
            verify=_tls(settings)
            if needs_tls or settings.auth.client_id
            else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            timeout=settings.timeout_seconds,
            proxy=settings.proxy,
            trust_env=False,
            headers={"Accept": f"{FHIR_JSON}, application/json", "Cache-Control": "no-cache"},
        )
        auth = settings.auth
        if auth.method == "smart" and settings.approval == "task" and not auth.scope:
            auth = auth.replace(scope=f"{SMART_SCOPE} system/Task.read")
        self._credentials = METHODS[auth.method](auth, base, self._send)

    def close(self) -> None:
        self._http.close()

    def request(
        self,
        method: str,
        url: str,
        body: Resource | None = None,
        headers: dict[str, str] | None = None,
        *,
        repeatable: bool = True,
    ) -> httpx.Response:
        """What is not repeatable is sent once, as only a read can tell whether a write has landed."""
        content = None if body is None else json.dumps(body).encode()

        def keywords() -> dict[str, Any]:
            given = {"Authorization": self._credentials.header(), "Content-Type": body and FHIR_JSON}
            return {"content": content, "headers": {k: v for k, v in given.items() if v} | (headers or {})}

        retries = self._settings.retries if repeatable else 0
        response = self._send(method, url, keywords, retries)
        if response.status_code == httpx.codes.UNAUTHORIZED and self._credentials.renew():
            return self._send(method, url, keywords, retries)
        return response

    def _send(
        self, method: str, url: str, keywords: Callable[[], dict[str, Any]], retries: int | None = None
    ) -> httpx.Response:
        retrying = Retrying(
            retry=retry_if_exception(_may_pass) | retry_if_result(lambda r: r.status_code in TRANSIENT),
            stop=stop_after_attempt(1 + (self._settings.retries if retries is None else retries)),
            wait=self._pause,
            retry_error_callback=lambda state: state.outcome and state.outcome.result(),
        )
        try:
            return retrying(lambda: self._http.request(method, url, **keywords()))
        except (httpx.HTTPError, httpx.InvalidURL, ssl.SSLError) as error:
            raise ServerError(self._explain(url, error)) from None

    def _pause(self, state: RetryCallState) -> float:
        asked = retry_after(state.outcome.result()) if state.outcome and not state.outcome.failed else 0
        return self._settings.pause_before(state.attempt_number, asked)

    def _explain(self, url: str, error: Exception) -> str:
        where = self._base if url.startswith(self._base) else url
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return (
                f"the certificate of {where} is not trusted ({error}): check the url, or set [fhir] ca_file"
            )
        if "CERTIFICATE" in str(error):
            return f"{where} wants a client certificate that it trusts: set [fhir] client_certificate"
        if isinstance(error, httpx.TimeoutException):
            return (
                f"{where} was silent for {self._settings.timeout_seconds:g} s: raise [fhir] timeout_seconds"
            )
        advice = ", and whether it wants a client_certificate" if url.startswith("https") else ""
        return f"no answer from {where} ({str(error) or type(error).__name__}): check its address{advice}"
