"""The CapabilityStatement, and the OperationDefinitions that it names."""

from datetime import UTC, datetime
from importlib.metadata import version
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from connector.fhir.mapping.elements import Resource, without_empty
from connector.fhir.mapping.extensions import BASE
from connector.fhir.operations.parameters import FindQuery

_IHE = "https://profiles.ihe.net/ITI/Scheduling/OperationDefinition"
_FIND_TYPES = {
    "order": "Reference", "start": "dateTime", "end": "dateTime", "patient": "Reference", "count": "integer",
    "mode": "code",
}  # fmt: skip


class Definition(BaseModel):
    """A FHIR R4 resource that describes Fractio, or a Bundle of them."""

    model_config = ConfigDict(extra="allow")
    resourceType: Literal["CapabilityStatement", "StructureDefinition", "OperationDefinition", "Bundle"]


class _Operation(NamedTuple):
    resource: str
    code: str
    description: str
    takes: list[Resource]
    returns: str = "Bundle"


def _input(name: str, kind: str, documentation: str | None, least: int = 0, most: str = "1") -> Resource:
    return {
        "name": name,
        "use": "in",
        "min": least,
        "max": most,
        "type": kind,
        "documentation": documentation,
    }


_FIND = [
    *(
        _input(field.alias or name, _FIND_TYPES[name], field.description)
        for name, field in FindQuery.model_fields.items()
    ),
    _input("referral-identifier", "Identifier", "The order's first identifier. Give this or order."),
    _input("timing", "Timing", "When the patient can come: dayOfWeek, timeOfDay and duration.", most="*"),
]
_OFFER = [_input("appointment-reference", "Reference", "An Appointment that $find offered.", least=1)]
_BOOK = [
    _input("appointment-reference", "Reference", "An Appointment that $find offered."),
    _input("appointment-resource", "Appointment", "That offer itself. Give this or appointment-reference."),
    _input("patient-resource", "Patient", "If given, the offer must be for this patient.", most="*"),
    _input("comment", "string", "A note to write on each Appointment."),
]
_BUNDLE = [_input("resource", "Bundle", "Appointments, and the resources that they name.", least=1)]
_OPERATIONS = (
    _Operation("Appointment", "find", "Offers times for the whole course of one order.", _FIND),
    _Operation("Appointment", "hold", "Keeps an offer's times free for a while.", _OFFER),
    _Operation("Appointment", "book", "Checks an offer against fresh data, and writes it.", _BOOK),
    _Operation(
        "Bundle", "validate", "Checks appointments against the clinic's rules.", _BUNDLE, "OperationOutcome"
    ),
)


def _definition(operation: _Operation) -> Resource:
    name = f"{operation.resource.lower()}-{operation.code}"
    answer = {"name": "return", "use": "out", "min": 1, "max": "1", "type": operation.returns}
    return without_empty(
        {
            "resourceType": "OperationDefinition",
            "id": name,
            "url": f"{BASE}/OperationDefinition/{name}",
            "name": f"Fractio{operation.code.title()}",
            "status": "active",
            "kind": "operation",
            "description": operation.description,
            "affectsState": operation.code in ("hold", "book"),
            "code": operation.code,
            "base": f"{_IHE}/{name}" if operation.resource == "Appointment" else None,
            "resource": [operation.resource],
            "system": False,
            "type": True,
            "instance": False,
            "parameter": [*operation.takes, answer],
        }
    )


def operation_definitions() -> list[Resource]:
    return list(map(_definition, _OPERATIONS))


def capability_statement(address: str) -> Resource:
    operated: dict[str, list[Resource]] = {}
    for found in operation_definitions():
        entry = {"name": found["code"], "definition": found["url"], "documentation": found["description"]}
        operated.setdefault(found["resource"][0], []).append(entry)
    readable = [{"code": "read"}, {"code": "search-type"}]
    by_url = [{"name": "url", "type": "uri"}]
    resources = [{"type": kind, "operation": operations} for kind, operations in operated.items()] + [
        {"type": kind, "interaction": readable, "searchParam": by_url}
        for kind in ("StructureDefinition", "OperationDefinition")
    ]
    security = {"description": "A bearer token: Fractio's own, or a JWT from the configured OIDC provider."}
    return {
        "resourceType": "CapabilityStatement",
        "name": "Fractio",
        "status": "active",
        "date": datetime.now(UTC).date().isoformat(),
        "kind": "instance",
        "software": {"name": "Fractio", "version": version("fractio")},
        "implementation": {"description": "Radiotherapy scheduling", "url": address},
        "fhirVersion": "4.0.1",
        "format": ["json"],
        "rest": [{"mode": "server", "security": security, "resource": resources}],
    }
