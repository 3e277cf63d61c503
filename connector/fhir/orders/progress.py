"""Where an order stands in time: finished though still active, not yet written, or long forgotten."""

from datetime import date, timedelta

from connector.fhir.mapping.elements import day_of, part, text
from connector.fhir.mapping.extensions import UNSETTLED
from connector.fhir.orders.treatments import Treatment
from connector.fhir.settings import FhirSettings
from engine.model import Snapshot

_FIRST_DAY = date(1990, 1, 1)


def settle_progress(treatment: Treatment, empty: Snapshot, settings: FhirSettings) -> None:
    """`empty` gives the clinic and the time."""
    clinic, today, authored = empty.clinic, empty.today, treatment.authored_on
    days = [clinic.calendar.local(visit.start).date() for visit in treatment.live if visit.start]
    if treatment.course and not authored:
        treatment.course = treatment.course.replace(ordered_on=_first_known(treatment, days, empty))
    is_settled = all(
        visit.start and visit.status != "proposed" and not visit.doubt for visit in treatment.live
    )
    if treatment.fractions and treatment.lacking <= 0 and is_settled and all(day < today for day in days):
        beyond = f", and {-treatment.lacking} more than were ordered" if treatment.lacking else ""
        treatment.stop("closed", f"all {treatment.fractions} fractions are given{beyond}")
        history_start = today - timedelta(clinic.reservation.history_days)
        treatment.is_old_news = bool(days) and max(days) < history_start
    if authored and authored > today and not treatment.visits:
        is_typo = (authored - today).days > clinic.booking.horizon_days
        sequel = "which is far ahead: correct authoredOn" if is_typo else "and is booked then"
        treatment.stop("held", f"it is dated {authored}, {sequel}", needs_person=is_typo)
        treatment.course = None
    if treatment.status == "active" and (doubt := UNSETTLED.read(treatment.head)):
        if treatment.delivered or any(day <= today for day in days):  # A course under way must not pause.
            treatment.notes.append(treatment.note(treatment.name, str(doubt)))
        else:
            treatment.hold(str(doubt))
    course = treatment.course
    events = [authored, *days, *((course.not_before, course.last_delivered) if course else ())]
    last = max(filter(None, events), default=today)
    if (today - last).days > settings.max_order_age_days:
        treatment.hold(
            f"it is still active, but nothing has happened on it since {last}: complete or revoke it, "
            "give it a new occurrence date, or raise [fhir] max_order_age_days"
        )


def _first_known(treatment: Treatment, days: list[date], empty: Snapshot) -> date:
    """For an order without authoredOn: a day that stays the same once it is booked."""
    stamps = [text(visit.raw, "created") for visit in treatment.visits]
    stamps.append(text(part(treatment.head, "meta"), "lastUpdated"))
    known = [day for stamp in stamps if (day := day_of(stamp, empty.clinic.calendar.zone))]
    return max(min([empty.today, *known, *days]), _FIRST_DAY)
