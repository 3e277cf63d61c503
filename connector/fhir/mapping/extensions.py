"""Fractio's extensions. This one table drives reading, writing and the StructureDefinitions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import BaseModel, Field

from connector.fhir.mapping.elements import Resource, extension_urls, extensions, parts, text
from connector.fhir.mapping.shapes import Shape, decode, encode, items_of
from engine.model import (
    Delivery,
    Frozen,
    Hours,
    Instant,
    IonTreatment,
    MachineMinutes,
    Modality,
    Priority,
    Span,
)
from engine.model.appointment import AppointmentStatus
from engine.model.course import Day

BASE = "https://fractio.example/fhir"
ID_SYSTEM = f"{BASE}/sid/id"
KIND_SYSTEM = f"{BASE}/CodeSystem/appointment-kind"
PROTOCOL_BASE = f"{BASE}/ActivityDefinition/"
RUN_SYSTEM = f"{BASE}/sid/run"


class Planned(Frozen):
    start: Instant
    """The start as written."""
    end: Instant
    """The end as written."""
    resource: str | None = None
    """The machine, scanner or oncologist as written."""
    extra_resources: tuple[str, ...] = ()
    """The further resources as written."""
    status: AppointmentStatus
    """The status as written."""
    run: str | None = None
    """The run that wrote it."""
    delivered: int = Field(0, ge=0)
    """The fractions then known to be given without an appointment."""


class RequestSet(Frozen):
    id: str
    """The name that the appointments of one set share."""
    protocol: str
    """The protocol that the set was mapped to."""
    modality: Modality
    """The modality."""
    priority: Priority
    """The priority."""
    fractions: int
    """How many appointments were requested."""
    first_minutes: int
    """The length of the first fraction."""
    later_minutes: int
    """The length of each later fraction."""
    ordered_on: Day
    """The day of the request."""
    not_before: Day | None = None
    """The earliest day requested."""
    machines: tuple[str, ...] = ()
    """The machines requested."""


class Offered(Frozen):
    expires: Instant
    """Until when the offer can be booked, and a hold keeps its times free."""
    fractions: int
    """How many fractions it books."""
    ends: Instant
    """The end of its last fraction."""
    costs: tuple[str, ...] = ()
    """What is less than ideal about it, in words."""


@dataclass(frozen=True)
class Extension:
    name: str
    on: tuple[str, ...]
    """The resource types that may carry it."""
    shape: Shape
    description: str
    field: str = ""
    """The model's field that it fills, if it fills one directly."""
    repeats: bool = False

    @cached_property
    def url(self) -> str:
        return f"{BASE}/StructureDefinition/{self.name}"

    def read(self, resource: Resource) -> Any:
        """The unchecked value, as a list if it repeats. None if it is absent."""
        if not (found := extensions(resource, self.url)):
            return None
        return [decode(one, self.shape) for one in found] if self.repeats else decode(found[0], self.shape)

    def write(self, value: Any) -> list[Resource]:
        return [encode(self.url, self.shape, item) for item in items_of(value, self.repeats)]


_ORDER, _REQUEST, _VISIT = ("ServiceRequest",), ("ServiceRequest", "Appointment"), ("Appointment",)
_IMPORTABLE = (
    "Patient",
    "Device",
    "Practitioner",
    "ServiceRequest",
    "Appointment",
    "Schedule",
    "Slot",
    "ActivityDefinition",
)

