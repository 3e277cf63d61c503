"""The clinic as a run must see it: the server's data, with what the run store adds to it."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from connector.fhir.orders.doubts import Hindsight
from connector.fhir.read.assemble import Reading
from connector.fhir.read.reader import read
from connector.fhir.transport.lookup import search_identifiers
from connector.fhir.transport.server import Server
from connector.runs.request import RunRequest
from connector.runs.stages.batch import WriteBatch
from connector.runs.stages.entries.overlay import DeskState, for_reader, with_entries
from connector.runs.stages.hours import known_hours
from connector.runs.store import RunStore
from connector.runs.store.breakdowns import Reported
from connector.runs.store.database import now
from connector.runs.store.entries import StoredEntry
from connector.runs.store.hours import StoredHours
from connector.runs.store.offers import StoredOffer
from engine.model import Clinic, Downtime, Schedule, Snapshot, SpecialHours
from engine.model.calendar import DAY
from engine.model.opening import opening_of

# For this long after a write, a search is not trusted to show it.
SEARCH_LAG = timedelta(minutes=10)
_LONGEST_CLOSURE_DAYS = 31


class ClinicState(NamedTuple):
    reading: Reading
    snapshot: Snapshot
    """The reading's, with breakdowns, holds, special hours, waivers and entries."""
    held: int
    """The number of orders on hold."""
    plain: Snapshot
    """The same without the entries."""
    entries: tuple[StoredEntry, ...]
    """Each under the id by which its patient now goes."""

    def desk(self) -> DeskState:
        finished, plain = self.reading.finished(), self.plain
        more = tuple(a for name, a in finished.appointments.items() if name not in plain.appointment)
        plain = plain.replace(
            courses=tuple((plain.course | finished.courses).values()),
            patients=tuple((finished.patients | plain.patient).values()),
        ).apply(Schedule(appointments=more))
        return DeskState(plain, self.entries, finished.counted_out, tuple(self.reading.twins))


def read_clinic(
    server: Server,
    store: RunStore,
    clinic: Clinic,
    moment: datetime,
    *,
    breakdowns: Sequence[Downtime] | None = None,
    holds: Sequence[StoredOffer] | None = None,
    hours: list[StoredHours] | None = None,
    entries: Sequence[StoredEntry] | None = None,
    patient: str | None = None,
) -> ClinicState:
    """`breakdowns`, `holds`, `hours` and `entries` replace those in the store.

    `patient` is the id or number of one who is read even without an order.
    """
    recent = [
        reference
        for entry in store.journal.since(now() - SEARCH_LAG)
        for reference in WriteBatch.references_in(entry.batch)
    ]
    known = known_breakdowns(store, clinic, moment) if breakdowns is None else breakdowns
    special = known_hours(store.hours.all() if hours is None else hours, moment)
    entries = store.entries.all() if entries is None else entries
    named = {patient, *(p["id"] for p in search_identifiers(server, "Patient", [patient]))} if patient else ()
    entered = for_reader(entries, set(named))
    hindsight = Hindsight(store.watchlist.last_read(), store.watchlist.entries(), known, special, entered)
    reading = read(server, clinic, moment, recent, hindsight)
    snapshot, person = reading.snapshot, reading.resolver.people.person
    if down := tuple(span for span in dict.fromkeys(known) if span not in snapshot.downtime):
        snapshot = snapshot.replace(downtime=snapshot.downtime + down)
    waivers = tuple(waiver for decision in store.decisions.standing() for waiver in decision.waivers)
    waivers = tuple(waiver for waiver in waivers if waiver.course is None or waiver.course in snapshot.course)
    if special or waivers:
        snapshot = snapshot.replace(
            special_hours=snapshot.special_hours + special, waivers=snapshot.waivers + waivers
        )
    in_force = [
        offer
        for offer in (store.offers.held() if holds is None else holds)
        if (course := snapshot.course.get(offer.course)) and course.status == "active"
    ]
    plain, entries = _with_holds(snapshot, in_force), [s.replace(patient=person(s.patient)) for s in entries]
    return ClinicState(reading, with_entries(plain, entries), len(in_force), plain, tuple(entries))


def known_breakdowns(
    store: RunStore, clinic: Clinic, moment: datetime, request: RunRequest | None = None
) -> list[Downtime]:
    """As they are once the request is carried out. Past ones too, as they explain the gaps in courses."""
    request, since = request or RunRequest(), moment - timedelta(days=clinic.booking.horizon_days)
    recent = store.breakdowns.listed(since, without_run=request.undoes)
    recent = [found for found in recent if found.id != request.changes_breakdown]
    recent += [Reported(0, request.breakdown, request.end_unknown)] if request.breakdown else []
    special = known_hours(store.hours.all(), moment) if any(found.is_open for found in recent) else ()
    return [
        _for_now(found.down, clinic, special, moment) if found.is_open else found.down
        for found in recent
        if found.down.machine in clinic.resources
    ]


def _for_now(down: Downtime, clinic: Clinic, special: tuple[SpecialHours, ...], moment: datetime) -> Downtime:
    """A breakdown without a known end lasts to the end of the day on which the machine is next open."""
    opening, moment = opening_of(clinic, down.machine, special), max(moment, down.start)
    today = clinic.calendar.local(moment).date()
    days = (today + n * DAY for n in range(_LONGEST_CLOSURE_DAYS))
    last = next((day for day in days if any(end > moment for _, end in opening.intervals(day))), today)
    return down.replace(end=max(down.end, clinic.calendar.at(last + DAY)))


def _with_holds(snapshot: Snapshot, offers: Collection[StoredOffer]) -> Snapshot:
    """A held order is left alone, and its offered times are taken."""
    if not offers:
        return snapshot
    held = {offer.course for offer in offers}
    blocks = tuple(
        after.replace(id=f"hold-{offer.id}-{place}", kind="other", course=None, status="proposed", fixed=True)
        for offer in offers
        for place, change in enumerate(offer.changes)
        if change.before is None and (after := change.after).is_live
    )
    return snapshot.replace(
        courses=tuple(c.replace(status="held") if c.id in held else c for c in snapshot.courses),
        appointments=snapshot.appointments + blocks,
    )
