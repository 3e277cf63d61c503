"""The routes that speak FHIR."""

from collections.abc import Sequence

from flask import Response, g, request
from pydantic import Field
from werkzeug.exceptions import NotFound

from connector.errors import InputError
from connector.fhir.mapping.definitions import structure_definitions
from connector.fhir.mapping.elements import Resource
from connector.fhir.operations import bundles, conformance, parameters
from connector.fhir.operations.claims import check_claims
from connector.fhir.operations.outcome import OperationOutcome, issue
from connector.fhir.operations.parameters import FindRequest, Parameters
from connector.runs import offers
from connector.runs.errors import NoOfferError
from connector.web.access import caller, record
from connector.web.api.route import Router
from connector.web.messages.bundle_check import check_bundle
from connector.web.messages.problems import FHIR_BASE, FHIR_MEDIA_TYPE, require_success
from connector.web.service import public_url, service
from engine.model import Frozen
from engine.model.course import Day

router = Router("FHIR", FHIR_BASE)

_SEARCH_SET = {FHIR_MEDIA_TYPE: bundles.SearchSet}
_DEFINITION = {FHIR_MEDIA_TYPE: conformance.Definition}
_UNDEFINED = {404: "There is none."}
_FINDING = {
    "answers": _SEARCH_SET,
    "errors": {404: "There is no such open order.", 502: "The FHIR server could not be read."},
}


def _example(name: str, reference: str) -> Resource:
    return {
        "resourceType": "Parameters",
        "parameter": [{"name": name, "valueReference": {"reference": reference}}],
    }


_ORDER = _example("order", "ServiceRequest/ORDER_ID")
_CHOOSING = {
    "answers": _SEARCH_SET,
    "errors": {
        404: "There is no such offer.",
        409: "The offer has expired or no longer stands, or another run is writing.",
        502: "The FHIR server could not be read or written.",
    },
    "example": _example("appointment-reference", "Appointment/OFFER_ID"),
}


@router.add("POST", "/Appointment/$find", role="clerk", example=_ORDER, **_FINDING)
def find_offers(body: Parameters) -> Resource:
    """Find offers for one order.

    Each offer is a proposed Appointment at the time of the first fraction, and contains the whole course. The
    best comes first. It takes the parameters of the GET form, `referral-identifier` in place of `order`, and
    `timing` for the times at which the patient can come.
    """
    return _find(parameters.posted_search(body, service().config.clinic.calendar.zone))


@router.add("GET", "/Appointment/$find", role="clerk", example="order=ORDER_ID", **_FINDING)
def find_offers_by_query(query: parameters.FindQuery) -> Resource:
    """Find offers for one order, without a body.

    If a rule stops the order, the Bundle has no Appointment, and an OperationOutcome that names the rule.
    """
    search = parameters.search_of(query, service().config.clinic.calendar.zone)
    return _find(search.replace(ignored=tuple(name for name in query.IGNORED if name in request.args)))


def _find(search: FindRequest) -> Resource:
    notes = [
        issue("warning", "not-supported", f"{name} is ignored: the order settles it.")
        for name in search.ignored
    ]
    try:
        found = service().desk.offers(
            search.order,
            count=search.count,
            mode=search.mode,
            available=search.available,
            not_before=search.first_day,
        )
    except NoOfferError as error:
        if error.rule is None:
            raise NotFound(str(error)) from None
        return _search_set([], [*notes, issue("warning", "business-rule", str(error), error.rule)])
    g.planning_seconds = found.planning_seconds
    if search.patient and any(offer.patient != search.patient for offer in found.offers):
        raise InputError(f"order {search.order} is not for Patient/{search.patient}: check both")
    calendar = service().config.clinic.calendar
    starts = {offer.id: calendar.local(bundles.first_fraction(offer).start).date() for offer in found.offers}
    in_time = [offer for offer in found.offers if not search.last_day or starts[offer.id] <= search.last_day]
    if not in_time:
        late = f"No offer starts by {search.last_day}. The first starts on {min(starts.values())}."
        notes.append(issue("warning", "not-found", late))
    for offer in in_time:
        record("find", offer.id)
    asked = (search.first_day, search.last_day)
    return _search_set([bundles.offer_resource(o, found.appointments(o), *asked) for o in in_time], notes)


