"""Put a server's refusal in words."""

import re

from connector.fhir.mapping.elements import Resource, part, parts, strings, text
from connector.fhir.transport.answers import NotJson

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
