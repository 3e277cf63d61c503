"""What the server already has of the things that a table names."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, timedelta
from typing import NamedTuple

from connector.fhir.extensions import BASE, ID_SYSTEM, IMPORTED, ON_PATIENTS, with_extensions, write_fields
from connector.fhir.query import During, Query
from connector.fhir.resource import (
    Resource,
    fhir_id,
    identifiers,
    moment,
    part,
    parts,
    status_of,
    target_of,
    text,
)
from connector.fhir.send import locate
from connector.fhir.server import Server
from connector.fhir.units import Write
from engine.model import Appointment, Patient

ROW_SYSTEM = f"{BASE}/sid/imported-row"
_NOT_LIVE = ("cancelled", "noshow", "entered-in-error")


def own_id(kind: str, number: str) -> str:
    """The resource id for a number in a table. A bare number could be the id of something else."""
    return fhir_id(f"import-{kind}-{number}")


class KnownOrder(NamedTuple):
    id: str
    patient: str
    """The id of its Patient."""
    patient_numbers: Collection[str]
    imported: bool
    """Whether an import made it, and not another system."""
    row_digests: Collection[str]
    """Of what its row stated when it was last imported."""


def known_orders(server: Server, numbers: Collection[str]) -> dict[str, list[KnownOrder]]:
    """The orders that have these numbers as an identifier. Different systems may use the same number."""
    found = {
        order["id"]: order for order in server.search(Query("ServiceRequest").where("identifier", numbers))
    }
    # A search may lag behind the last import, so its orders are also read by id.
    lagging = [f"ServiceRequest/{key}" for n in numbers if (key := own_id("order", n)) not in found]
    found |= {order["id"]: order for order in server.read(lagging, batched=True).values()}
    subjects = {key: target_of(part(order, "subject"), "Patient") or "" for key, order in found.items()}
    patients = _patient_numbers(server, subjects.values())
    known = defaultdict(list)
    for key, order in found.items():
        for number in dict.fromkeys(value for value in identifiers(order) if value in numbers):
            imported = own_id("order", number) in (key, *identifiers(order, ID_SYSTEM))
            patient, digests = subjects[key], identifiers(order, ROW_SYSTEM)
            known[number].append(KnownOrder(key, patient, patients.get(patient, ()), imported, digests))
    return dict(known)


def _patient_numbers(server: Server, ids: Iterable[str]) -> dict[str, list[str]]:
    patients = server.read({f"Patient/{key}" for key in ids if key}, batched=True).values()
    return {patient["id"]: [patient["id"], *identifiers(patient)] for patient in patients}


def _patients_of(appointment: Resource) -> list[str]:
    actors = (target_of(part(entry, "actor"), "Patient") for entry in parts(appointment, "participant"))
    return [actor for actor in actors if actor]


def booked_by_others(server: Server, appointments: Sequence[Appointment]) -> set[str]:
    """The ids of those for which the same patient has another live appointment that starts at that moment."""
    if not appointments:
        return set()
    starts = {appointment.start for appointment in appointments}
    ours = {own_id("appointment", appointment.id) for appointment in appointments}
    during = During("date", min(starts), max(starts) + timedelta(seconds=1))
    present, others = set(), []
    for held in server.search(Query("Appointment", during=during)):
        start = moment(text(held, "start"), UTC)
        if mine := ours.intersection((held["id"], *identifiers(held, ID_SYSTEM))):
            present |= mine
        elif start in starts and status_of(held) not in _NOT_LIVE:
            others += [(patient, start) for patient in _patients_of(held)]
    numbers = _patient_numbers(server, (patient for patient, _ in others))
    taken = {(number, start) for patient, start in others for number in numbers.get(patient, ())}
    doubles = (
        appointment.id for appointment in appointments if (appointment.patient, appointment.start) in taken
    )
    return {key for key in doubles if own_id("appointment", key) not in present}


def with_known_details(server: Server, patients: Sequence[Resource]) -> list[Resource]:
    """A table without names, phones or free times must not erase those that an earlier table gave."""
    held = locate(server, [Write(id=patient["id"], after=patient) for patient in patients], {})
    completed = []
    for patient in patients:
        before = with_extensions(held.get(patient["id"], {}), {IMPORTED: None})
        completed.append(
            {key: before[key] for key in ("name", "telecom", "extension") if key in before} | patient
        )
    return completed


def without_availability(server: Server, wishes: Mapping[str, Patient]) -> Iterator[tuple[str, str]]:
    """The order numbers whose Patient on the server lacks the wished times, each with its reference."""
    subjects = {
        number: f"Patient/{order.patient}"
        for number, found in known_orders(server, wishes).items()
        for order in found
        if wishes[number].id in order.patient_numbers
    }
    held = server.read(set(subjects.values()), batched=True)
    for number, reference in subjects.items():
        wished = write_fields(wishes[number], ON_PATIENTS)
        if any(times not in parts(held.get(reference, {}), "extension") for times in wished):
            yield number, reference


def awaiting_order(number: str) -> list[Resource]:
    """The basedOn of an appointment whose order is not on the server."""
    return [{"type": "ServiceRequest", "identifier": {"value": number}}]


def ties(server: Server, numbers: Collection[str]) -> Iterator[tuple[str, Resource]]:
    """Each appointment that was imported before one of these orders, now based on it, with the number."""
    orders = {
        (n, order.patient): order for n, found in known_orders(server, numbers).items() for order in found
    }
    query = Query("Appointment").pointing("patient", "Patient", {patient for _, patient in orders if patient})
    for held in server.search(query):
        number = text(part(held, "basedOn", "identifier"), "value")
        if IMPORTED.read(held) and held.get("basedOn") == awaiting_order(number):
            for order in filter(None, (orders.get((number, patient)) for patient in _patients_of(held))):
                tied = {key: value for key, value in held.items() if key not in ("meta", "text")}
                tied["id"] = next(iter(identifiers(held, ID_SYSTEM)), held["id"])
                yield number, {**tied, "basedOn": [{"reference": f"ServiceRequest/{order.id}"}]}
