"""One order, now: find offers, hold one, book it."""

import secrets
import time
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Literal, NamedTuple

from connector.config import Config
from connector.fhir.mapping.elements import Resource
from connector.fhir.read.assemble import Originals
from connector.fhir.transport.connect import connect
from connector.fhir.write.changes import appointment_resources
from connector.report.model import Report
from connector.runs import pipeline
from connector.runs.errors import ConflictError, NoOfferError
from connector.runs.request import RunRequest
from connector.runs.stages.batch import landed_batches
from connector.runs.stages.entries.names import order_named
from connector.runs.stages.plan import Proposal
from connector.runs.stages.read import read_clinic
from connector.runs.stages.validate import own_errors, why_stale
from connector.runs.store import RunStore, database, local_actor, using_store
from connector.runs.store.offers import StoredOffer
from engine.model import Course, Effort, Hours, Patient, Schedule, Snapshot

if TYPE_CHECKING:
    from engine.booking.suggest import Offer

# A hold or a booking waits this long for a run that is writing.
WAIT_SECONDS = 5


class FoundOffers(NamedTuple):
    offers: tuple[StoredOffer, ...]
    resources: dict[str, list[Resource]]
    """By offer id: its appointments as they would be written."""
    suggestions: tuple["Offer", ...] = ()
    """The planner's own account of each offer."""
    planning_seconds: float = 0

    def appointments(self, offer: StoredOffer) -> list[Resource]:
        return self.resources[offer.id]


def find(
    config: Config,
    order: str,
    *,
    count: int = 3,
    mode: Literal["offline", "online", "stochastic"] = "offline",
    available: Sequence[Hours] = (),
    not_before: date | None = None,
    method: str | None = None,
    now: datetime | None = None,
    effort: Effort | None = None,
    store: RunStore | None = None,
) -> FoundOffers:
    """The best few offers for the order with this id or label. Each has passed the validator."""
    request = RunRequest(now=now, method=method)
    clinic = request.with_method(config.clinic)
    with using_store(config.store, store) as store, connect(config.fhir) as server:
        holds = [held for held in store.offers.held() if order not in (held.course, held.order.label)]
        state = read_clinic(server, store, clinic, request.moment(clinic), holds=holds)
        wishes = (count, mode, available, not_before, effort)
        return find_in(config, store, state.reading, state.snapshot, order, *wishes)


def find_in(
    config: Config,
    store: RunStore,
    originals: Originals,
    snapshot: Snapshot,
    order: str,
    count: int = 3,
    mode: Literal["offline", "online", "stochastic"] = "offline",
    available: Sequence[Hours] = (),
    not_before: date | None = None,
    effort: Effort | None = None,
) -> FoundOffers:
    """The same in a clinic that has been read."""
    from engine.booking.suggest import NoOffer, suggest

    course = _named(snapshot, order)
    wished = _with_wishes(snapshot, course, available, not_before)
    began = time.monotonic()
    try:
        suggested = suggest(wished, course.id, count=count, mode=mode, effort=effort or Effort())
    except NoOffer as error:
        raise NoOfferError(str(error), error.rule) from None
    seconds = time.monotonic() - began
    sound = _sound(snapshot, suggested)
    offers = tuple(_stored(config, snapshot, course, suggestion) for suggestion in sound)
    store.offers.add(offers)
    return FoundOffers(offers, _resources(originals, offers), sound, seconds)


def _named(snapshot: Snapshot, order: str) -> Course:
    try:
        return order_named(snapshot, order)
    except LookupError as error:
        raise NoOfferError(*error.args) from None


def _with_wishes(
    snapshot: Snapshot, course: Course, available: Sequence[Hours], not_before: date | None
) -> Snapshot:
    if available:
        patient = snapshot.patient.get(course.patient, Patient(id=course.patient))
        wished = {patient.id: patient.replace(available=tuple(available))}
        snapshot = snapshot.replace(patients=tuple((snapshot.patient | wished).values()))
    if not_before and not_before > (course.not_before or snapshot.today):
        if (not_before - snapshot.today).days > snapshot.clinic.booking.horizon_days:
            raise NoOfferError(f"{not_before} is beyond booking.horizon_days: ask for less", "earliest-date")
        later = {course.id: course.replace(not_before=not_before)}
        snapshot = snapshot.replace(courses=tuple((snapshot.course | later).values()))
    return snapshot


