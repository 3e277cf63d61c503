"""Starting runs, following them, and reading what they did."""

from flask import Response, request
from pydantic_core import to_json
from werkzeug.exceptions import NotAcceptable

from connector.fhir.operations.outcome import OperationOutcome
from connector.report.model import Report
from connector.runs.request import RunRequest
from connector.web.access import caller, record_view
from connector.web.api import shapes
from connector.web.api.route import JSON, Router
from connector.web.api.shapes import Run
from connector.web.messages.problems import require_success
from connector.web.messages.query import paged
from connector.web.service import public_url, service
from connector.web.service.renderings import MEDIA, Format
from engine.model import Change

router = Router("Runs", "/v1")

_UNKNOWN = {404: "There is no such run."}
_NO_REPORT = _UNKNOWN | {
    406: "None of the accepted media types is offered.",
    409: "The run has not finished.",
    410: "The report has passed the retention period.",
}
_SERVER_FAILED = {502: "The FHIR server could not be read or written."}


@router.add(
    "POST",
    "/runs",
    role="integrator",
    status=202,
    answers={JSON: Run},
    example={"kind": "nightly", "dry_run": True},
)
def start_run(body: shapes.NewRun, key: str | None) -> Response:
    """Start a run.

    The run is queued, and the Location header is the address of its status. The same Idempotency-Key with
    the same body gives the first run again, with the header Idempotent-Replayed.
    """
    return queued(shapes.run_request(**dict(body)), key)


def queued(asked: RunRequest, key: str | None) -> Response:
    record, is_new = service().enqueue(asked, caller().actor, key)
    run = Run.of(record)
    headers = {"Location": run.links.status} | ({} if is_new else {"Idempotent-Replayed": "true"})
    return Response(to_json(run), 202, headers, mimetype=JSON)


@router.add("GET", "/runs", role="viewer", example="kind=nightly&limit=10")
def list_runs(query: shapes.RunQuery) -> shapes.RunPage:
    """List runs.

    Runs from the command line and the timers are among them.
    """
    records, following = paged(service().store.runs.page, query)
    return shapes.RunPage(runs=list(map(Run.of, records)), next=following and public_url(following))


@router.add("GET", "/runs/{run_id}", role="viewer", errors=_UNKNOWN)
def get_run(run_id: str) -> Run:
    """Get a run's status and progress.

    Ask again until `status` is `finished`, then read `verdict` and `outcome`.
    """
    return Run.of(service().store.runs.get(run_id))


@router.add(
    "POST",
    "/runs/{run_id}/cancel",
    role="integrator",
    status=202,
    errors=_UNKNOWN | {409: "The run has finished, or has begun to write."},
)
def cancel_run(run_id: str) -> Run:
    """Cancel a run.

    A run that is cancelled writes nothing, and finishes with the outcome `cancelled`.
    """
    return Run.of(service().cancel(run_id, caller().actor))


@router.add(
    "GET",
    "/runs/{run_id}/report",
    role="viewer",
    answers={MEDIA["json"]: Report, MEDIA["html"]: str, MEDIA["csv"]: str, MEDIA["fhir"]: OperationOutcome},
    errors=_NO_REPORT,
    example="format=csv&table=calls",
)
def get_report(run_id: str, query: shapes.ReportQuery) -> Response:
    """Get a run's report.

    As JSON, as a self-contained HTML page, as one table in CSV, or as a FHIR OperationOutcome.
    """
    run, form = service().store.runs.get(run_id), query.format or _accepted(*MEDIA)
    response = service().renderings.response(run, form, query, query.table)
    record_view(run.id, f"report as {form}")
    return response


@router.add(
    "GET",
    "/runs/{run_id}/changes",
    role="viewer",
    answers={MEDIA["json"]: list[Change], MEDIA["csv"]: str},
    errors=_NO_REPORT,
)
def get_changes(run_id: str, query: shapes.ChangesQuery) -> Response:
    """Get a run's changes.

    Each appointment that the plan creates, moves, confirms or cancels, before and after. The run's
    `outcome` tells whether they were written.
    """
    run, form = service().store.runs.get(run_id), query.format or _accepted("json", "csv")
    response = service().renderings.response(run, "changes" if form == "json" else form, query)
    record_view(run.id, f"changes as {form}")
    return response


def _accepted(*formats: Format) -> Format:
    offered = {MEDIA[name]: name for name in formats}
    if not request.accept_mimetypes:
        return formats[0]
    if best := request.accept_mimetypes.best_match(offered):
        return offered[best]
    raise NotAcceptable(f"accept one of {', '.join(offered)}, or give the parameter format")


@router.add(
    "POST",
    "/runs/{run_id}/approve",
    role="admin",
    errors=_UNKNOWN
    | _SERVER_FAILED
    | {409: "The plan awaits no approval or is stale, or another run is writing."},
)
def approve_run(run_id: str) -> Run:
    """Approve a plan.

    Reads the FHIR server again, and writes the plan unless it has gone stale.
    """
    require_success(service().approve(run_id, caller().actor))
    return get_run(run_id)


@router.add(
    "POST",
    "/runs/{run_id}/reject",
    role="admin",
    errors=_UNKNOWN | {409: "The plan awaits no approval."},
    example={"reason": "L2 is to be serviced first"},
)
def reject_run(run_id: str, body: shapes.Rejection) -> Run:
    """Reject a plan.

    Nothing of it is written.
    """
    service().reject(run_id, caller().actor, body.reason)
    return get_run(run_id)


@router.add(
    "POST",
    "/beam-day/events",
    role="clerk",
    errors=_SERVER_FAILED | {409: "Another run is writing, or the validator blocked the new plan."},
    example={"events": [{"kind": "down", "machine": "G1", "minutes": 45}], "dry_run": True},
)
def report_events(body: shapes.NewEvents, key: str | None) -> shapes.Replanned:
    """Replan the beam day after an event.

    Answers with the new plan once it is written. Events do not wait for approval.
    """
    asked = shapes.run_request(kind="beam-day", **dict(body))
    report = service().desk.act(asked, caller().actor, key)
    require_success(report)
    record_view(report.run.id, "beam day")
    return shapes.Replanned(run=get_run(report.run.id), beam_day=report.beam_day)
