"""Put a server's refusal in words."""

import re

from connector.fhir.resource import Resource, part, parts, strings, text

_ADVICE = {
    401: "check [fhir.auth]",
    403: "give Fractio's client the rights for it",
    404: "check [fhir] url",
}
_LONGEST = 300


def issues(outcome: Resource) -> list[Resource]:
    return parts(outcome, "issue") if outcome.get("resourceType") == "OperationOutcome" else []


def own_words(outcome: Resource) -> str:
    said = (text(issue, "diagnostics") or text(part(issue, "details"), "text") for issue in issues(outcome))
    return "; ".join(filter(None, said))


def describe(status: int, outcome: Resource, *, quoting: bool = False) -> str:
    """The server's own words may hold a patient's name, so by default only codes and paths are repeated."""
    tokens = [token for i in issues(outcome) for token in (text(i, "code"), *strings(i, "expression"))]
    details = list(dict.fromkeys(token for token in tokens if re.fullmatch(r"[\w.\[\]-]{1,80}", token)))[:4]
    if quoting and status not in (401, 403) and (words := own_words(outcome)):
        details.append("".join(c if c.isprintable() else " " for c in words[:_LONGEST]))
    advice = (
        "give the address that it redirects to as [fhir] url" if 300 <= status < 400 else _ADVICE.get(status)
    )
    return ", ".join([f"HTTP {status}", *details]) + (f": {advice}" if advice else "")
