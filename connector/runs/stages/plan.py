"""Which planner each kind of run uses, and what it proposes."""

from collections.abc import Iterable
from typing import Self

from connector.runs.errors import BadEventError
from connector.runs.request import RunRequest
from connector.runs.store import RunStore
from connector.runs.store.offers import StoredOffer
from engine import planner
from engine.model import Change, Course, Frozen, Schedule, Snapshot
from engine.model.beamday_events import Event, EventError
from engine.model.beamday_plan import BeamDayPlan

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
