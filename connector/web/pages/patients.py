"""Finding a patient, their page with what can be entered on it, and what they take home."""

from datetime import timedelta
from functools import partial

from flask import Blueprint, Response, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from connector.desk import letters
from connector.desk.chart import chart_of
from connector.desk.tasks import open_tasks
from connector.desk.trials import effects_of
from connector.desk.visits import Visit
from connector.errors import BusyError, InputError
from connector.fhir.orders.entered import ENTERED_PREFIX
from connector.runs.entries import NewOrder
from connector.runs.request import RunRequest
from connector.runs.stages.entries.planning import can_be_offered
from connector.web.access import caller, record_view
from connector.web.api.desk import MOST_FOUND, get_calendar
from connector.web.messages.problems import explain
from connector.web.pages import forms
from connector.web.pages.runs import done_by
from connector.web.pages.session import requires_role
from connector.web.service import service
from engine.model import Patient

pages = Blueprint("patients", __name__)

_RECENT = timedelta(days=4)
_CHANGED = (
    "The schedule has changed since the last preview, so nothing was done. This is how it would be now."
)


@pages.app_template_test("is_current")
def _is_current(visit: Visit) -> bool:
    """Whether it stands out of the fold."""
    a = visit.appointment
    is_recent = a.end > service().desk.now() - _RECENT and a.status != "cancelled"
    return is_recent or a.status == "missed" or bool(a.doubt)


@pages.get("/patients")
@requires_role("viewer")
def search() -> ResponseReturnValue:
    desk, wanted = service().desk, forms.text("search")[:200]
    found, sight = desk.find(wanted) if wanted else [], desk.view.get()
    is_their_number = [patient for patient in found if wanted == patient.identifier]
    if len(only := is_their_number or found) == 1:
        return redirect(url_for(".show", name=only[0].id), 303)
    record_view("", "patient search")
    orders = {patient.id: list[str]() for patient in found[:MOST_FOUND]}
    for course in sight.seen.snapshot.courses:
        if course.patient in orders and course.status in ("active", "held"):
            orders[course.patient].append(course.protocol)
    values = {"wanted": wanted, "found": found[:MOST_FOUND], "count": len(found), "orders": orders}
    return render_template("patients.html", sight=sight, **values)


def patient_page(patient: Patient, error: str = "") -> str:
    """After an error, the form that was sent is open and filled in."""
    desk, clinic, sight = service().desk, service().config.clinic, service().desk.view.get()
    record_view(f"Patient/{patient.id}", "patient")
    tasks = open_tasks(clinic, service().store, desk.now())
    return render_template(
        "patient.html",
        sight=sight,
        chart=(chart := chart_of(sight.seen.desk, patient)),
        sites=[(site.id, site.name or site.id) for site in clinic.sites],
        follows=[(c.order.id, f"{c.order.protocol}, order {c.order.title}") for c in chart.courses],
        tasks=[task for task in tasks if task.cause.patient and task.cause.patient.id == patient.id],
        effects_of=partial(effects_of, sight.seen.snapshot),
        done=done_by(sight.seen.snapshot),
        error=error,
        sent=forms.sent() if error else {},
        own_hours=forms.hour_fields(patient.available),
    )


@pages.get("/patients/<name>")
@requires_role("viewer")
def show(name: str) -> str:
    return patient_page(service().desk.patient(name))


def entering(patient: Patient) -> ResponseReturnValue:
    """A form is first shown as a preview, which sends it again with the fingerprint of what was shown."""
    desk, notice = service().desk, ""
    asked = forms.run_request(kind="enter", entry=forms.entry(patient.id), now=desk.pretended())
    if expected := forms.text("expected"):
        agreed = forms.run_request(**dict(asked) | {"expected": expected})
        report = desk.act(agreed, caller().actor, forms.key(agreed))
        if report.run.outcome != "stale":
            return redirect(_following(patient, asked, report.run.id), 303)
        notice = _CHANGED
    preview = desk.preview(asked, patient)
    record_view(f"Patient/{patient.id}", "preview")
    back = url_for("pages.patients.show", name=patient.id)
    return render_template("preview.html", preview=preview, patient=patient, notice=notice, back=back)


def _following(patient: Patient, asked: RunRequest, run_id: str) -> str:
    """A new order that has no times yet leads straight to its offers."""
    snapshot = service().desk.view.get().seen.snapshot
    course = snapshot.course.get(ENTERED_PREFIX + run_id) if isinstance(asked.entry, NewOrder) else None
    if (
        course
        and can_be_offered(snapshot, course)
        and not (course.emergency or snapshot.fractions_of(course.id))
    ):
        return url_for("pages.booking.offers", name=patient.id, order=course.id, done=run_id)
    return url_for("pages.patients.show", name=patient.id, done=run_id)


@pages.post("/patients/<name>/enter")
@requires_role("clerk")
def enter(name: str) -> ResponseReturnValue:
    patient = service().desk.patient(name)
    try:
        return entering(patient)
    except (InputError, BusyError) as error:
        return patient_page(patient, str(error)), explain(error).status


@pages.get("/patients/<name>/letter")
@requires_role("viewer")
def letter(name: str) -> ResponseReturnValue:
    config, patient, sight = service().config, service().desk.patient(name), service().desk.view.get()
    record_view(f"Patient/{patient.id}", "letter")
    known, snapshot = list(letters.templates(config)), sight.seen.snapshot
    chosen = request.args.get("template") or known[0]
    is_held = any(c.patient == patient.id and c.status == "held" for c in snapshot.courses)
    page = partial(render_template, "letter.html", sight=sight, patient=patient, known=known, chosen=chosen)
    try:
        return page(body=letters.letter(config, snapshot, patient, chosen), is_held=is_held, error="")
    except InputError as error:
        return page(body="", is_held=False, error=str(error)), explain(error).status


@pages.get("/patients/<name>/appointments.ics")
@requires_role("viewer")
def calendar(name: str) -> Response:
    return get_calendar(name)
