"""A schedule as write units, and a run as a Provenance."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from connector.fhir.mapping.elements import Resource, concept, part, parts, without_empty
from connector.fhir.mapping.extensions import (
    BASE,
    ON_APPOINTMENTS,
    ORDER,
    PLANNED,
    REQUEST_SET,
    RUN_SYSTEM,
    Extension,
    with_extensions,
)
from connector.fhir.mapping.from_model import (
    APPOINTMENT_STATUS,
    appointment_resource,
    local_times,
    participant,
    planned_as,
)
from connector.fhir.mapping.ids import fhir_id
from connector.fhir.orders.entered import is_entered
from connector.fhir.read.assemble import Originals
from connector.fhir.references.mentions import mention
from connector.fhir.transport.writes import Write, WriteUnit
from engine.model import Appointment, Change, Schedule

WAIVER_SYSTEM = f"{BASE}/waiver"
_PARTICIPANT_TYPES = "http://terminology.hl7.org/CodeSystem/provenance-participant-type"
_ARIA_FORBIDS = ("slot", "description", "appointmentType", "cancelationReason", "requestedPeriod")
_FREEING_FIRST = {"cancel": 0, "move": 1, "confirm": 2, "update": 2, "create": 3}


def write_units(reading: Originals, schedule: Schedule, run_id: str) -> list[WriteUnit]:
    """One unit for each course that changes, after the units that it depends on where that is possible."""
    grouped: dict[str, list[Change]] = defaultdict(list)
    for change in sorted(reading.snapshot.changes(schedule), key=lambda c: _FREEING_FIRST[c.action]):
        grouped[_unit_name(change.after)].append(change)
    needs = _dependencies(reading, grouped)
    return [
        WriteUnit(
            course=name,
            patient=grouped[name][0].after.patient,
            writes=tuple(_write(reading, change, run_id) for change in grouped[name]),
            depends_on=needs[name],
        )
        for name in _in_order(needs)
    ]


def appointment_resources(reading: Originals, schedule: Schedule) -> list[Resource]:
    """The appointments that a schedule changes, as they would be written."""
    return [_write(reading, change, None).after for change in reading.snapshot.changes(schedule)]


def provenance(run_id: str, kind: str, now: datetime, references: Iterable[str]) -> Resource:
    """Says which run wrote these resources."""
    return {
        "resourceType": "Provenance",
        "id": fhir_id(f"fractio-run-{run_id}"),
        "target": [{"reference": reference} for reference in dict.fromkeys(references)],
        "recorded": now.isoformat(timespec="seconds"),
        "activity": {"text": kind},
        "agent": [{"who": {"display": "Fractio"}}],
        "entity": [{"role": "source", "what": {"identifier": {"system": RUN_SYSTEM, "value": run_id}}}],
    }


def with_waiver(resource: Resource, waiver_id: str, bends: str, actor: str, reason: str) -> Resource:
    """A run's Provenance, which also says what was allowed, by whom and why."""
    waiver = {"identifier": {"system": WAIVER_SYSTEM, "value": waiver_id}, "display": bends}
    attester = {
        "type": {"coding": [{"system": _PARTICIPANT_TYPES, "code": "attester"}]},
        "who": {"display": actor},
    }
    more = {
        "reason": [{"text": reason}] if reason else [],
        "agent": [*resource["agent"], attester],
        "entity": [*resource["entity"], {"role": "source", "what": waiver}],
    }
    return without_empty(resource | more)


def _unit_name(appointment: Appointment) -> str:
    return appointment.course or appointment.id


def _places(appointment: Appointment) -> list[tuple[object, ...]]:
    days = {appointment.start.date(), appointment.end.date()}
    holders = (*(("resource", name) for name in appointment.resources), ("patient", appointment.patient))
    return [(role, name, day) for role, name in holders if name for day in days]


def _dependencies(reading: Originals, grouped: dict[str, list[Change]]) -> dict[str, tuple[str, ...]]:
    freed = defaultdict(list)
    for change in (change for changes in grouped.values() for change in changes):
        if change.before and change.before.is_live and change.action in ("cancel", "move"):
            for place in _places(change.before):
                freed[place].append(change.before)
    needs = {}
    for name, changes in grouped.items():
        taken = [change.after for change in changes if change.action in ("create", "move")]
        others = {
            _unit_name(old)
            for new in taken
            for place in _places(new)
            for old in freed.get(place, ())
            if old.start < new.end and new.start < old.end
        }
        course = reading.snapshot.course.get(name)
        if taken and course:
            others.update(
                first for first in (course.follows, course.same_visit_as) if first and first in grouped
            )
        needs[name] = tuple(sorted(others - {name}))
    return needs


