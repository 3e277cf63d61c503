"""Choosing times with a patient: offers for an order, and another time for one appointment."""

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import NotFound

from connector.desk.visits import visits
from connector.errors import BusyError, InputError
from connector.runs.entries import PatientHours
from connector.web.access import caller, record, record_view
from connector.web.messages.problems import explain
from connector.web.pages import forms
from connector.web.pages.patients import entering
from connector.web.pages.runs import done_by
from connector.web.pages.session import requires_role
from connector.web.service import service
from engine.model import Patient

pages = Blueprint("booking", __name__)

_TAKEN = "That offer no longer stands, so nothing was booked. These are new ones."


def _offers_page(patient: Patient, error: str = "") -> str:
    desk, sight = service().desk, service().desk.view.get()
    course = sight.seen.snapshot.course.get(forms.text("order"))
    if course is None or course.patient != patient.id:
        raise NotFound("this patient has no such order")
    record_view(f"Patient/{patient.id}", "offers")
    has_wishes, found = "wishes" in request.values, []
    try:
        wished = forms.hours() if has_wishes else ()
        for offer in desk.offers(
            course.id, available=wished, not_before=forms.day("not_before", "Not before")
        ).offers:
            record("find", offer.id)
            own = (change.after for change in offer.changes if change.after.is_live)
            found.append((offer, visits(sight.seen.snapshot.apply(offer.schedule), own)))
    except InputError as trouble:
        error = str(trouble)
    return render_template(
        "offers.html",
        sight=sight,
        patient=patient,
        course=course,
        offers=found,
        error=error,
        sent=forms.sent() if has_wishes else forms.hour_fields(patient.available),
        done=done_by(sight.seen.snapshot),
    )


@pages.get("/patients/<name>/offers")
@requires_role("clerk")
def offers(name: str) -> str:
    return _offers_page(service().desk.patient(name))


@pages.post("/patients/<name>/offers")
@requires_role("clerk")
def book(name: str) -> ResponseReturnValue:
    """The times that were asked for become the patient's, so that a repair keeps to them."""
    desk, patient = service().desk, service().desk.patient(name)
    try:
        offer, wished = service().store.offers.get(forms.text("offer")), forms.hours()
        if offer.patient != patient.id:
            raise NotFound("this patient has no such offer")
        hours = (
            PatientHours(patient=patient.id, available=wished)
            if wished not in ((), patient.available)
            else None
        )
        asked = forms.run_request(kind="book", offer=offer.id, entry=hours, now=desk.pretended())
        done = offer.run or desk.act(asked, caller().actor, forms.key(asked)).run.id
    except (InputError, BusyError) as error:
        return _offers_page(patient, str(error)), explain(error).status
    if service().store.runs.get(done).outcome == "stale":
        return _offers_page(patient, _TAKEN), 409
    return redirect(url_for("pages.patients.show", name=patient.id, done=done), 303)


def _move_page(patient: Patient, error: str = "") -> str:
    desk, sight = service().desk, service().desk.view.get()
    appointment = sight.seen.snapshot.appointment.get(forms.text("appointment"))
    if appointment is None or appointment.patient != patient.id:
        raise NotFound("this patient has no such appointment")
    record_view(f"Patient/{patient.id}", "free times")
    return render_template(
        "move.html",
        sight=sight,
        patient=patient,
        visit=visits(sight.seen.snapshot, [appointment])[0],
        free=desk.free_times(appointment.id, forms.day("day", "Day")),
        error=error,
        sent=forms.sent(),
    )


@pages.get("/patients/<name>/move")
@requires_role("clerk")
def times(name: str) -> str:
    return _move_page(service().desk.patient(name))


@pages.post("/patients/<name>/move")
@requires_role("clerk")
def move(name: str) -> ResponseReturnValue:
    patient = service().desk.patient(name)
    try:
        return entering(patient)
    except (InputError, BusyError) as error:
        return _move_page(patient, str(error)), explain(error).status
