"""What may concern the clinic but goes to a person: it is unresolved, or only partly shown."""

from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import suppress
from datetime import datetime

from connector.errors import ServerError
from connector.fhir.mapping.elements import Resource, codes, parts, text
from connector.fhir.mapping.ids import actors_in, name_of, order_ids, subject_id
from connector.fhir.orders.diary_entries import DiaryEntry
from connector.fhir.orders.treatments import Treatment
from connector.fhir.references.mentions import Mention, mention, names_of
from connector.fhir.references.recurrence import origins
from connector.fhir.references.resolver import Resolver
from connector.fhir.transport.lookup import look_up
from connector.fhir.transport.partial import label_of, why_partial
from connector.fhir.transport.server import Server
from engine.model import Skipped

Cause = tuple[str, str | None]
"""The reason, and the patient whom it may concern."""


def unresolved(
    server: Server, entries: Sequence[DiaryEntry], resolver: Resolver, patients: Set[str], now: datetime
) -> Iterator[Skipped]:
    """`patients` are those with an open order. One cause is reported once, with its first appointment."""
    yield from _recurring(entries, patients, now)
    coming = [entry for entry in entries if entry.is_live and entry.end and entry.end > now]
    elsewhere = [entry for entry in coming if resolver.machines.treating.isdisjoint(entry.resources)]
    causes: dict[Cause, list[DiaryEntry]] = {}
    for cause, entry in (
        *_about_machines(server, elsewhere, resolver),
        *_about_patients(coming, resolver, patients),
    ):
        causes.setdefault(cause, []).append(entry)
    for (reason, patient), found in causes.items():
        more = f". The same holds for {len(found) - 1} more" if len(found) > 1 else ""
        yield Skipped(
            resource=name_of(found[0].raw), reason=reason + more, needs_person=True, patient=patient
        )


def _recurring(entries: Sequence[DiaryEntry], patients: Set[str], now: datetime) -> Iterator[Skipped]:
    recurring = [e for e in entries if e.is_live and e.recurs_until and e.recurs_until > now]
    spelt_out = {mention(found, e.raw).id for e in entries if recurring for found in origins(e.raw)}
    for entry in recurring:
        patient = next((key for key in entry.patients if key in patients), None)
        if (patient or entry.resources) and entry.raw["id"] not in spelt_out:
            reason = (
                "it recurs, and only its first time is kept free: enter an Appointment for each time, "
                "then remove the recurrence or name this one as their originatingAppointment"
            )
            yield Skipped(resource=name_of(entry.raw), reason=reason, needs_person=True, patient=patient)


def _about_machines(
    server: Server, entries: list[DiaryEntry], resolver: Resolver
) -> Iterator[tuple[Cause, DiaryEntry]]:
    names = _own_names(server, [named for entry in entries for named in entry.loose_ends])
    for entry in entries:
        for named in entry.loose_ends:
            if doubt := resolver.machines.doubt_about(
                named._replace(names=(*named.names, *names.get(named.address, ())))
            ):
                yield (f"its time is kept free on no machine, as {doubt}", None), entry
    # Only its Slot could tell where such an appointment takes place.
    placeless = [entry for entry in entries if not (entry.resources or entry.loose_ends)]
    slots = [(mention(slot, entry.raw), entry) for entry in placeless for slot in parts(entry.raw, "slot")]
    missing = resolver.slots.missing({slot.id for slot, _ in slots if slot.id})
    for slot, entry in slots:
        if slot.id in missing or slot.leads_nowhere:
            yield ("its Slot is missing, and may be a machine's: add it, or name the place", None), entry


def _own_names(server: Server, actors: list[Mention]) -> dict[str, list[str]]:
    """What the other Devices and Locations call themselves, by address, if the server shows them."""
    names: dict[str, list[str]] = {}
    for kind in ("Device", "Location"):
        if (ids := {actor.id for actor in actors if actor.kind == kind and actor.id}) and server.supports(
            kind
        ):
            with suppress(ServerError):
                names |= {name_of(one): names_of(one) for one in look_up(server, kind, ids).found.values()}
    return names


def _about_patients(
    entries: list[DiaryEntry], resolver: Resolver, patients: Set[str]
) -> Iterator[tuple[Cause, DiaryEntry]]:
    for entry in (entry for entry in entries if not entry.patients):
        for named in (named for named in entry.loose_ends if named.may_be("Patient")):
            if alike := resolver.people.resembling(named) & patients:
                reason = "it has this patient's name or number, but their time is not kept free"
                yield (f"{reason}: name its Patient by id", min(alike)), entry
            elif named.leads_nowhere and named.kind:
                yield ("the reference to its patient leads nowhere: correct it", None), entry


def hold_partly_shown(treatments: Iterable[Treatment], procedures: Iterable[Resource]) -> None:
    """What is left out may be the number of fractions, whether ordered or given."""
    partial = list(filter(label_of, procedures))
    for treatment in (treatment for treatment in treatments if treatment.status == "active"):
        for resource in (*treatment.orders, *(found for found in partial if _may_record(found, treatment))):
            if why := why_partial(resource):
                treatment.hold(f"it rests on {name_of(resource)}, and {why}")
                break


def _may_record(procedure: Resource, treatment: Treatment) -> bool:
    if orders := order_ids(procedure):
        return any(order["id"] in orders for order in treatment.orders)
    is_theirs = subject_id(procedure) in (treatment.patient, None)
    return is_theirs and not codes(procedure, "category", "code")


def unplaced(
    other_orders: Iterable[Resource], entries: Iterable[DiaryEntry], now: datetime
) -> Iterator[Skipped]:
    """Those that show too little to tell whether they are the clinic's."""
    for order in other_orders:
        if not codes(order, "category", "code") and (why := why_partial(order)):
            reason = f"it may be an order for radiotherapy, but {why}"
            yield Skipped(resource=name_of(order), reason=reason, needs_person=True)
    for entry in entries:
        is_open = entry.problem and entry.is_live and not (entry.end and entry.end <= now)
        if is_open and not (entry.resources or _shows_a_place(entry.raw)) and (why := why_partial(entry.raw)):
            reason = f"it may take up one of the machines, but {why}"
            yield Skipped(resource=name_of(entry.raw), reason=reason, needs_person=True)


def _shows_a_place(appointment: Resource) -> bool:
    actors = (text(actor, "reference") for actor in actors_in(appointment))
    return any("Device/" in actor or "Location/" in actor for actor in actors)