PROTOCOL = Extension("protocol", _REQUEST, "string", "The id of the clinic's protocol.", "protocol")
FOLLOWS = Extension(
    "follows", _ORDER, "Reference(ServiceRequest)", "The order that must end first.", "follows"
)
SAME_VISIT = Extension(
    "same-visit-as",
    _ORDER,
    "Reference(ServiceRequest)",
    "The order that it comes right after, in one visit.",
    "same_visit_as",
)
ORDER_LINKS = (FOLLOWS, SAME_VISIT)
LATEST_START = Extension(
    "latest-start", _ORDER, "date", "The last day on which the course may start.", "latest_start"
)
CONCURRENT = Extension("concurrent", _ORDER, "boolean", "The phase may run beside the others of its course.")
ON_ORDERS = (
    PROTOCOL,
    Extension("priority", _REQUEST, "code", "A, B or C, where A is the most urgent.", "priority"),
    Extension("first-minutes", _ORDER, "integer", "The length of the first fraction.", "first_minutes"),
    Extension("later-minutes", _ORDER, "integer", "The length of each later fraction.", "later_minutes"),
    Extension("not-before", _ORDER, "date", "The earliest day of the first fraction.", "not_before"),
    Extension("target", _REQUEST, "date", "The day by which the course should start.", "target"),
    FOLLOWS,
    Extension(
        "machine", _ORDER, "string", "A linac or room to which the order is limited.", "machines", True
    ),
    Extension("preferred-site", _REQUEST, "string", "The site that suits the patient.", "preferred_site"),
    Extension("preferred-time", _REQUEST, "time", "The local time that suits the patient.", "preferred_time"),
    Extension(
        "delivered", _ORDER, "integer", "Fractions given for which no appointment stands.", "delivered"
    ),
    Extension("last-delivered", _ORDER, "date", "The day of the last of those fractions.", "last_delivered"),
    Extension("oncologist", _REQUEST, "string", "The patient's own oncologist.", "oncologist"),
    Extension("ion-treatment", _REQUEST, IonTreatment, "The parts of a particle treatment.", "ion"),
    Extension(
        "delivery", _REQUEST, Delivery, "The steps of a particle treatment on the beam day.", "delivery"
    ),
    Extension(
        "machine-minutes", _ORDER, MachineMinutes, "The lengths on one linac.", "machine_minutes", True
    ),
    Extension(
        "excluded-machine",
        _ORDER,
        "string",
        "A linac or room that must not be used.",
        "excluded_machines",
        True,
    ),
    Extension("preferred-machine", _ORDER, "string", "The linac to use if possible.", "preferred_machine"),
    LATEST_START,
    Extension("emergency", _ORDER, "boolean", "It may start at once, and use on-call hours.", "emergency"),
    Extension("referred-on", _ORDER, "date", "The day of the referral.", "referred_on"),
    Extension("decided-on", _ORDER, "date", "The day of the decision to treat.", "decided_on"),
    Extension("max-days", _ORDER, "integer", "Most calendar days that the course may last.", "max_days"),
    Extension(
        "max-extra-days",
        _ORDER,
        "integer",
        "Most calendar days by which it may be prolonged.",
        "max_extra_days",
    ),
    SAME_VISIT,
    Extension(
        "scanned-on", _ORDER, "date", "The day of a planning scan that has no appointment.", "scanned_on"
    ),
    Extension("approved-on", _ORDER, "date", "The day on which the plan was approved.", "approved_on"),
    Extension("need", _ORDER, "string", "A person or accessory that its fractions need.", "needs", True),
    Extension("chemotherapy", _ORDER, "string", "The chemotherapy to which it is tied.", "chemotherapy"),
)
ON_PATIENTS = (
    Extension(
        "available", ("Patient",), Hours, "Local times at which the patient can come.", "available", True
    ),
    Extension("away", ("Patient",), Span, "A time in which the patient cannot come.", "away", True),
)
ON_APPOINTMENTS = (
    Extension(
        "first-offer", _VISIT, "date", "The start day first planned for a proposed course.", "first_offer"
    ),
    Extension("beam", _VISIT, Span, "From the first beam-on to the last beam-off.", "beam"),
    Extension("told", _VISIT, "instant", "The start that the patient was told before the beam day.", "told"),
)
PLANNED = Extension("planned", _VISIT, Planned, "What Fractio last wrote. Any difference is someone's edit.")
ORDER = Extension("order", _VISIT, "Reference(ServiceRequest)", "The order, where basedOn cannot name it.")
REQUEST_SET = Extension("request-set", _VISIT, RequestSet, "The order that a set of requests stood for.")
OFFER = Extension("offer", _VISIT, Offered, "The terms of an offer from $find or $hold.")
IMPORTED = Extension("imported", _IMPORTABLE, "string", "A digest of the resource as it was imported.")
UNSETTLED = Extension(
    "unsettled",
    _REQUEST,
    "string",
    "What a person must settle about it. Each run reports this until it is over.",
)
TABLE = (
    *ON_ORDERS,
    CONCURRENT,
    *ON_PATIENTS,
    *ON_APPOINTMENTS,
    PLANNED,
    ORDER,
    REQUEST_SET,
    OFFER,
    IMPORTED,
    UNSETTLED,
)


def given_id(held: Resource) -> str:
    """The id that Fractio gave it, which a server that assigns its own keeps as an identifier."""
    for identifier in parts(held, "identifier"):
        if identifier.get("system") == ID_SYSTEM and (value := text(identifier, "value")):
            return value
    return str(held["id"])


def read_fields(resource: Resource, table: tuple[Extension, ...]) -> dict[str, Any]:
    """The unchecked model fields that a resource's extensions fill."""
    present = extension_urls(resource)
    return {entry.field: entry.read(resource) for entry in table if entry.url in present}


def write_fields(model: BaseModel, table: tuple[Extension, ...]) -> list[Resource]:
    """A flag that is not set is left out."""
    values = ((entry, getattr(model, entry.field)) for entry in table)
    return [written for entry, value in values if value is not False for written in entry.write(value)]


def with_extensions(resource: Resource, values: Mapping[Extension, Any]) -> Resource:
    """A copy in which these extensions have these values. None removes one; others stay as they are."""
    urls = [entry.url for entry in values]
    kept = [found for found in parts(resource, "extension") if found.get("url") not in urls]
    kept += [written for entry, value in values.items() for written in entry.write(value)]
    others = {key: value for key, value in resource.items() if key != "extension"}
    return {**others, "extension": kept} if kept else others
