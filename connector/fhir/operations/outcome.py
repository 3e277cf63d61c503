"""Reports and failures as OperationOutcomes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from pydantic import BaseModel, Field

from connector.fhir.mapping.elements import Resource, without_empty
from connector.fhir.mapping.extensions import BASE
from connector.report.model import Attention, Report
from engine.model import Snapshot
from engine.model.words import counted
from validators import Validation, Violation

RULE_SYSTEM = f"{BASE}/CodeSystem/rule"
Severity = Literal["fatal", "error", "warning", "information"]

_ISSUE_CODES = {
    400: "structure", 401: "login", 403: "forbidden", 404: "not-found", 405: "not-supported", 409: "conflict",
    410: "deleted", 413: "too-long", 415: "not-supported", 422: "invalid", 429: "throttled", 431: "too-long",
    502: "transient", 503: "transient",
}  # fmt: skip
_VERDICTS: dict[str, Severity] = {
    "ok": "information",
    "attention": "warning",
    "blocked": "error",
    "failed": "fatal",
}


class OperationOutcome(BaseModel):
    """A FHIR R4 OperationOutcome. An issue about a rule has the rule's name as its `details.coding`."""

    resourceType: Literal["OperationOutcome"]
    issue: list[dict[str, Any]] = Field(min_length=1)


def issue(
    severity: Severity, code: str, text: str, rule: str | None = None, about: Iterable[str] = ()
) -> Resource:
    """`about` names the resources concerned."""
    details = without_empty({"coding": rule and [{"system": RULE_SYSTEM, "code": rule}], "text": text})
    diagnostics = f"{text} Concerns: {', '.join(named)}." if (named := list(about)) else text
    return {"severity": severity, "code": code, "details": details, "diagnostics": diagnostics}


def outcome(issues: Iterable[Resource]) -> Resource:
    return {"resourceType": "OperationOutcome", "issue": list(issues)}


def error_outcome(status: int, text: str) -> Resource:
    return outcome([issue("error", _ISSUE_CODES.get(status, "exception"), text)])


def _concerned(item: Attention | Violation, fetched: Mapping[str, Resource] | None = None) -> Iterator[str]:
    for name in item.appointments if isinstance(item, Violation) else ():
        yield f"Appointment/{(fetched or {}).get(name, {}).get('id', name)}"
    if item.course:
        yield f"order {item.course}"
    if item.patient:
        yield f"Patient/{item.patient}"


def report_outcome(report: Report) -> Resource:
    """The verdict first, then each broken rule and whatever else needs a person."""
    run = report.run
    headline = " ".join(filter(None, [report.headline, run.error, *run.notes]))
    broken = (issue(v.severity, "business-rule", v.message, v.rule, _concerned(v)) for v in report.violations)
    others = (
        issue("warning", "incomplete", item.message, item.rule, _concerned(item))
        for item in report.attention
        if item.kind not in ("violation", "existing")
    )
    options = (
        issue(
            "information", "informational", f"Option {choice.id}: {choice.text}", item.rule, _concerned(item)
        )
        for item in report.attention
        for choice in item.options
    )
    code = "exception" if report.verdict == "failed" else "informational"
    return outcome([issue(_VERDICTS[report.verdict], code, headline), *broken, *others, *options])


def audit_outcome(snapshot: Snapshot, validation: Validation, fetched: Mapping[str, Resource]) -> Resource:
    """For a posted Bundle. What could not be read was not checked, so it is an error as a broken rule is."""

    def severity(violation: Violation) -> Severity:
        is_open_order = violation.rule == "every-order" and not snapshot.fractions_of(violation.course or "")
        return "warning" if is_open_order else "error"

    issues = [
        issue(severity(v), "business-rule", v.message, v.rule, _concerned(v, fetched))
        for v in validation.violations
    ]
    issues += [
        issue("error", "invalid", f"{skipped.resource}: {skipped.reason}")
        for skipped in snapshot.skipped
        if skipped.needs_person
    ]
    if not snapshot.appointments:
        issues.append(issue("warning", "not-found", "The Bundle holds no Appointment with times to check."))
    errors = sum(found["severity"] == "error" for found in issues)
    summary = (
        f"Checked {counted(len(snapshot.appointments), 'appointment')} and "
        f"{counted(len(snapshot.courses), 'order')} as on {snapshot.today}: "
        f"{counted(errors, 'error')}, {counted(len(issues) - errors, 'warning')}."
    )
    return outcome([issue("information", "informational", summary), *issues])
