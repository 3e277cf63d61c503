"""Whether an order is to be booked: by its status, the orders above it, its successor and its age."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

from connector.fhir.mapping.elements import Resource, day_of, last_updated, parts, status_of, text
from connector.fhir.mapping.extensions import UNSETTLED
from connector.fhir.mapping.ids import name_of, order_ids
from connector.fhir.mapping.vocabulary import ARIA_READ_ONLY
from connector.fhir.orders.treatments import Treatment, by_order, is_tentative, phase_orders
from connector.fhir.settings import FhirSettings
from engine.model import Snapshot
from engine.model.words import all_given

_FIRST_DAY = date(1990, 1, 1)
_WITHDRAWN = ("revoked", "entered-in-error")


def apply_order_status(treatments: Sequence[Treatment], unreadable: Mapping[str, str]) -> None:
    """`unreadable` says why the server does not show some orders."""
    index = by_order(treatments)
    for treatment in treatments:
        if is_tentative(treatment.head) or status_of(treatment.head) == "entered-in-error":
            continue
        for key in (k for o in (treatment.head, *treatment.own) for k in order_ids(o, "replaces")):
            for old in index.get(key, ()):
                if _is_replaced(old, key, treatment):
                    old.successor = treatment
    for treatment in treatments:
        _by_own_status(treatment)
        _by_orders_above(treatment)
        for key in unreadable.keys() & order_ids(treatment.head):
            treatment.hold(f"it is based on ServiceRequest/{key}, which can't be read ({unreadable[key]})")
        treatment.paused_by = [order for order in treatment.above if status_of(order) == "on-hold"]
        if _says_not_now(treatment.head):
            treatment.paused_by.append(treatment.head)


def _says_not_now(order: Resource) -> bool:
    return status_of(order) in ("on-hold", "draft") or order.get("doNotPerform") not in (None, False)


def _is_replaced(old: Treatment, key: str, new: Treatment) -> bool:
    """A new plan within a phase replaces no phase, and no order replaces another patient's."""
    is_named = key == old.id or any(key == order["id"] for order in old.above)
    is_shared = any(key == order["id"] for order in new.above)
    return is_named and not is_shared and old is not new and old.patient == new.patient


def current(treatment: Treatment) -> Treatment:
    """The last of the treatments that replace each other."""
    seen = {treatment}
    while treatment.successor and treatment.successor not in seen:
        treatment = treatment.successor
        seen.add(treatment)
    return treatment


def _by_own_status(treatment: Treatment) -> None:
    order, successor = treatment.head, treatment.successor
    status = status_of(order)
    if status == "completed":
        treatment.stop("closed", "it is completed")
    elif status in _WITHDRAWN:
        treatment.stop(
            "revoked", f"it is {status}" + (f", and replaced by {successor.name}" if successor else "")
        )
    elif successor and current(treatment).successor:
        treatment.hold(f"it and {successor.name} replace each other in a circle: correct replaces")
    elif successor:
        treatment.stop("revoked", f"it is replaced by {successor.name}")
    elif is_tentative(order):
        treatment.is_ours = False
        treatment.stop(
            "held", f"it is a {'draft' if status == 'draft' else text(order, 'intent')}, not yet an order"
        )
    elif status == "on-hold":
        treatment.stop("held", "it is on hold")
    elif status != "active":
        treatment.hold("its status does not say whether it is to be given: set it to active or revoked")
    elif order.get("doNotPerform") not in (None, False):
        treatment.is_ours = False
        treatment.stop("held", "it says doNotPerform")
    elif any(found.get("url") != ARIA_READ_ONLY for found in parts(order, "modifierExtension")):
        treatment.hold("it has a modifierExtension that Fractio does not know: book it by hand")


def _by_orders_above(treatment: Treatment) -> None:
    for order in treatment.above:
        status = status_of(order)
        if status == "on-hold":
            treatment.stop("held", f"it is based on {name_of(order)}, which is on hold")
        elif status in (*_WITHDRAWN, "completed"):
            treatment.hold(f"it is active, but based on {name_of(order)}, which is {status}: correct one")
    prescription = next((o for o in phase_orders(treatment)[1:] if status_of(o) == "active"), None)
    if treatment.status == "revoked" and not treatment.successor and prescription:
        treatment.reason += f", but {name_of(prescription)} is still active: plan it anew, or revoke that too"
        treatment.needs_person = True


def settle_progress(
    treatment: Treatment, empty: Snapshot, settings: FhirSettings, *, awaits_a_step: bool = False
) -> None:
    """`empty` gives the clinic and the time. A course stays open while it awaits a step."""
    clinic, today, authored = empty.clinic, empty.today, treatment.authored_on
    days = [clinic.calendar.local(entry.start).date() for entry in treatment.live if entry.start]
    if treatment.course and not authored:
        treatment.course = treatment.course.replace(ordered_on=_first_known(treatment, days, empty))
    is_settled = not awaits_a_step and all(
        entry.start and entry.status != "proposed" and not entry.doubt for entry in treatment.live
    )
    if treatment.fractions and treatment.lacking <= 0 and is_settled and all(day < today for day in days):
        beyond = f", and {-treatment.lacking} more than were ordered" if treatment.lacking else ""
        treatment.stop("closed", f"{all_given(treatment.fractions or 0)}{beyond}")
        history_start = today - timedelta(clinic.reservation.history_days)
        treatment.is_old_news = bool(days) and max(days) < history_start
    if authored and treatment.is_dated_after(today):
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
    stamps = [text(entry.raw, "created") for entry in treatment.entries]
    stamps.append(last_updated(treatment.head))
    known = [day for stamp in stamps if (day := day_of(stamp, empty.clinic.calendar.zone))]
    return max(min([empty.today, *known, *days]), _FIRST_DAY)


def the_one(named: list[Treatment], treatment: Treatment, link: str, fix: str) -> Treatment | None:
    """The patient's other treatment that a link means now. If there is not just one, that is a problem."""
    found = {current(other) for other in named if other.patient == treatment.patient} - {treatment}
    if len(found) == 1:
        return found.pop()
    verdict = "is not one phase" if found else "is not among this patient's orders"
    treatment.problem = f"it {link}, which {verdict}: {fix}"
    return None
