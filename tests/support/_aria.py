"""Varian ARIA as its API guide of July 2024 describes it."""

from dataclasses import replace
from itertools import count

from tests.support._exchange import refusal, resources_in

READ_ONLY = "http://varian.com/fhir/v1/StructureDefinition/readOnly"
OWN_SYSTEM = "urn:aria:appointment"
ACTIVITY = "ServiceRequest/ActivityInstance-"
FORBIDS = {"slot", "description", "appointmentType", "cancelationReason", "requestedPeriod"}
PARAMETERS = {
    "Appointment": {
        "_id",
        "_lastUpdated",
        "identifier",
        "status",
        "date",
        "patient",
        "actor",
        "service-type",
    },
    "ServiceRequest": {"_id", "status", "created-on", "patient", "subject", "category", "code", "based-on"},
    "Procedure": {"_id", "status", "date", "patient", "subject", "category", "code"},
    "Patient": {"_id", "identifier"},
    "Device": {"_id", "identifier"},
}
_numbers = count(1)


def as_aria(quirks, request, forward):
    if not quirks.aria:
        return forward(request)
    if refused := _refusal(request):
        return refused
    if request.writes and request.method == "POST" and request.path == "Appointment":
        number = next(_numbers)
        kept = {key: value for key, value in request.body.items() if key not in quirks.drops}
        own = {
            "identifier": [{"system": OWN_SYSTEM, "value": str(number)}, *kept.get("identifier", [])],
            "basedOn": [{"reference": f"{ACTIVITY}{number}"}],
        }
        request = replace(request, body=kept | own)
    query = [(name.replace("created-on", "authored"), value) for name, value in request.query]
    answer = forward(replace(request, query=query))
    for resource in resources_in(answer.body):
        if resource["resourceType"] == "Appointment":
            resource.setdefault("modifierExtension", [{"url": READ_ONLY, "valueBoolean": False}])
    if request.path == "metadata":
        for entry in answer.body["rest"][0]["resource"]:
            entry.pop("searchParam", None)
    elif request.is_search:
        for link in answer.body.get("link", []):
            link["url"] = link["url"].replace("authored", "created-on")
    return answer


def _refusal(request):
    is_absent = request.path.startswith(("Slot", "Schedule", "Provenance")) or "_history" in request.path
    if request.entries or request.method == "DELETE" or is_absent:
        return refusal(405, "not-supported")
    if request.path.startswith(ACTIVITY):
        return refusal(400 if int(request.path.removeprefix(ACTIVITY)) % 2 else 404, "invalid")
    for name, value in request.query:
        if name.partition(":")[0] not in {*PARAMETERS.get(request.path, ()), "_count", "_offset"}:
            return refusal(400, "not-supported")
        if "ActivityInstance" in value or (name == "status" and "pending" in value):
            return refusal(400, "invalid")
    for method, _, resource in request.writes:
        if resource["resourceType"] == "Appointment" and (fault := _fault(method, resource)):
            return refusal(422, "invalid", fault)
    return None


def _fault(method, appointment):
    actors = {entry["actor"]["reference"].partition("/")[0] for entry in appointment["participant"]}
    systems = {identifier.get("system") for identifier in appointment.get("identifier", [])}
    faults = {
        "a prohibited element": FORBIDS & appointment.keys(),
        "no pending status": appointment["status"] == "pending",
        "wrong participants": actors != {"HealthcareService", "Patient", "Device"},
        "no activity": not appointment.get("serviceType"),
        "basedOn is for activities": any(
            not reference["reference"].startswith(ACTIVITY) for reference in appointment.get("basedOn", [])
        ),
        "meta and identifiers are needed": method == "PUT"
        and not ("meta" in appointment and OWN_SYSTEM in systems),
    }
    return next((fault for fault, found in faults.items() if found), None)
