"""The model as FHIR resources, for import, the demo and new appointments."""

import json
from collections.abc import Iterable
from urllib.parse import quote

from connector.fhir.mapping.elements import Resource, concept, without_empty
from connector.fhir.mapping.extensions import (
    ID_SYSTEM,
    KIND_SYSTEM,
    ON_APPOINTMENTS,
    ON_ORDERS,
    ON_PATIENTS,
    PLANNED,
    PROTOCOL,
    PROTOCOL_BASE,
    Planned,
    write_fields,
)
from connector.fhir.mapping.ids import digest, fhir_id, reference_to
from connector.fhir.mapping.vocabulary import CODEX, MCODE, MODALITY_CODES, PHASE, RADIOTHERAPY, SNOMED
from engine.model import Appointment, Clinic, Course, Downtime, Patient, Protocol, Snapshot, Span

ORDER_STATUS = {"active": "active", "held": "on-hold", "revoked": "revoked", "closed": "completed"}
APPOINTMENT_STATUS = {
    "proposed": "proposed",
    "booked": "booked",
    "arrived": "arrived",
    "done": "fulfilled",
    "missed": "noshow",
    "cancelled": "cancelled",
}


def new_resource(kind: str, name: str, known_as: str = "", /, **elements: object) -> Resource:
    """The first identifier is what people call it. The last finds it again on a server that assigns ids."""
    own = {"system": ID_SYSTEM, "value": fhir_id(name)}
    identifier = [{"value": known_as}, own] if known_as else [own]
    return without_empty({"resourceType": kind, "id": fhir_id(name), "identifier": identifier, **elements})


def type_of(resource: str, clinic: Clinic) -> str:
    return "Practitioner" if resource in clinic.people else "Device"


def default_reference(resource: str, clinic: Clinic) -> str:
    """Where a machine, a piece of equipment or a person stands if Fractio made its resource."""
    return f"{type_of(resource, clinic)}/{fhir_id(resource)}"


def device_resources(clinic: Clinic) -> list[Resource]:
    """A Device for each machine, beam and piece of equipment, and a Practitioner for each person."""
    roles = dict.fromkeys(clinic.linac, "Linear accelerator")
    parents = {}
    if ion := clinic.ion:
        parents = {room.id: reference_to("Device", ion.beam) for room in ion.rooms}
        roles |= {ion.beam: "Particle beam"} | dict.fromkeys(parents, "Particle treatment room")
        roles |= dict.fromkeys(ion.scanners, "PET scanner")
    roles |= {piece.id: piece.name or "Equipment" for piece in clinic.equipment if piece.id not in roles}
    devices = [
        new_resource(
            "Device",
            name,
            name,
            status="active",
            deviceName=[{"name": name, "type": "user-friendly-name"}],
            type={"text": role},
            parent=parents.get(name),
        )
        for name, role in roles.items()
    ]
    names = {person.id: [{"text": person.name}] for person in clinic.staff if person.name}
    people = (name for name in clinic.resources if name not in roles)
    return devices + [new_resource("Practitioner", n, n, active=True, name=names.get(n)) for n in people]


def _protocol_url(name: str) -> str:
    return PROTOCOL_BASE + quote(name, safe="")


def protocol_resource(protocol: Protocol) -> Resource:
    """What an order's instantiatesCanonical points to. It is for people: planning uses the config."""
    settings = protocol.model_dump(mode="json", exclude_defaults=True, exclude={"id"})
    return new_resource(
        "ActivityDefinition",
        f"fractio-protocol-{protocol.id}",
        protocol.id,
        url=_protocol_url(protocol.id),
        title=protocol.id,
        status="active",
        kind="ServiceRequest",
        code=concept(f"{SNOMED}|{PHASE}"),
        usage="; ".join(f"{key} = {json.dumps(value)}" for key, value in settings.items()),
    )


def patient_resource(patient: Patient, system: str | None = None) -> Resource:
    """`system` is that of the patient's number."""
    resource = new_resource(
        "Patient",
        patient.id,
        patient.identifier,
        name=[{"text": patient.name}] if patient.name else None,
        telecom=[{"system": "phone", "value": patient.phone}] if patient.phone else None,
        extension=write_fields(patient, ON_PATIENTS),
    )
    if system and patient.identifier:
        resource["identifier"][0]["system"] = system
    return resource


