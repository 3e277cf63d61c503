"""The clinic as a run must see it: the server's data, with what the run store adds to it."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from connector.fhir.orders.doubts import Hindsight
from connector.fhir.read.assemble import Reading
from connector.fhir.read.reader import read
from connector.fhir.transport.server import Server
from connector.runs.stages.batch import WriteBatch
from connector.runs.stages.entries import with_entries
from connector.runs.stages.hours import known_hours
from connector.runs.store import RunStore
from connector.runs.store.database import now
from connector.runs.store.entries import StoredEntry
from connector.runs.store.hours import StoredHours
from connector.runs.store.offers import StoredOffer
from engine.model import Clinic, Downtime, Snapshot

# For this long after a write, a search is not trusted to show it.
SEARCH_LAG = timedelta(minutes=10)


class ClinicState(NamedTuple):
    reading: Reading
    snapshot: Snapshot
    """The reading's, with breakdowns, holds, special hours, waivers and entries."""
    held: int
    """The number of orders on hold."""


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
) -> ClinicState:
    """`breakdowns`, `holds`, `hours` and `entries` replace those in the store."""
    recent = [
        reference
        for entry in store.journal.since(now() - SEARCH_LAG)
        for reference in WriteBatch.references_in(entry.batch)
    ]
    known = known_breakdowns(store, clinic, moment) if breakdowns is None else breakdowns
    special = known_hours(store.hours.all() if hours is None else hours, moment)
    hindsight = Hindsight(store.watchlist.last_read(), store.watchlist.entries(), known, special)
    reading = read(server, clinic, moment, recent, hindsight)
    snapshot = with_entries(reading.snapshot, store.entries.all() if entries is None else entries)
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
    return ClinicState(reading, _with_holds(snapshot, in_force), len(in_force))


def known_breakdowns(store: RunStore, clinic: Clinic, moment: datetime) -> list[Downtime]:
    """Past ones too, as they explain the gaps in courses under way."""
    recent = store.breakdowns.since(moment - timedelta(days=clinic.booking.horizon_days))
    return [down for down in recent if down.machine in clinic.resources]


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
