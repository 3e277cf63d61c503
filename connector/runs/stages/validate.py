"""Checking a plan against the rules, and against what others book or move. Servers accept double bookings."""

from collections.abc import Iterator, Sequence

from connector.fhir.read.reader import read_days
from connector.fhir.transport.server import Server
from connector.report.model import Attention
from connector.runs.stages.plan import Proposal, schedule_of
from connector.runs.stages.read import ClinicState
from engine.model import Appointment, Change, Schedule, Snapshot
from validators import Validation, Violation, validate


def check_plan(snapshot: Snapshot, plan: Proposal, *, complete: bool) -> Validation:
    if plan.beam_day:
        from validators.beamday import validate_beam_day

        return validate_beam_day(snapshot, plan.beam_day)
    return validate(snapshot, plan.schedule, complete=complete)


def own_errors(snapshot: Snapshot, schedule: Schedule) -> Sequence[Violation]:
    """The rules that a few changes break, whatever else is wrong in the clinic."""
    return validate(snapshot, schedule, complete=False, touched_only=True).errors


def needs_person(violation: Violation, preface: str) -> Attention:
    subject = violation.model_dump(include={"rule", "course", "patient", "resource"})
    return Attention(kind="write", message=f"{preface} {violation.message}", **subject)


def why_stale(snapshot: Snapshot, plan: Proposal) -> Iterator[Attention]:
    """The orders and appointments that are no longer as the plan found them."""
    reasons = {
        change.after.course: (change.after.patient, "Its appointments have changed since the plan was made.")
        for change in plan.changes
        if snapshot.appointment.get(change.after.id) != change.before
    }
    for course in plan.courses:
        if snapshot.course.get(course.id) != course:
            reasons[course.id] = (course.patient, "The order has changed since the plan was made.")
    for name, (patient, message) in reasons.items():
        yield Attention(kind="write", message=message, course=name, patient=patient)


def _place(appointment: Appointment) -> tuple[object, ...]:
    return appointment.patient, appointment.resource, appointment.start, appointment.is_live


def collisions(
    server: Server, state: ClinicState, planned: Sequence[Change], done: Sequence[Change]
) -> list[Violation]:
    """The rules that `done`, all or part of what was planned, breaks on the server as it is now."""
    snapshot, calendar = state.snapshot, state.snapshot.clinic.calendar
    ours = {change.after.id for change in done}
    days = {calendar.local(change.after.start).date() for change in done if change.after.is_live}
    # Where the server drops our identifier, what was created comes back under another id. Each counts once.
    created = {_place(change.after) for change in done if change.before is None and not server.keeps_ids}
    current = read_days(server, state.reading, sorted(days)) if days else []
    created -= {_place(appointment) for appointment in current if appointment.id in ours}
    theirs = []
    for appointment in current:
        if appointment.id not in ours and appointment != snapshot.appointment.get(appointment.id):
            if _place(appointment) in created:
                created.remove(_place(appointment))
            else:
                theirs.append(appointment)
    if not theirs and len(done) == len(planned):
        return []
    fresh = snapshot.apply(Schedule(appointments=tuple(theirs)))
    found = own_errors(fresh, schedule_of(done))
    # A beam day and an undo have rules of their own, which allow some of what the nightly rules do not.
    allowed = set(own_errors(snapshot, schedule_of(planned)))
    return [violation for violation in found if violation not in allowed]
