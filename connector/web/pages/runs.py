"""The history, one run's report with what can be decided about it, and the audit trail."""

from typing import Any, get_args

from flask import Blueprint, Response, get_template_attribute, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from connector.desk.trials import effects_of
from connector.errors import InputError
from connector.report.model import Outcome, Report, RunKind
from connector.report.page import Page
from connector.report.select import select
from connector.runs.request import RunRequest
from connector.runs.stages.reverse import backwards, check_undoable
from connector.runs.store import RunRecord
from connector.web.access import caller, record_view, require, role_to_undo
from connector.web.api.shapes import AuditQuery, ReportQuery, RunQuery
from connector.web.messages.query import paged, read_query
from connector.web.pages import forms
from connector.web.pages.session import requires_role
from connector.web.service import service
from connector.web.service.renderings import Filters
from engine.model import Snapshot

pages = Blueprint("runs", __name__)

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
    return _to_run(service().enqueue(asked, caller().actor, forms.key(asked))[0].id)


def done_by(snapshot: Snapshot) -> dict[str, Any] | None:
    """What the run named in the address has just done, for the notice on the page that it leads to."""
    if (
        not (run_id := request.args.get("done"))
        or (run := service().store.runs.get(run_id)).status != "finished"
    ):
        return None
    report, changes = service().desk.done(run.id)
    record_view(run.id, "changes")
    effects = effects_of(snapshot, changes) if report.run.is_on_server and run.kind != "beam-day" else ()
    return {"run": run, "report": report, "effects": effects, "can_undo": _can_undo(run)}


def was_refused(run: RunRecord) -> bool:
    """It wrote nothing, and whoever asked for it waited for the answer, so nobody else need be told."""
    return run.outcome == "failed" and run.kind != "repair" and run.actor.startswith("user:")


def _can_undo(run: RunRecord) -> bool:
    try:
        check_undoable(service().store, run.id)
    except InputError:
        return False
    return caller().may_undo(run) and not run.undone_by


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
        "run.html",
        run=run,
        report=report,
        filters=filters,
        body=part_of(run, "whole", filters),
        can_undo=_can_undo(run),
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


@pages.get("/runs/<run_id>/undo")
@requires_role("clerk")
def undoing(run_id: str) -> str:
    run = check_undoable(service().store, run_id)
    require(role_to_undo(run))
    report, changes = service().desk.done(run.id)
    record_view(run.id, "changes")
    effects = effects_of(service().desk.view.get().seen.snapshot, map(backwards, changes))
    return render_template("undo.html", run=run, report=report, effects=effects)


@pages.post("/runs/<run_id>/undo")
@requires_role("clerk")
def undo(run_id: str) -> ResponseReturnValue:
    require(role_to_undo(run := service().store.runs.get(run_id)))
    asked = RunRequest(kind="undo", undoes=run.id, now=service().desk.pretended())
    done = service().desk.act(asked, caller().actor, forms.key(asked)).run.id
    if patient := forms.text("patient"):
        return redirect(url_for("pages.patients.show", name=patient, done=done), 303)
    return redirect(
        url_for("pages.beam_day.show" if run.kind == "beam-day" else "pages.tasks.home", done=done), 303
    )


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
