"""The beam day as it stands, and what happens during it."""

from flask import Blueprint, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from connector.errors import BusyError, InputError
from connector.report.beamday import BeamDayPage
from connector.web.access import caller, record_view
from connector.web.api.shapes import run_request
from connector.web.messages.problems import explain
from connector.web.pages import forms
from connector.web.pages.calendars import IN_FORCE
from connector.web.pages.runs import done_by
from connector.web.pages.session import requires_role
from connector.web.service import service
from engine.model import Snapshot

pages = Blueprint("beam_day", __name__)


def _page(error: str = "") -> str:
    runs, desk = service().store.runs, service().desk
    recent = runs.page(20, kind="beam-day", outcome=IN_FORCE, purged=False)
    # By the time at which it finished, since a plan can be approved after later runs.
    run = max((r for r in recent if not r.undone_by), key=lambda r: r.finished or r.created, default=None)
    report = service().renderings.report(run) if run else None
    is_todays = report and report.beam_day and report.today == desk.today()
    if run and is_todays:
        record_view(run.id, "beam day")
    latest = runs.latest(kind="beam-day", dry_run=False)
    return render_template(
        "beam_day.html",
        run=run,
        day=report and report.today,
        page=BeamDayPage(report) if report and is_todays else None,
        unsettled=latest if latest and latest.outcome not in IN_FORCE and not error else None,
        error=error,
        done=done_by(Snapshot(clinic=service().config.clinic, now=desk.now())),
    )


@pages.get("/beam-day")
@requires_role("viewer")
def show() -> str:
    return _page()


@pages.post("/beam-day")
@requires_role("clerk")
def report_event() -> ResponseReturnValue:
    """It is written at once, as the next patient cannot wait for a preview. It can be undone."""
    desk, event = service().desk, {"kind": forms.text("event"), "appointment": forms.text("appointment")}
    try:
        minutes = {} if event["kind"] == "no-show" else {"minutes": forms.text("minutes")}
        asked = run_request(kind="beam-day", events=[event | minutes], now=desk.pretended())
        report = desk.act(asked, caller().actor, forms.key(asked))
    except (InputError, BusyError) as error:
        return _page(str(error).replace(f"appointment {event['appointment']} ", "this treatment ")), explain(
            error
        ).status
    return redirect(url_for(".show", done=report.run.id), 303)