def _search_set(resources: Sequence[Resource], notes: Sequence[Resource] = ()) -> Resource:
    return bundles.search_set(resources, public_url(FHIR_BASE), notes)


@router.add("POST", "/Appointment/$hold", role="clerk", **_CHOOSING)
def hold_offer(body: Parameters) -> Resource:
    """Hold an offer.

    Until the hold expires, Fractio gives its times to nobody else. The answer is the offer, now `pending`.
    """
    held = service().compute(offers.hold, parameters.offer_id(body), actor=caller().actor)
    service().desk.view.outdate()
    return _search_set([bundles.offer_resource(offer, held.appointments(offer)) for offer in held.offers])


@router.add("POST", "/Appointment/$book", role="clerk", **_CHOOSING)
def book_offer(body: Parameters) -> Resource:
    """Book an offer.

    Reads the FHIR server again, validates the offer, and writes the whole course or nothing. The answer has
    the Appointments as written. Booking the same offer again gives the same answer. `appointment-resource`
    may stand for `appointment-reference`. A `comment` is written on each Appointment, and a
    `patient-resource` must be the offer's patient.
    """
    booking = parameters.booking_of(body)
    check_claims(booking, service().store.offers.get(booking.offer), service().config.fhir)
    report = service().compute(offers.book, booking.offer, actor=caller().actor, comment=booking.comment)
    require_success(report)
    notes = [issue("information", "informational", f"Booked by run {report.run.id}.")]
    notes += [
        issue("warning", "conflict", item.message, item.rule)
        for item in report.attention
        if item.kind == "write"
    ]
    booked = offers.booked_appointments(service().store, report.run.id)
    return bundles.search_set(booked, service().config.fhir.url, notes)


class ValidateQuery(Frozen):
    today: Day | None = None
    """Check as on the morning of this day. Default: the present."""


@router.add(
    "POST",
    "/Bundle/$validate",
    role="integrator",
    answers={FHIR_MEDIA_TYPE: OperationOutcome},
    example={"resourceType": "Bundle", "type": "collection"},
)
def validate_bundle(body: bytes, query: ValidateQuery) -> Response:
    """Check a Bundle against the clinic's rules.

    The Bundle is checked alone, and nothing is read, stored or written. The status is 200 whatever is found:
    each broken rule is an issue of severity `error`.
    """
    found = service().compute(check_bundle, body, query.today)
    record("validate-bundle")
    return Response(found, mimetype=FHIR_MEDIA_TYPE)


@router.add("GET", "/metadata", role=None, answers=_DEFINITION)
def get_capabilities() -> Resource:
    """Get the CapabilityStatement."""
    return conformance.capability_statement(public_url(FHIR_BASE))


class DefinitionQuery(Frozen):
    url: str | None = Field(None, max_length=300)
    """Only the definition with this canonical URL."""


@router.add("GET", "/StructureDefinition", role=None, answers=_DEFINITION)
def list_extensions(query: DefinitionQuery) -> Resource:
    """List the StructureDefinitions of Fractio's extensions."""
    return _listed(structure_definitions(), query)


@router.add("GET", "/StructureDefinition/{name}", role=None, answers=_DEFINITION, errors=_UNDEFINED)
def get_extension(name: str) -> Resource:
    """Get the StructureDefinition of one extension."""
    return _named(structure_definitions(), name)


@router.add("GET", "/OperationDefinition", role=None, answers=_DEFINITION)
def list_operations(query: DefinitionQuery) -> Resource:
    """List the OperationDefinitions."""
    return _listed(conformance.operation_definitions(), query)


@router.add("GET", "/OperationDefinition/{name}", role=None, answers=_DEFINITION, errors=_UNDEFINED)
def get_operation(name: str) -> Resource:
    """Get one OperationDefinition."""
    return _named(conformance.operation_definitions(), name)


def _listed(definitions: Sequence[Resource], query: DefinitionQuery) -> Resource:
    return _search_set([found for found in definitions if query.url in (None, found["url"])])


def _named(definitions: Sequence[Resource], name: str) -> Resource:
    for definition in definitions:
        if definition["id"] == name:
            return definition
    raise NotFound(
        f"there is no such definition: use one of {', '.join(found['id'] for found in definitions)}"
    )
