"""Appointments that may concern one of the machines or patients in a way that can't be resolved."""

from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from datetime import datetime

from connector.errors import ServerError
from connector.fhir.mapping.elements import name_of, parts
from connector.fhir.orders.visits import Visit
from connector.fhir.references.mentions import Mention, mention, names_of
from connector.fhir.references.recurrence import origins
from connector.fhir.references.resolver import Resolver
from connector.fhir.transport.lookup import look_up
from connector.fhir.transport.server import Server
from engine.model import Skipped

Cause = tuple[str, str | None]
"""The reason, and the patient whom it may concern."""


def unresolved(
    server: Server, visits: Sequence[Visit], resolver: Resolver, patients: Set[str], now: datetime
) -> Iterator[Skipped]:
    """`patients` are those with an open order. One cause is reported once, with its first appointment."""
    yield from _recurring(visits, patients, now)
    coming = [visit for visit in visits if visit.is_live and visit.end and visit.end > now]
    elsewhere = [visit for visit in coming if resolver.machines.treating.isdisjoint(visit.resources)]
    causes: dict[Cause, list[Visit]] = {}
    for cause, visit in (
        *_about_machines(server, elsewhere, resolver),
        *_about_patients(coming, resolver, patients),
    ):
        causes.setdefault(cause, []).append(visit)
    for (reason, patient), found in causes.items():
        more = f". The same holds for {len(found) - 1} more" if len(found) > 1 else ""
        yield Skipped(
            resource=name_of(found[0].raw), reason=reason + more, needs_person=True, patient=patient
        )


def _recurring(visits: Sequence[Visit], patients: Set[str], now: datetime) -> Iterator[Skipped]:
    recurring = [v for v in visits if v.is_live and v.recurs_until and v.recurs_until > now]
    spelt_out = {mention(found, v.raw).id for v in visits if recurring for found in origins(v.raw)}
    for visit in recurring:
        patient = next((key for key in visit.patients if key in patients), None)
        if (patient or visit.resources) and visit.raw["id"] not in spelt_out:
            reason = (
                "it recurs, and only its first time is kept free: enter an Appointment for each time, "
                "then remove the recurrence or name this one as their originatingAppointment"
            )
            yield Skipped(resource=name_of(visit.raw), reason=reason, needs_person=True, patient=patient)


def _about_machines(server: Server, visits: list[Visit], resolver: Resolver) -> Iterator[tuple[Cause, Visit]]:
    names = _own_names(server, [named for visit in visits for named in visit.loose_ends])
    for visit in visits:
        for named in visit.loose_ends:
            if doubt := resolver.machines.doubt_about(
                named._replace(names=(*named.names, *names.get(named.address, ())))
            ):
                yield (f"its time is kept free on no machine, as {doubt}", None), visit
    # Only its Slot could tell where such an appointment takes place.
    placeless = [visit for visit in visits if not (visit.resources or visit.loose_ends)]
    slots = [(mention(slot, visit.raw), visit) for visit in placeless for slot in parts(visit.raw, "slot")]
    missing = resolver.slots.missing({slot.id for slot, _ in slots if slot.id})
    for slot, visit in slots:
        if slot.id in missing or slot.leads_nowhere:
            yield ("its Slot is missing, and may be a machine's: add it, or name the place", None), visit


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
    visits: list[Visit], resolver: Resolver, patients: Set[str]
) -> Iterator[tuple[Cause, Visit]]:
    for visit in (visit for visit in visits if not visit.patients):
        for named in (named for named in visit.loose_ends if named.may_be("Patient")):
            if alike := resolver.people.resembling(named) & patients:
                reason = "it has this patient's name or number, but their time is not kept free"
                yield (f"{reason}: name its Patient by id", min(alike)), visit
            elif named.leads_nowhere and named.kind:
                yield ("the reference to its patient leads nowhere: correct it", None), visit
