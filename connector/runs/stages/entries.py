"""Checking what a person enters, and laying the entries over a snapshot."""

from collections.abc import Iterable

from connector.runs.entries import Entry
from connector.runs.errors import BadEntryError
from connector.runs.store import RunRecord
from connector.runs.store.database import now
from connector.runs.store.entries import StoredEntry
from engine.model import Course, Snapshot


def order_named(snapshot: Snapshot, order: str) -> Course:
    """By its id, or else its number. Raises a LookupError that says why there is none."""
    labelled = [course for course in snapshot.courses if course.label == order]
    if course := snapshot.course.get(order) or (labelled[0] if len(labelled) == 1 else None):
        return course
    if labelled:
        raise LookupError(
            f"several orders are called {order!r}: use one of {', '.join(c.id for c in labelled)}"
        )
    for skipped in snapshot.skipped:
        if skipped.resource.partition("/")[2] == order:
            raise LookupError(f"{skipped.resource} cannot be booked: {skipped.reason}", "every-order")
    raise LookupError(f"there is no open order {order!r}: give its id or its first identifier")


def checked(snapshot: Snapshot, entry: Entry, record: RunRecord) -> StoredEntry:
    """The entry as it is to be stored: with its order's id, and with its day."""
    try:
        course = order_named(snapshot, entry.order)
    except LookupError as error:
        raise BadEntryError(error.args[0]) from None
    if not snapshot.clinic.protocol[course.protocol].needs_approval:
        raise BadEntryError(
            f"order {course.title} has the protocol {course.protocol}, which needs no approval"
        )
    day = entry.on or snapshot.today
    if day > snapshot.today:
        raise BadEntryError(f"{day} is still to come: record an approval once it is given")
    entry = entry.replace(order=course.id, on=day)
    return StoredEntry(
        id=record.id, patient=course.patient, course=course.id, entry=entry, actor=record.actor, entered=now()
    )


def in_words(snapshot: Snapshot, stored: StoredEntry) -> str:
    entry, title = stored.entry, snapshot.course[stored.entry.order].title
    if entry.withdrawn:
        return f"The approval of order {title} is taken back. What is booked for it stays."
    return f"The plan of order {title} is approved as of {entry.on}."


def with_entries(snapshot: Snapshot, entries: Iterable[StoredEntry]) -> Snapshot:
    courses: dict[str, Course] = {}
    for entry in (stored.entry for stored in entries):
        if course := courses.get(entry.order) or snapshot.course.get(entry.order):
            is_later = course.approved_on and entry.on and course.approved_on > entry.on
            day = (course.approved_on if is_later else None) if entry.withdrawn else entry.on
            courses[course.id] = course.replace(approved_on=day)
    return snapshot.replace(courses=tuple((snapshot.course | courses).values())) if courses else snapshot
