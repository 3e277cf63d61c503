"""The overview, the history, one run's report with what can be decided about it, and the audit trail."""

from datetime import UTC, datetime, timedelta
from typing import get_args

from flask import Blueprint, Response, get_template_attribute, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from connector.errors import InputError
from connector.report.model import Outcome, Report, RunKind
from connector.report.page import Page
from connector.report.select import select
from connector.runs.request import RunRequest
from connector.runs.store import RunRecord
from connector.web.access import caller, record_view
from connector.web.api.shapes import AuditQuery, ReportQuery, RunQuery
from connector.web.messages.query import paged, read_query
from connector.web.pages.session import requires_role
from connector.web.security.credentials import digest
from connector.web.service import service
from connector.web.service.renderings import Filters

pages = Blueprint("runs", __name__)

# A night is overdue after a day and this long, which allows for a clock change.
_NIGHT_GRACE = timedelta(hours=2)
_BY_DAY = ("repair", "beam-day", "undo", "accept")
_STARTS = {
    "nightly": RunRequest(kind="nightly"),
    "dry-run": RunRequest(kind="nightly", dry_run=True),
    "validate": RunRequest(kind="validate"),
    "beam-day": RunRequest(kind="beam-day"),
}


def part_of(run: RunRecord, macro: str, filters: Filters) -> Markup:
    """A macro of parts.html, filled from the run's report. It is the same for every user, and so is kept."""

    def render(report: Report) -> str:
        return str(get_template_attribute("parts.html", macro)(Page(select(report, **filters.given))))

    return Markup(service().renderings.text(run, (macro, *filters.given.items()), render))


def _troubled_check(night: RunRecord | None) -> RunRecord | None:
    """The last check, or a dry run since, if it found problems. A later night has checked the server too."""
    runs = service().store.runs
    check = runs.latest(kind="validate", outcome=("checked", "failed"))
    trial = runs.latest(kind="nightly", outcome="dry-run")
    found = [check] if check and check.verdict != "ok" else []
    if trial and trial.attention and not (check and check.number > trial.number):
        found.append(trial)
    begun = night and (night.started or night.created)
    return next((run for run in found if not begun or (run.finished or run.created) >= begun), None)


def _shown(run: RunRecord | None, macro: str) -> str:
    """A part of the overview, if the run still has its report."""
    if run is None or run.purged:
        return ""
    record_view(run.id, "overview")
    return part_of(run, macro, Filters())


@pages.get("/")
@requires_role("viewer")
def overview() -> str:
    runs = service().store.runs
    night = runs.latest(kind="nightly", status="finished", dry_run=False)
    is_overdue = night and datetime.now(UTC) - night.created > timedelta(days=1) + _NIGHT_GRACE
    troubled = [
        run
        for run in runs.page(5, dry_run=False, verdict=("attention", "blocked", "failed"), kind=_BY_DAY)
        if run.number > (night.number if night else 0) and run.outcome != "awaiting-approval"
    ]
    check = _troubled_check(night)
    summary = _shown(night, "after_check" if check else "summary")
    return render_template(
        "overview.html",
        check=check,
        problems=_shown(check, "problems"),
        troubled=troubled,
        night=night,
        is_overdue=is_overdue,
        summary=summary,
        waiting=runs.page(10, outcome="awaiting-approval"),
        recent=runs.page(5),
        next_night=service().worker.next_runs().get("nightly"),
    )


@pages.get("/runs")
@requires_role("viewer")
def history() -> str:
    query = read_query(RunQuery, from_form=True)
    runs, following = paged(service().store.runs.page, query)
    choices = {"kinds": get_args(RunKind), "outcomes": get_args(Outcome)}
    return render_template("history.html", runs=runs, following=following, query=query, **choices)


def _to_run(run_id: str) -> ResponseReturnValue:
    return redirect(url_for("pages.runs.show", run_id=run_id), 303)


def start_once(asked: RunRequest) -> ResponseReturnValue:
    """Each form carries a key of its own, so that sending it twice with the same content starts one run."""
    key = request.form.get("key")
    run, _ = service().enqueue(asked, caller().actor, digest(key + asked.model_dump_json()) if key else None)
    return _to_run(run.id)


@pages.post("/runs")
@requires_role("integrator")
def start() -> ResponseReturnValue:
    if (asked := _STARTS.get(request.form.get("start", ""))) is None:
        raise InputError(f"choose what to start: {', '.join(_STARTS)}")
    return start_once(asked)


@pages.get("/runs/<run_id>")
@requires_role("viewer")
def show(run_id: str) -> ResponseReturnValue:
    run, filters = service().store.runs.get(run_id), read_query(Filters, from_form=True)
    if run.status != "finished":
        return render_template("running.html", run=run), {"Refresh": "3"}
    if run.purged:
        return render_template("run.html", run=run, report=None)
    record_view(run.id, "report page")
    report = service().renderings.report(run)
    return render_template(
        "run.html", run=run, report=report, filters=filters, body=part_of(run, "whole", filters)
    )


@pages.get("/runs/<run_id>/report")
@requires_role("viewer")
def download(run_id: str) -> Response:
    run, query = service().store.runs.get(run_id), read_query(ReportQuery, from_form=True)
    form = query.format or "html"
    response = service().renderings.response(run, form, query, query.table)
    record_view(run.id, f"report as {form}")
    if form != "csv":
        name = f"{run.id}.{form.replace('fhir', 'json')}"
        response.headers.set("Content-Disposition", "attachment", filename=name)
    return response


@pages.post("/runs/<run_id>/cancel")
@requires_role("integrator")
def cancel(run_id: str) -> ResponseReturnValue:
    return _to_run(service().cancel(run_id, caller().actor).id)


@pages.post("/runs/<run_id>/approve")
@requires_role("admin")
def approve(run_id: str) -> ResponseReturnValue:
    return _to_run(service().approve(run_id, caller().actor).run.id)


@pages.post("/runs/<run_id>/reject")
@requires_role("admin")
def reject(run_id: str) -> ResponseReturnValue:
    return _to_run(service().reject(run_id, caller().actor, request.form.get("reason", "")[:500]).run.id)


@pages.get("/audit")
@requires_role("admin")
def audit() -> str:
    query = read_query(AuditQuery, from_form=True)
    entries, following = paged(service().store.audit.page, query)
    return render_template("audit.html", entries=entries, following=following, query=query)