def order_resource(course: Course) -> Resource:
    """A CodeX phase prescription, with Fractio's extensions for what CodeX leaves out."""
    modality = concept(f"{SNOMED}|{MODALITY_CODES[course.modality]}")
    standard = [
        {"url": f"{CODEX}fractions-prescribed", "valuePositiveInt": course.fractions},
        {
            "url": f"{MCODE}modality-and-technique",
            "extension": [{"url": f"{MCODE}modality", "valueCodeableConcept": modality}],
        },
    ]
    return new_resource(
        "ServiceRequest",
        course.id,
        course.title,
        status=ORDER_STATUS[course.status],
        intent="original-order",
        instantiatesCanonical=[_protocol_url(course.protocol)],
        category=[concept(f"{SNOMED}|{RADIOTHERAPY}")],
        code=concept(f"{SNOMED}|{PHASE}"),
        subject=reference_to("Patient", course.patient),
        authoredOn=course.ordered_on.isoformat(),
        extension=standard
        + [found for found in write_fields(course, ON_ORDERS) if found["url"] != PROTOCOL.url],
    )


def local_times(span: Span, clinic: Clinic) -> Resource:
    local = clinic.calendar.local
    return {"start": local(span.start).isoformat(), "end": local(span.end).isoformat()}


def participant(reference: str) -> Resource:
    return {"actor": {"reference": reference}, "status": "accepted"}


def planned_as(appointment: Appointment, run: str | None = None, delivered: int = 0) -> Planned:
    fields = {name: getattr(appointment, name) for name in Planned.model_fields.keys() - {"run", "delivered"}}
    return Planned(**fields, run=run, delivered=delivered)


def appointment_resource(appointment: Appointment, clinic: Clinic) -> Resource:
    """Unless it is fixed, it is marked as Fractio's own, which later plans may move."""
    actors = [f"Patient/{fhir_id(appointment.patient)}"] if appointment.patient else []
    actors += [default_reference(name, clinic) for name in appointment.resources]
    kind, step = concept(f"{KIND_SYSTEM}|{appointment.kind}"), clinic.step.get(appointment.kind)
    nobody = {"actor": {"display": "Not stated"}, "status": "accepted"}
    return new_resource(
        "Appointment",
        appointment.id,
        status=APPOINTMENT_STATUS[appointment.status],
        serviceType=[
            kind | ({"text": step.name} if step and step.name else {}),
            *map(concept, appointment.types),
        ],
        **local_times(appointment, clinic),
        basedOn=[reference_to("ServiceRequest", appointment.course)] if appointment.course else None,
        participant=[participant(actor) for actor in actors] or [nobody],
        extension=write_fields(appointment, ON_APPOINTMENTS)
        + PLANNED.write(None if appointment.fixed else planned_as(appointment)),
    )


def downtime_resources(downtime: Iterable[Downtime], clinic: Clinic) -> list[Resource]:
    """A busy-unavailable Slot for each, after a Schedule for each machine concerned."""
    schedules, slots = {}, {}
    for down in downtime:
        schedule = f"fractio-downtime-{down.machine}"
        actor = {"reference": default_reference(down.machine, clinic)}
        schedules[schedule] = new_resource("Schedule", schedule, actor=[actor])
        slot = f"fractio-downtime-{digest([down.machine, str(down.start), str(down.end)])[:20]}"
        slots[slot] = new_resource(
            "Slot",
            slot,
            schedule=reference_to("Schedule", schedule),
            status="busy-unavailable",
            **local_times(down, clinic),
            comment=down.reason,
        )
    return [*schedules.values(), *slots.values()]


def _request_resource(name: str, course: Course) -> Resource:
    return new_resource(
        "Appointment",
        name,
        status="proposed",
        basedOn=[reference_to("ServiceRequest", course.id)],
        participant=[participant(f"Patient/{fhir_id(course.patient)}")],
    )


def snapshot_resources(snapshot: Snapshot) -> list[Resource]:
    """All that a server must hold for this snapshot to be read from it."""
    clinic, courses = snapshot.clinic, snapshot.courses
    named = [course.patient for course in courses] + [a.patient for a in snapshot.appointments if a.patient]
    patients = {name: Patient(id=name) for name in dict.fromkeys(named)} | snapshot.patient
    return [
        *device_resources(clinic),
        *map(patient_resource, patients.values()),
        *map(order_resource, courses),
        *(appointment_resource(appointment, clinic) for appointment in snapshot.appointments),
        *(_request_resource(r, c) for c in courses for r in c.requests if r not in snapshot.appointment),
        *downtime_resources(snapshot.downtime, clinic),
    ]
