"""All that the desk knows of one patient."""

from datetime import date, datetime
from typing import Literal

from connector.desk.starts import why_start
from connector.desk.visits import Visit, visits
from connector.report.wording import capital
from connector.runs.stages.entries.action import why_it_stays
from connector.runs.stages.entries.overlay import DeskState, in_force, open_pauses
from connector.runs.stages.entries.planning import can_be_offered
from connector.runs.stages.entries.words import in_words
from engine import chains
from engine.booking.course_rules import earliest_day, target_day
from engine.model import Course, Frozen, Patient, Snapshot
from engine.overall_time import prolongation
from engine.preparation import lacks_approval

Stage = Literal["not booked", "provisional", "booked", "under way", "on hold", "finished", "revoked"]


class CourseChart(Frozen):
    order: Course
    stage: Stage
    earliest: date
    target: date | None
    start: date | None
    end: date | None
    why_start: str
    given: int
    prolongation: int | None
    """The calendar days by which it lasts longer than planned."""
    lacks_approval: bool
    can_be_offered: bool
    can_change: bool
    """Whether its number of fractions can still be changed."""
    same_as: str | None
    """An entered order that may be the same treatment. It is on hold until a person says."""
    visits: tuple[Visit, ...]
    """Its fractions and steps, with those that were missed or cancelled."""


class EntryLine(Frozen):
    id: str
    text: str
    note: str
    actor: str
    entered: datetime
    can_be_withdrawn: bool


class Chart(Frozen):
    patient: Patient
    paused_since: datetime | None
    notes: tuple[str, ...]
    """Why an order is on hold, or cannot be used."""
    courses: tuple[CourseChart, ...]
    """The open ones first, then those that ended in the last two weeks."""
    other_visits: tuple[Visit, ...]
    entries: tuple[EntryLine, ...]
    """What was entered and still holds, the newest first."""


def chart_of(desk: DeskState, patient: Patient) -> Chart:
    snapshot = desk.snapshot
    theirs = [c for c in snapshot.courses if c.patient == patient.id]
    shown = [c for c in theirs if c.status in ("active", "held") or snapshot.appointments_of(c.id)]
    shown.sort(key=lambda c: (c.status not in ("active", "held"), bool(c.follows), c.ordered_on))
    listed = {course.id for course in shown}
    others = (a for a in snapshot.appointments if a.patient == patient.id and a.course not in listed)
    notes = (n for n in snapshot.skipped if n.patient == patient.id)
    held = {course.id for course in theirs if course.status == "held"}
    return Chart(
        patient=patient,
        paused_since=open_pauses(desk.entries).get(patient.id),
        notes=tuple(
            capital(f"{_subject(snapshot, n.course) or n.resource}: {n.reason}.")
            for n in notes
            if n.needs_person or n.course in held
        ),
        courses=tuple(_course_chart(desk, course) for course in shown),
        other_visits=visits(snapshot, (a for a in others if a.is_live and a.end > snapshot.now)),
        entries=tuple(
            EntryLine(
                text=in_words(snapshot, stored),
                note=stored.entry.note,
                can_be_withdrawn=not why_it_stays(desk, stored),
                **stored.model_dump(include={"id", "actor", "entered"}),
            )
            for stored in reversed(in_force(desk.entries))
            if stored.patient == patient.id
        ),
    )


def _subject(snapshot: Snapshot, course: str | None) -> str:
    return f"order {snapshot.course[course].title}" if course in snapshot.course else ""


def _course_chart(desk: DeskState, course: Course) -> CourseChart:
    snapshot = desk.snapshot
    fractions = snapshot.fractions_of(course.id)
    given = course.delivered + sum(a.start < snapshot.now or a.status == "done" for a in fractions)
    is_open = not given and all(a.status == "proposed" for a in fractions)
    stage: Stage = (
        "under way" if given else "booked" if not is_open else "provisional" if fractions else "not booked"
    )
    ended: dict[str, Stage] = {"held": "on hold", "closed": "finished", "revoked": "revoked"}
    return CourseChart(
        order=course,
        stage=ended.get(course.status, stage),
        earliest=earliest_day(snapshot, course),
        target=target_day(snapshot, course),
        start=chains.first_day(snapshot, course),
        end=chains.last_day(snapshot, course) if chains.is_whole(snapshot, course) else None,
        why_start=why_start(snapshot, course),
        given=given,
        prolongation=prolongation(snapshot, course),
        lacks_approval=course.status in ("active", "held") and lacks_approval(snapshot, course),
        can_be_offered=is_open and can_be_offered(snapshot, course),
        can_change=course.status in ("active", "held") or course.id in desk.counted_out,
        same_as=next((twins.entered for twins in desk.twins if twins.order == course.id), None),
        visits=visits(snapshot, snapshot.appointments_of(course.id)),
    )
