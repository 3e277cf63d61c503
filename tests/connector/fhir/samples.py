"""FHIR resources as a hospital would write them, and the shortest way to read and book them."""

from datetime import timedelta

from connector.fhir.mapping.extensions import BASE
from connector.fhir.mapping.from_model import device_resources
from connector.fhir.mapping.vocabulary import CODEX, COURSE, MCODE, PHASE, PLAN, SNOMED
from connector.fhir.read.reader import read, read_bundle
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.fhir.write.changes import write_units
from connector.fhir.write.send import send
from engine.model import Schedule
from tests import builders
from tests.builders import FRIDAY, at

NOW = at(FRIDAY, "22:00")
CLINIC = builders.clinic(
    protocols=(
        builders.protocol(priority="B", first_minutes=24, later_minutes=12),
        builders.protocol(id="boost", priority="C", later_minutes=10),
    )
)
LEVELS = {"course": COURSE, "phase": PHASE, "plan": PLAN}


def coded(code, system=SNOMED):
    return {"coding": [{"system": system, "code": code}]}


def ours(name, **value):
    return {"url": f"{BASE}/StructureDefinition/{name}", **value}


def modality(code):
    child = {"url": f"{MCODE}modality", "valueCodeableConcept": coded(code)}
    return {"url": f"{MCODE}modality-and-technique", "extension": [child]}


def refs(*ids):
    return [{"reference": f"ServiceRequest/{key}"} for key in ids]


def follows(key):
    return ours("follows", valueReference=refs(key)[0])


def patient(key="p", **elements):
    return {"resourceType": "Patient", "id": key, **elements}


def order(key="o", fractions=3, *more, protocol="standard", level="phase", on=(), who="p", **elements):
    extension = list(more)
    if fractions is not None:
        extension.append({"url": f"{CODEX}fractions-prescribed", "valuePositiveInt": fractions})
    if protocol:
        extension.append(ours("protocol", valueString=protocol))
    resource = {
        "resourceType": "ServiceRequest",
        "id": key,
        "status": "active",
        "intent": "original-order",
        "category": [coded("1287742003")],
        "code": coded(LEVELS[level]) if level else None,
        "subject": {"reference": f"Patient/{who}"},
        "authoredOn": "2025-01-03",
        "basedOn": refs(*on),
        "extension": extension,
        **elements,
    }
    return {name: value for name, value in resource.items() if value}


def visit(key, day, clock="09:00", *, on=(), actors=("Patient/p", "Device/L1"), **elements):
    """Without a day it is a request."""
    start = None if day is None else at(day, clock)
    resource = {
        "resourceType": "Appointment",
        "id": key,
        "status": "booked" if start else "proposed",
        "start": start and start.isoformat(),
        "end": start and (start + timedelta(minutes=12)).isoformat(),
        "basedOn": refs(*on),
        "participant": [{"actor": {"reference": actor}, "status": "accepted"} for actor in actors],
        **elements,
    }
    return {name: value for name, value in resource.items() if value}


def procedure(key, on, delivered=None, *, until="2025-01-03T10:00:00+01:00", **elements):
    count = (
        [] if delivered is None else [{"url": f"{CODEX}fractions-delivered", "valueUnsignedInt": delivered}]
    )
    return {
        "resourceType": "Procedure",
        "id": key,
        "status": "in-progress",
        "subject": {"reference": "Patient/p"},
        "basedOn": refs(on),
        "performedPeriod": {"start": "2024-12-30T09:00:00+01:00", "end": until},
        **({"extension": count} if count else {}),
        **elements,
    }


def reading_of(*resources, now=NOW, clinic=CLINIC, **settings):
    """The patient p is there unless another is given."""
    named = {f"{r['resourceType']}/{r['id']}": r for r in (patient(), *resources)}
    bundle = {"resourceType": "Bundle", "entry": [{"resource": resource} for resource in named.values()]}
    return read_bundle(bundle, clinic, now, FhirSettings(**settings))


def snapshot_of(*resources, **options):
    return reading_of(*resources, **options).snapshot


def active(snapshot):
    return [course.id for course in snapshot.courses if course.status == "active"]


def skipped(snapshot, key="o"):
    (found,) = [note for note in snapshot.skipped if note.resource.endswith(f"/{key}")]
    return found


def open_server(url, **settings):
    return connect(FhirSettings(**{"url": url, "retry_seconds": 0, **settings}))


def fill(sekmet, *resources):
    sekmet.put(*device_resources(CLINIC), patient(), *resources)


def lacking(snapshot):
    """A plan that needs no planner: each course's missing fractions on L1, one a day, an hour apart."""
    new = []
    for place, course in enumerate(c for c in snapshot.courses if c.status == "active"):
        have = len(snapshot.fractions_of(course.id))
        days = range(have, course.fractions - course.delivered)
        new += [
            builders.appointment(key, day, f"{8 + place:02}:00", course=course.id, patient=course.patient)
            for day, key in zip(days, snapshot.new_ids(course), strict=False)
        ]
    return Schedule(appointments=tuple(new))


def units_of(server, run="run-1", plan=lacking):
    reading = read(server, CLINIC, NOW)
    return write_units(reading, plan(reading.snapshot), run)


def book(server, run="run-1", plan=lacking):
    return [send(server, unit) for unit in units_of(server, run, plan)]


def changing(**changes):
    return lambda snapshot: Schedule(appointments=tuple(a.replace(**changes) for a in snapshot.appointments))
