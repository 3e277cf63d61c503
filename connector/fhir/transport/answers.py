"""The body of an HTTP answer, what came in its place if it is not JSON, and a refusal in words."""

import json
import re
from typing import TYPE_CHECKING, Any

from connector.fhir.mapping.elements import Resource, part, parts, strings, text, well_formed

if TYPE_CHECKING:
    import httpx

_ADVICE = {
    401: "check [fhir.auth]",
    403: "give Fractio's client the rights for it",
    404: "check [fhir] url",
}
_LONGEST = 300
_KEPT_BACK = (
    "incomplete", "too-costly", "timeout", "throttled", "transient", "exception", "lock-error", "no-store",
    "suppressed", "forbidden", "security", "login", "unknown", "expired",
)  # fmt: skip
_SAYS_KEPT_BACK = re.compile(
    r"withh[eo]ld|suppress|redact|restrict|masked|hidden|filtered|truncat|incomplete|partial|omitted|removed"
    r"|excluded|consent|break.the.glass|not (be )?(authori[sz]ed|permitted|complete|shown|returned|included)",
    re.I,
)
NEEDS_STORE = "Epic and Oracle cannot be the back end themselves: put a FHIR store between"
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


def json_of(response: "httpx.Response") -> Resource:
    """The body if it is a JSON object, else an empty one."""
    content = response.text.removeprefix("\ufeff")
    try:
        body = json.loads(well_formed(content))
    except (ValueError, RecursionError):
        return _instead(response, content[:_LOOKED_AT].lstrip())
    return body if isinstance(body, dict) else {}


def _instead(response: "httpx.Response", content: str) -> Resource:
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


def issues(outcome: Resource) -> list[Resource]:
    return parts(outcome, "issue") if outcome.get("resourceType") == "OperationOutcome" else []


def own_words(outcome: Resource) -> str:
    said = (text(issue, "diagnostics") or text(part(issue, "details"), "text") for issue in issues(outcome))
    return "; ".join(filter(None, said))


def tells_of_more(outcome: Resource) -> bool:
    """Whether an OperationOutcome in a search says that there are results which the search does not give."""
    for issue in issues(outcome):
        code, words = text(issue, "code"), own_words({**outcome, "issue": [issue]})
        severity = text(issue, "severity")
        if (
            severity in ("error", "fatal")
            or code in _KEPT_BACK
            or (severity, code) == ("warning", "business-rule")
        ):
            return True
        # A parameter that was left out widens a search.
        if code != "not-supported" and "parameter" not in words.lower() and _SAYS_KEPT_BACK.search(words):
            return True
    return False


def describe(status: int, outcome: Resource, *, quoting: bool = False) -> str:
    """The server's own words may hold a patient's name, so by default only codes and paths are repeated."""
    if isinstance(outcome, NotJson):
        fix = outcome.advice if outcome.is_login else _ADVICE.get(status, outcome.advice)
        return f"HTTP {status}, {outcome.what}: {fix}"
    tokens = [token for i in issues(outcome) for token in (text(i, "code"), *strings(i, "expression"))]
    details = list(dict.fromkeys(token for token in tokens if re.fullmatch(r"[\w.\[\]-]{1,80}", token)))[:4]
    if quoting and status not in (401, 403) and (words := own_words(outcome)):
        details.append("".join(c if c.isprintable() else " " for c in words[:_LONGEST]))
    advice = (
        "give the address that it redirects to as [fhir] url" if 300 <= status < 400 else _ADVICE.get(status)
    )
    return ", ".join([f"HTTP {status}", *details]) + (f": {advice}" if advice else "")