def _sound(snapshot: Snapshot, suggested: Sequence["Offer"]) -> tuple["Offer", ...]:
    """Checked against the server's data, not the wishes: that is what booking will check."""
    errors = [own_errors(snapshot, s.schedule) for s in suggested]
    if all(errors):
        raise NoOfferError(f"no offer keeps the rules: {errors[0][0].message}", errors[0][0].rule)
    return tuple(suggestion for suggestion, found in zip(suggested, errors, strict=True) if not found)


def _stored(config: Config, snapshot: Snapshot, course: Course, suggestion: "Offer") -> StoredOffer:
    # A patient who takes an offer has been told its times, so they are not tentative.
    firm = tuple(
        a.replace(status="booked", first_offer=None) if a.status == "proposed" else a
        for a in suggestion.schedule.appointments
    )
    return StoredOffer(
        id=secrets.token_hex(12),
        order=course,
        changes=tuple(snapshot.changes(Schedule(appointments=firm))),
        costs=tuple(suggestion.costs),
        expires=_expiry(config),
    )


def _expiry(config: Config) -> datetime:
    return database.now() + timedelta(minutes=config.jobs.hold_minutes)


def _resources(originals: Originals, offers: Sequence[StoredOffer]) -> dict[str, list[Resource]]:
    return {offer.id: appointment_resources(originals, offer.schedule) for offer in offers}


def hold(
    config: Config,
    offer_id: str,
    *,
    actor: str | None = None,
    now: datetime | None = None,
    store: RunStore | None = None,
) -> FoundOffers:
    """Keep an offer's times free for jobs.hold_minutes. It waits its turn, so that no run can overlook it."""
    with using_store(config.store, store) as store:
        store.offers.get_open(offer_id)
        with store.writer(WAIT_SECONDS), connect(config.fhir) as server:
            offer = store.offers.get_open(offer_id)
            others = store.offers.held(but=offer.course)
            state = read_clinic(server, store, config.clinic, now or database.now(), holds=others)
            reasons = [item.message for item in why_stale(state.snapshot, Proposal.of_offer(offer))]
            reasons = reasons or [error.message for error in own_errors(state.snapshot, offer.schedule)]
            if reasons:
                raise _gone(offer, reasons[0])
            held = store.offers.hold(offer, _expiry(config))
        store.audit.record(actor or local_actor(), "hold", offer.id)
        return FoundOffers((held,), _resources(state.reading, [held]))


def book(
    config: Config,
    offer_id: str,
    *,
    actor: str | None = None,
    now: datetime | None = None,
    store: RunStore | None = None,
    comment: str | None = None,
) -> Report:
    """Check an offer against fresh data and write it. Booking it again gives the first report.

    `comment` is written on each of its appointments.
    Raises a ConflictError if it has expired, its times have been taken or its order has changed.
    """
    with using_store(config.store, store) as store:
        offer = store.offers.get(offer_id)
        if offer.run and not store.runs.get(offer.run).undone_by:
            return store.documents.report(offer.run)
        request = RunRequest(kind="book", offer=store.offers.get_open(offer_id).id, now=now, comment=comment)
        report = pipeline.run(config, request, actor=actor, wait=WAIT_SECONDS, store=store)
    if report.run.outcome == "stale":
        raise _gone(offer, next(item.message for item in report.attention if item.kind == "write"))
    return report


def _gone(offer: StoredOffer, reason: str) -> ConflictError:
    return ConflictError(f"offer {offer.id} no longer stands, so find offers again. {reason}")


def booked_appointments(store: RunStore, run_id: str) -> list[Resource]:
    """The Appointments that a run wrote, under the server's ids."""
    return [
        {**write.after, "id": result.reference.partition("/")[2]}
        for batch in landed_batches(store, run_id)
        for unit, receipt in zip(batch.units, batch.receipts, strict=True)
        for write, result in zip(unit.writes, receipt.results, strict=True)
    ]
