"""The body of an HTTP answer, and what came in its place if it is not JSON."""

import json
import re
from typing import Any

import httpx

from connector.fhir.mapping.elements import Resource, well_formed

_PAGE = re.compile(r"<(!doctype\s+html|html|head|body|form)\b", re.I)
_LOGIN = re.compile(
    r"type=[\"']?password|\b(log|sign)[ _-]?(in|on)\b|saml|\bsso\b|/authorize\b|openid-connect/auth", re.I
)
_LOOKED_AT = 100_000


class NotJson(dict[str, Any]):
    """An empty resource that says what came instead. It never quotes that, as it may hold anything."""

    def __init__(self, what: str, advice: str, *, is_login: bool = False) -> None:
        super().__init__()
        self.what, self.advice, self.is_login = what, advice, is_login


def json_of(response: httpx.Response) -> Resource:
    """The body if it is a JSON object, else an empty one."""
    content = response.text.removeprefix("\ufeff")
    try:
        body = json.loads(well_formed(content))
    except (ValueError, RecursionError):
        return _instead(response, content[:_LOOKED_AT].lstrip())
    return body if isinstance(body, dict) else {}


def _instead(response: httpx.Response, content: str) -> Resource:
    way_in = "have Fractio let past the sign-on in front of that address, or correct the address"
    if response.is_redirect:
        is_login = _LOGIN.search(response.headers.get("Location", ""))
        return NotJson("a redirect to a login page", way_in, is_login=True) if is_login else {}
    if not content:
        return {}
    is_xml = content.startswith("<?xml") or "hl7.org/fhir" in content[:500]
    is_labelled_page = "html" in response.headers.get("Content-Type", "") and not is_xml
    if _PAGE.search(content[:2000]) or is_labelled_page:
        if _LOGIN.search(content):
            return NotJson("a login page (HTML) in place of JSON", way_in, is_login=True)
        return NotJson("a web page (HTML) in place of JSON", "check the address, and any gateway before it")
    if content.startswith("<"):
        is_error = response.is_error or "OperationOutcome" in content[:500]
        what = "an XML error" if is_error else "XML"
        return NotJson(f"{what} in place of JSON", "have the server and any gateway before it answer in JSON")
    what = "JSON that is cut off or malformed" if content.startswith("{") else "text in place of JSON"
    return NotJson(what, "check the address, and any gateway before it")


def is_login(body: Resource) -> bool:
    return isinstance(body, NotJson) and body.is_login
