"""What must hold after the next run. It reads the server's JSON, and uses none of Fractio's rules."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import combinations

from connector.fhir.mapping.elements import Resource
from connector.report.model import Report
from engine.model import Snapshot


def _order(appointment: Resource) -> str | None:
    return next((str(entry["reference"]).partition("/")[2] for entry in appointment.get("basedOn", [])), None)


def _actors(appointment: Resource) -> set[str]:
    return {
        entry["actor"]["reference"] for entry in appointment["participant"] if "reference" in entry["actor"]
    }


def _span(appointment: Resource) -> tuple[datetime, datetime]:
    return datetime.fromisoformat(appointment["start"]), datetime.fromisoformat(appointment["end"])


def live(appointments: Sequence[Resource]) -> list[Resource]:
    return [appointment for appointment in appointments if appointment["status"] in ("proposed", "booked")]


def wrong_counts(
    before: Snapshot, appointments: Sequence[Resource], clerks: Resource | None, last: Report
) -> Iterator[str]:
    """Every order is whole. One that the clerk touched may go to a person, with nothing of ours in it."""
    counts = Counter(map(_order, live(appointments)))
    touched = _order(clerks) if clerks else None
    listed = {item.course for item in last.attention}
    for course in before.courses:
        allowed = {course.fractions if course.status == "active" else 0}
        if touched and touched in (course.id, course.follows) and course.id in listed:
            allowed.add(int(touched == course.id))
        if counts[course.id] not in allowed:
            yield f"{course.id} has {counts[course.id]} fractions, not {course.fractions} ({course.status})"


def unreported_overlaps(
    appointments: Sequence[Resource], clerks: Resource | None, last: Report
) -> Iterator[str]:
    """Two of ours never overlap. One with the clerk's stands in the report."""
    reported = [set(violation.appointments) for violation in last.violations if "overlap" in violation.rule]
    for one, other in combinations(live(appointments), 2):
        (start, end), (other_start, other_end), pair = _span(one), _span(other), {one["id"], other["id"]}
        clash = start < other_end and other_start < end and _actors(one) & _actors(other)
        if clash and not (clerks and clerks["id"] in pair and any(pair <= named for named in reported)):
            yield f"{one['id']} overlaps {other['id']}"


def overwritten(appointments: Sequence[Resource], clerks: Resource | None) -> Iterator[str]:
    if clerks and clerks not in appointments:
        yield f"the clerk's {clerks['id']} was overwritten"


def untold_moves(
    before: Snapshot, appointments: Sequence[Resource], clerks: Resource | None, reports: Sequence[Report]
) -> Iterator[str]:
    """Some report says to phone each patient whose booked time a run has moved or cancelled."""
    told = {call.patient for report in reports for call in report.calls}
    told |= {item.patient or "" for report in reports for item in report.attention if "Phone" in item.message}
    for appointment in appointments:
        old = before.appointment.get(appointment["id"])
        if old and appointment != clerks and old.patient not in told:
            same_place = _span(appointment)[0] == old.start and f"Device/{old.resource}" in _actors(
                appointment
            )
            if not (same_place and live([appointment])):
                yield f"nobody is told that {old.id} has changed"


def without_provenance(
    before: Snapshot,
    appointments: Sequence[Resource],
    clerks: Resource | None,
    provenances: Sequence[Resource],
) -> Iterator[str]:
    targets = {target["reference"] for provenance in provenances for target in provenance["target"]}
    for appointment in live(appointments):
        is_new = appointment["id"] not in before.appointment and appointment != clerks
        if is_new and f"Appointment/{appointment['id']}" not in targets:
            yield f"{appointment['id']} has no Provenance"
