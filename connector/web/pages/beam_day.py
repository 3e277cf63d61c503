"""The beam day as it stands, and what happens during it."""

from contextlib import suppress

from flask import Blueprint, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from connector.desk.live import Sight
from connector.errors import BusyError, FractioError, InputError
from connector.report.beamday import BeamDayPage
from connector.report.build import person_of
from connector.report.model import Report
from connector.web.access import caller, record_view
from connector.web.messages.problems import explain
from connector.web.pages import forms
from connector.web.pages.calendars import IN_FORCE
from connector.web.pages.runs import done_by, was_refused
from connector.web.pages.session import requires_role
from connector.web.service import service
from engine.model import Snapshot
from engine.model.calendar import DAY

pages = Blueprint("beam_day", __name__)


def _on_the_beam(report: Report) -> set[tuple[object, ...]]:
    clinic = service().config.clinic
    first, last = (clinic.calendar.at(day) for day in (report.today, report.today + DAY))
    todays = (a for a in report.appointments if a.kind == "fraction" and first <= a.start < last)
    return {(a.patient, a.start, a.resource) for a in todays if clinic.is_of_ion_centre(a.resource or "")}


def _arranged(report: Report, sight: Sight | None) -> BeamDayPage:
    """With what the server shows of the visits that have changed since, and of those who did not come."""
    page = BeamDayPage(report)
    if sight:
        snapshot, standing = sight.seen.snapshot, _on_the_beam(sight.seen.report)
        planned = (
            a for a in report.appointments if a.kind == "fraction" and page.day(a.start) == report.today
        )
        page.outdated = {a.id for a in planned if (a.patient, a.start, a.resource) not in standing}
        page.appointments = snapshot.appointment | page.appointments
        page.people = {patient: person_of(snapshot, patient) for patient in snapshot.patient} | page.people
    return page


def _page(error: str = "") -> str:
    runs, desk = service().store.runs, service().desk
    recent = runs.page(20, kind="beam-day", outcome=IN_FORCE, purged=False)
    # By the time at which it finished, since a plan can be approved after later runs.
    run = max((r for r in recent if not r.undone_by), key=lambda r: r.finished or r.created, default=None)
    report = service().renderings.report(run) if run else None
    is_todays = report and report.beam_day and report.today == desk.today()
    if run and is_todays:
        record_view(run.id, "beam day")
    sight = None
    with suppress(FractioError):
        sight = desk.view.within(0) if is_todays else None
    latest = runs.latest(kind="beam-day", dry_run=False)
    return render_template(
        "beam_day.html",
        run=run,
        day=report and report.today,
        page=_arranged(report, sight) if report and is_todays else None,
        unsettled=latest if latest and latest.outcome not in IN_FORCE and not was_refused(latest) else None,
        error=error,
        sight=sight,
        is_outdated=sight and report and _on_the_beam(sight.seen.report) != _on_the_beam(report),
        done=done_by(Snapshot(clinic=service().config.clinic, now=desk.now())),
    )


@pages.get("/beam-day")
@requires_role("viewer")
def show() -> str:
    return _page()


@pages.post("/beam-day")
@requires_role("clerk")
def report_event() -> ResponseReturnValue:
    """The next patient cannot wait for a preview. Without an event, the day is only planned again."""
    desk, event = service().desk, {"kind": forms.text("event"), "appointment": forms.text("appointment")}
    try:
        minutes = {} if event["kind"] == "no-show" else {"minutes": forms.text("minutes")}
        events = [event | minutes] if event["kind"] else []
        asked = forms.run_request(kind="beam-day", events=events, now=desk.pretended())
        report = desk.act(asked, caller().actor, forms.key(asked))
    except (InputError, BusyError) as error:
        return _page(str(error).replace(f"appointment {event['appointment']} ", "this treatment ")), explain(
            error
        ).status
    return redirect(url_for(".show", done=report.run.id), 303)
