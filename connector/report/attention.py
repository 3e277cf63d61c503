"""What in a run needs a person, and whom to phone."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, get_args

from connector.report.choices import for_unbooked, for_warning
from connector.report.model import Attention, Call
from engine.model import Change, Schedule, Snapshot
from validators import Validation

URGENCY = get_args(Attention.model_fields["kind"].annotation)
KINDS = {
    "violation": "Breaks a rule",
    "dropped": "Left out",
    "interrupted": "Course at risk",
    "write": "Not written",
    "unbooked": "Not booked",
    "approval": "Not approved",
    "doubt": "In doubt",
    "late": "Starts late",
    "input": "Cannot be used",
    "existing": "Booked against a rule",
}
_WARNINGS: dict[str, Literal["doubt", "existing"]] = {"fraction-in-doubt": "doubt"}


def from_orders(run_id: str, snapshot: Snapshot, schedule: Schedule, after: Snapshot) -> Iterator[Attention]:
    """The courses that could not be planned, and the resources that could not be read."""
    for unbooked in schedule.unbooked:
        course = snapshot.course.get(unbooked.course)
        own = snapshot.appointments_of(unbooked.course)
        had_times = course and (course.delivered or any(not appointment.is_step for appointment in own))
        yield Attention(
            kind="dropped" if unbooked.dropped else "interrupted" if had_times else "unbooked",
            message=unbooked.message,
            rule=unbooked.rule,
            course=unbooked.course,
            patient=course.patient if course else None,
            options=for_unbooked(run_id, after, unbooked),
        )
    for skipped in snapshot.skipped:
        if skipped.needs_person:
            yield Attention(
                kind="input",
                message=f"{skipped.resource}: {skipped.reason}",
                course=skipped.course,
                patient=skipped.patient,
            )


def from_validation(run_id: str, validation: Validation) -> Iterator[Attention]:
    for violation in validation.violations:
        yield Attention(
            kind="violation" if violation.severity == "error" else _WARNINGS.get(violation.rule, "existing"),
            options=for_warning(run_id, violation),
            **violation.model_dump(include={"message", "rule", "course", "patient", "resource"}),
        )


def most_urgent_first(items: list[Attention]) -> tuple[Attention, ...]:
    return tuple(sorted(items, key=lambda item: URGENCY.index(item.kind)))


def calls(snapshot: Snapshot, changes: list[Change]) -> tuple[Call, ...]:
    """The patients whose booked times change, soonest change first. Nobody has been told a proposed time."""
    by_patient = defaultdict(list)
    for change in sorted(changes, key=lambda change: (change.before or change.after).start):
        before, after = change.before, change.after
        if before is None:
            known = (
                snapshot.appointments_of(after.course or "")
                if after.is_step
                else snapshot.fractions_of(after.course or "")
            )
            # A course's first fractions, and the steps that come with them, are no change.
            known = [a for a in known if a.kind in ("fraction", after.kind) and (a.is_live or a.is_step)]
            told = any(a.status != "proposed" for a in known)
        else:
            is_same_visit = after.is_live and (before.start, before.end, before.resource) == (
                after.start,
                after.end,
                after.resource,
            )
            told = before.status == "booked" and change.action in ("move", "cancel") and not is_same_visit
            told = told and after.status != "missed"
        known_as = snapshot.patient.get(after.patient or "")
        if told and after.patient and not (known_as and known_as.deceased):
            by_patient[change.after.patient].append(change)
    return tuple(Call(patient=patient, changes=tuple(theirs)) for patient, theirs in by_patient.items())