def _in_order(needs: dict[str, tuple[str, ...]]) -> list[str]:
    """Depth first, so that two courses that swap times still both appear."""
    ordered: list[str] = []
    seen: set[str] = set()
    pending = [(name, False) for name in reversed(needs)]
    while pending:
        name, is_ready = pending.pop()
        if is_ready:
            ordered.append(name)
        elif name not in seen:
            seen.add(name)
            pending += [(name, True), *((other, False) for other in needs[name])]
    return ordered


def _write(reading: Originals, change: Change, run_id: str | None) -> Write:
    fetched = reading.resources.get(change.after.id)
    resource = _edited(reading, fetched, change) if fetched else _created(reading, change.after)
    resource = with_extensions(resource, _marks(reading, change.after, run_id))
    if reading.settings.profile == "aria":
        resource = {key: value for key, value in resource.items() if key not in _ARIA_FORBIDS}
    return Write(id=change.after.id, before=fetched, after=resource)


def _marks(reading: Originals, appointment: Appointment, run_id: str | None) -> dict[Extension, object]:
    marks: dict[Extension, object] = {entry: getattr(appointment, entry.field) for entry in ON_APPOINTMENTS}
    course = reading.snapshot.course.get(appointment.course or "")
    if not appointment.fixed:
        marks[PLANNED] = planned_as(appointment, run_id, course.delivered if course else 0)
    if course and course.id in reading.request_sets:
        marks[REQUEST_SET] = reading.request_sets[course.id]
    elif course and reading.settings.profile == "aria" and not is_entered(course.id):
        marks[ORDER] = {"reference": f"ServiceRequest/{course.id}"}
    return marks


def _created(reading: Originals, appointment: Appointment) -> Resource:
    settings, snapshot = reading.settings, reading.snapshot
    resource = appointment_resource(appointment, snapshot.clinic)
    record = reading.subjects.get(appointment.course or "", appointment.patient)
    actors = [
        settings.healthcare_service and f"HealthcareService/{settings.healthcare_service}",
        record and f"Patient/{record}",
        *(reading.machines.reference[name] for name in appointment.resources),
    ]
    resource["participant"] = [participant(actor) for actor in actors if actor]
    resource["created"] = snapshot.clinic.calendar.local(snapshot.now).isoformat(timespec="seconds")
    has_order = appointment.course and appointment.course not in reading.request_sets
    if has_order and not is_entered(appointment.course) and settings.profile != "aria":
        resource["basedOn"] = [{"reference": f"ServiceRequest/{appointment.course}"}]
    else:
        resource.pop("basedOn", None)
    if settings.activity and appointment.kind == "fraction":
        ours = [] if settings.profile == "aria" else resource["serviceType"]
        resource["serviceType"] = [concept(settings.activity), *ours]
    return resource


def _edited(reading: Originals, fetched: Resource, change: Change) -> Resource:
    """The fetched JSON with only what has changed, so that nothing of the server's or a clerk's is lost."""
    before, after, resource = change.before, change.after, dict(fetched)
    if before is None or before.status != after.status:
        resource["status"] = APPOINTMENT_STATUS[after.status]
    if before is None or (before.start, before.end) != (after.start, after.end):
        resource |= local_times(after, reading.snapshot.clinic)
        if "minutesDuration" in resource:
            resource["minutesDuration"] = max(1, round(after.minutes))
    if not before or before.resources != after.resources or ("slot" in fetched and change.action == "move"):
        resource["participant"] = _participants(reading, fetched, change)
    if before is None or change.action == "move":
        resource.pop("slot", None)
    return without_empty(resource)


def _participants(reading: Originals, fetched: Resource, change: Change) -> list[Resource]:
    """With the new resources in place of the old ones and of their rooms."""
    machines, before, after = reading.machines, change.before, change.after
    leaving = set(before.resources if before else machines.treating) - set(after.resources)
    staying, named = [], set()
    for entry in parts(fetched, "participant"):
        actor = mention(part(entry, "actor"), fetched)
        meant = {name} if (name := machines.meant_by(actor)) else set(machines.at(actor))
        if not meant or not meant <= leaving:
            staying.append(entry)
            named.add(name)
    return staying + [participant(machines.reference[name]) for name in after.resources if name not in named]
