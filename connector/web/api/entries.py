"""What people enter about patients and orders, and taking it back."""

from pydantic import Field

from connector.desk.moves import FreeTimes
from connector.desk.trials import Preview
from connector.report.model import Call
from connector.runs.entries import Entry
from connector.runs.request import RunRequest
from connector.web.access import caller, record_view, require, role_to_undo
from connector.web.api import shapes
from connector.web.api.route import Router
from connector.web.api.runs import get_run
from connector.web.messages.problems import require_success
from connector.web.service import service
from engine.model import Change, Frozen, Instant
from engine.model.course import Day

router = Router("Entries", "/v1")


_READING = {502: "The FHIR server could not be read."}
_WRITING = {
    409: "The changes are no longer those expected, or another run is writing.",
    410: "The report of the run with this Idempotency-Key has passed the retention period.",
    502: "The FHIR server could not be read or written.",
}
_ABSENCE = {
    "kind": "absence",
    "patient": "4711",
    "start": "2030-01-10T00:00:00Z",
    "end": "2030-01-11T00:00:00Z",
}


class _Acting(Frozen):
    dry_run: bool = False
    """Check it against fresh data, but store and write nothing."""
    now: Instant | None = None
    """Act as at this moment. Default: the present."""


class NewApproval(_Acting):
    on: Day | None = None
    """Default: today."""
    withdrawn: bool = False
    """Take the approval back. What is booked stays."""


class TriedEntry(Frozen):
    entry: Entry


class NewEntry(_Acting):
    entry: Entry
    expected: str | None = Field(None, max_length=64)
    """The fingerprint of a preview. If the changes would now be others, nothing is done."""


class Undoing(_Acting):
    pass


class DayQuery(Frozen):
    day: Day | None = None
    """Default: the appointment's own."""


class Entered(Frozen):
    run: shapes.Run
    changes: tuple[Change, ...]
    calls: tuple[Call, ...]
    """Whom to phone. They are among the tasks too."""


def _done(key: str | None, body: _Acting, **fields: object) -> Entered:
    desk = service().desk
    asked = shapes.run_request(dry_run=body.dry_run, now=body.now or desk.pretended(), **fields)
    require_success(report := desk.act(asked, caller().actor, key))
    record_view(report.run.id, "changes")
    return Entered(run=get_run(report.run.id), changes=report.changes, calls=report.calls)


@router.add("POST", "/entries/preview", role="clerk", errors=_READING, example={"entry": _ABSENCE})
def preview_entry(body: TriedEntry) -> Preview:
    """See what an entry would change, and for whom.

    It is planned on data that is at most a minute old, and no run is stored. A move that breaks a rule is
    refused with that rule's name.
    """
    desk, named = service().desk, getattr(body.entry, "patient", None)
    stranger = next((p for p in desk.find(named) if named in (p.id, p.identifier)), None) if named else None
    found = desk.preview(RunRequest(kind="enter", entry=body.entry, now=desk.pretended()), stranger)
    record_view("", "preview")
    return found


@router.add("POST", "/entries", role="clerk", errors=_WRITING, example={"entry": _ABSENCE, "dry_run": True})
def add_entry(body: NewEntry, key: str | None) -> Entered:
    """Enter an order, an absence, hours, a no-show, a pause, a move or the like.

    Reads the FHIR server again, stores the entry, and writes what follows from it for the patient. The
    entry's id is that of the run.
    """
    return _done(key, body, kind="enter", entry=body.entry, expected=body.expected)


@router.add("POST", "/orders/{order_id}/approval", role="clerk", errors=_WRITING, example={"dry_run": True})
def approve_plan(order_id: str, body: NewApproval, key: str | None) -> Entered:
    """Record that an order's plan is approved.

    The order is named by its id or number. If its start waited for the approval, it is booked at once.
    """
    entry = {"kind": "approval", "order": order_id, "on": body.on, "withdrawn": body.withdrawn}
    return _done(key, body, kind="enter", entry=entry)


@router.add("GET", "/appointments/{appointment_id}/times", role="clerk", errors=_READING)
def list_free_times(appointment_id: str, query: DayQuery) -> FreeTimes:
    """List times to which an appointment can be moved.

    To move it, send an entry of the kind `move`.
    """
    return service().desk.free_times(appointment_id, query.day)


@router.add(
    "POST",
    "/runs/{run_id}/undo",
    role="clerk",
    errors=_WRITING | {404: "There is no such run."},
    example={"dry_run": True},
)
def undo_run(run_id: str, body: Undoing, key: str | None) -> Entered:
    """Undo a run.

    What it wrote and entered is taken back, where nobody has changed it since. A night needs an admin, and
    an accepted option a doctor.
    """
    require(role_to_undo(service().store.runs.get(run_id)))
    return _done(key, body, kind="undo", undoes=run_id)
