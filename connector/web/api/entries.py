"""What people enter about patients and orders."""

from connector.report.model import Call
from connector.runs import pipeline
from connector.web.access import caller, record_view
from connector.web.api import shapes
from connector.web.api.route import Router
from connector.web.api.runs import get_run
from connector.web.messages.problems import require_success
from connector.web.service import WRITER_WAIT_SECONDS, service
from engine.model import Change, Frozen, Instant
from engine.model.course import Day

router = Router("Entries", "/v1")


class NewApproval(Frozen):
    on: Day | None = None
    """Default: today."""
    withdrawn: bool = False
    """Take the approval back. What is booked stays."""
    dry_run: bool = False
    """Show what would change, but store and write nothing."""
    now: Instant | None = None
    """Act as at this moment. Default: the present."""


class Entered(Frozen):
    run: shapes.Run
    """Undoing it takes the entry back."""
    changes: tuple[Change, ...]
    calls: tuple[Call, ...]
    """Whom to phone."""


@router.add(
    "POST",
    "/orders/{order_id}/approval",
    role="integrator",
    errors={409: "Another run is writing.", 502: "The FHIR server could not be read or written."},
    example={"dry_run": True},
)
def approve_plan(order_id: str, body: NewApproval, key: str | None) -> Entered:
    """Record that an order's plan is approved.

    The order is named by its id or number. If its start waited for the approval, it is booked at once.
    """
    entry = {"kind": "approval", "order": order_id, "on": body.on, "withdrawn": body.withdrawn}
    asked = shapes.run_request(kind="enter", entry=entry, dry_run=body.dry_run, now=body.now)
    report = service().compute(pipeline.run, asked, actor=caller().actor, key=key, wait=WRITER_WAIT_SECONDS)
    require_success(report)
    record_view(report.run.id, "changes")
    return Entered(run=get_run(report.run.id), changes=report.changes, calls=report.calls)
