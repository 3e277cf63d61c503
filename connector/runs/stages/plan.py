"""Which planner and which validator each kind of run uses."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self

from connector.report.model import Attention
from connector.runs.errors import BadEventError
from connector.runs.request import RunRequest
from connector.runs.store import RunStore
from connector.runs.store.offers import StoredOffer
from engine import planner
from engine.model import Change, Course, Frozen, Schedule, Snapshot
from engine.model.beamday_events import Event, EventError
from engine.model.beamday_plan import BeamDayPlan
from validators import Validation, Violation, validate

# The outcomes of a run whose plan is now the schedule, as far as it was written.
CARRIED_OUT = ("written", "incomplete", "unchanged")
_BEAM_DAY_RUNS_SEARCHED = 20


class Proposal(Frozen):
    """A schedule, with what it takes to tell later whether the server has changed under it."""

    schedule: Schedule
    changes: tuple[Change, ...]
    courses: tuple[Course, ...] = ()
    """The orders that it changes, as they were."""
    beam_day: BeamDayPlan | None = None

    @classmethod
    def of(cls, snapshot: Snapshot, schedule: Schedule, beam_day: BeamDayPlan | None = None) -> Self:
        changes = tuple(snapshot.changes(schedule))
        touched = {change.after.course for change in changes}
        courses = tuple(course for course in snapshot.courses if course.id in touched)
        return cls(schedule=schedule, changes=changes, courses=courses, beam_day=beam_day)

    @classmethod
    def of_offer(cls, offer: StoredOffer) -> Self:
        return cls(schedule=offer.schedule, changes=offer.changes, courses=(offer.order,))


def schedule_of(changes: Iterable[Change]) -> Schedule:
    return Schedule(appointments=tuple(change.after for change in changes))


def make_plan(store: RunStore, request: RunRequest, snapshot: Snapshot) -> Proposal:
    if request.kind != "beam-day":
        plan = planner.repair if request.kind == "repair" else planner.plan
        return Proposal.of(snapshot, plan(snapshot, request.effort))

    from engine.beamday.plan import plan_day

    try:
        day = plan_day(
            snapshot, request.effort, events=request.events, earlier=_events_so_far(store, snapshot)
        )
    except EventError as error:
        raise BadEventError(str(error)) from None
    return Proposal.of(snapshot, day.schedule, day)


def _events_so_far(store: RunStore, snapshot: Snapshot) -> tuple[Event, ...]:
    for record in store.runs.page(
        _BEAM_DAY_RUNS_SEARCHED, kind="beam-day", outcome=CARRIED_OUT, purged=False
    ):
        if not record.undone_by:
            day = Proposal.model_validate_json(store.documents.text(record.id, "plan")).beam_day
            if day and day.day == snapshot.today:
                return day.events
    return ()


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
