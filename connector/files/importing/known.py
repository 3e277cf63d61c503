"""What the server already has of the things that a table names."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from connector.fhir.mapping.elements import Resource, part, parts, text
from connector.fhir.mapping.extensions import (
    BASE,
    ID_SYSTEM,
    IMPORTED,
    ON_PATIENTS,
    given_id,
    with_extensions,
    write_fields,
)
from connector.fhir.mapping.ids import actor_ids, by_id, fhir_id, identifiers, subject_id
from connector.fhir.mapping.vocabulary import PHASE, SNOMED
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import Server
from connector.fhir.write.server_copies import find_copies
from engine.model import Patient

ROW_SYSTEM = f"{BASE}/sid/imported-row"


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
    resource: Resource


def known_orders(server: Server, numbers: Collection[str]) -> dict[str, list[KnownOrder]]:
    """The orders that have these numbers as an identifier. Different systems may use the same number."""
    found = by_id(server.search(Query("ServiceRequest").where("identifier", numbers)))
    # A search may lag behind the last import, so its orders are also read by id.
    lagging = [f"ServiceRequest/{key}" for n in numbers if (key := own_id("order", n)) not in found]
    found |= by_id(server.read(lagging, batched=True).values())
    subjects = {key: subject_id(order) or "" for key, order in found.items()}
    patients = numbers_of_patients(server, subjects.values())
    known = defaultdict(list)
    for key, order in found.items():
        for number in dict.fromkeys(value for value in identifiers(order) if value in numbers):
            imported = own_id("order", number) in (key, *identifiers(order, ID_SYSTEM))
            patient, digests = subjects[key], identifiers(order, ROW_SYSTEM)
            known[number].append(
                KnownOrder(key, patient, patients.get(patient, ()), imported, digests, order)
            )
    return dict(known)


def numbers_of_patients(server: Server, ids: Iterable[str]) -> dict[str, list[str]]:
    patients = server.read({f"Patient/{key}" for key in ids if key}, batched=True).values()
    return {patient["id"]: [patient["id"], *identifiers(patient)] for patient in patients}


def held_patients(server: Server, patients: Sequence[Resource]) -> dict[str, Resource]:
    """Those that an import made, by the id that it gave them."""
    starts = range(0, len(patients), 500)
    return {k: v for at in starts for k, v in find_copies(server, patients[at : at + 500]).copies.items()}


def with_known_details(patient: Resource, held: Resource) -> Resource:
    """A table without names, phones or free times must not erase those that an earlier table gave."""
    before = with_extensions(held, {IMPORTED: None})
    return {key: before[key] for key in ("name", "telecom", "extension") if key in before} | patient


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
    identifier = {"system": ID_SYSTEM, "value": own_id("order", number)}
    return [{"type": "ServiceRequest", "identifier": identifier, "display": number}]


def awaited_number(appointment: Resource) -> str:
    """The order that it waits for, if any. Format 1 has the bare number as the identifier."""
    link = part(appointment, "basedOn")
    if "reference" in link or not IMPORTED.read(appointment):
        return ""
    return text(link, "display") or text(part(link, "identifier"), "value")


def editable(held: Resource) -> Resource:
    """The server's copy, to be changed and stored again."""
    return {key: value for key, value in held.items() if key not in ("meta", "text")} | {"id": given_id(held)}


def open_orders(server: Server) -> dict[str, Resource]:
    """Those that an import made, by their number."""
    query = Query("ServiceRequest").where("status", ("active", "on-hold"))
    found = server.search(query if server.is_local else query.where("code", [f"{SNOMED}|{PHASE}"]))
    return {
        number: order
        for order in found
        for number in identifiers(order)
        if own_id("order", number) == given_id(order)
    }


def ties(server: Server, numbers: Collection[str]) -> Iterator[tuple[str, Resource]]:
    """Each appointment that was imported before one of these orders, now based on it, with the number."""
    orders = {
        (n, order.patient): order for n, found in known_orders(server, numbers).items() for order in found
    }
    query = Query("Appointment").pointing("patient", "Patient", {patient for _, patient in orders if patient})
    for held in server.search(query):
        if number := awaited_number(held):
            for order in filter(
                None, (orders.get((number, patient)) for patient in actor_ids(held, "Patient"))
            ):
                yield number, {**editable(held), "basedOn": [{"reference": f"ServiceRequest/{order.id}"}]}
