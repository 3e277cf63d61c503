"""A machine's day, and its breakdowns."""

from datetime import date, datetime, timedelta

from flask import Response
from pydantic import Field
from werkzeug.exceptions import NotFound

from connector.desk.trials import Preview
from connector.desk.visits import Visit, of_day
from connector.errors import InputError
from connector.runs.request import RunRequest
from connector.web.access import record, record_view
from connector.web.api import shapes
from connector.web.api.route import JSON, Router
from connector.web.api.runs import queued
from connector.web.messages.query import number_in
from connector.web.service import service
from engine.model import Downtime, Frozen, Instant
from engine.model.calendar import DAY
from engine.model.course import Day

router = Router("Machines", "/v1")

_UNKNOWN = {404: "There is no such breakdown, or it is over."}
_UNREAD = {502: "The FHIR server could not be read."}
_EXAMPLE = {"machine": "L1", "reason": "Cooling fault"}


class DayListQuery(Frozen):
    machine: str = Field(max_length=200)
    day: Day | None = None
    """Today or later. Default: today."""


class DayList(Frozen):
    as_of: datetime
    day: date
    visits: tuple[Visit, ...]
    downtime: tuple[Downtime, ...]


class NewBreakdown(Frozen):
    machine: str = Field(min_length=1, max_length=200)
    start: Instant | None = None
    """Default: now."""
    end: Instant | None = None
    """Without one it lasts until somebody ends it, and patients are moved one day at a time."""
    reason: str = Field("", max_length=200)
    changes: int | None = Field(None, ge=1, lt=2**31)
    """The id of a breakdown whose place it takes."""

    def as_repair(self) -> RunRequest:
        desk = service().desk
        start = self.start or desk.now().replace(second=0, microsecond=0)
        if not 1990 <= start.year <= 2190:
            raise InputError("a breakdown begins in the years 1990 to 2190: check its date")
        down = {"start": start, "end": self.end or start + timedelta(minutes=1)}
        return shapes.run_request(
            kind="repair",
            breakdown={"machine": self.machine, "reason": self.reason, **down},
            end_unknown=self.end is None,
            changes_breakdown=self.changes,
            now=desk.pretended(),
        )


class Breakdown(Frozen):
    id: int
    machine: str
    start: datetime
    end: datetime | None
    """None if nobody knows it."""
    reason: str


class BreakdownList(Frozen):
    breakdowns: list[Breakdown]


@router.add(
    "GET",
    "/day-list",
    role="viewer",
    errors=_UNREAD | {404: "There is no such machine."},
    example="machine=L1",
)
def get_day_list(query: DayListQuery) -> DayList:
    """Get one machine's appointments of one day.

    Each has the patient's number, the protocol, and which fraction it is.
    """
    desk, clinic = service().desk, service().config.clinic
    if query.machine not in clinic.resources:
        raise NotFound(f"there is no machine {query.machine!r}")
    if (day := query.day or desk.today()) < desk.today():
        raise InputError("past days are not read from the server: ask for today or later")
    sight, first, last = desk.view.get(), clinic.calendar.at(day), clinic.calendar.at(day + DAY)
    down = (d for d in sight.seen.snapshot.all_downtime if d.machine == query.machine)
    record_view(query.machine, "day list")
    return DayList(
        as_of=sight.packed.as_of,
        day=day,
        visits=of_day(sight.seen.snapshot, day, query.machine),
        downtime=tuple(span for span in down if span.start < last and span.end > first),
    )


@router.add("GET", "/breakdowns", role="viewer")
def list_breakdowns() -> BreakdownList:
    """List the reported breakdowns that are not over."""
    return BreakdownList(
        breakdowns=[
            Breakdown(id=found.id, **dict(found.down) | ({"end": None} if found.is_open else {}))
            for found in service().store.breakdowns.listed(service().desk.now())
        ]
    )


@router.add("POST", "/breakdowns/preview", role="clerk", errors=_UNKNOWN | _UNREAD, example=_EXAMPLE)
def preview_breakdown(body: NewBreakdown) -> Preview:
    """See whom a breakdown would move.

    It is planned on data that is at most a minute old, and no run is stored.
    """
    if body.changes:
        service().store.breakdowns.get(body.changes, service().desk.now())
    found = service().desk.preview(body.as_repair())
    record_view("", "preview")
    return found


@router.add(
    "POST",
    "/breakdowns",
    role="clerk",
    status=202,
    answers={JSON: shapes.Run},
    errors=_UNKNOWN,
    example=_EXAMPLE,
)
def report_breakdown(body: NewBreakdown, key: str | None) -> Response:
    """Report or change a breakdown, or other downtime.

    Queues a repair. To retry safely with an Idempotency-Key, give `start`.
    """
    return queued(body.as_repair(), key)


@router.add("POST", "/breakdowns/{number}/end", role="clerk", errors=_UNKNOWN)
def end_breakdown(number: str) -> BreakdownList:
    """End a breakdown now, or withdraw one that has not begun.

    Patients who were moved are not moved back. The answer lists those that are left.
    """
    store, desk = service().store, service().desk
    found = store.breakdowns.get(number_in(number), desk.now())
    store.breakdowns.end_these([found], desk.now())
    record("end-breakdown", found.down.machine, f"from {found.down.start:%Y-%m-%dT%H:%M%z}")
    desk.view.outdate()
    return list_breakdowns()
