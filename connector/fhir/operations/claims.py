"""What a caller of $book says about the offer and its patient. A booking that contradicts it is refused."""

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, text, time_of
from connector.fhir.mapping.ids import identifiers_of
from connector.fhir.operations.bundles import first_fraction
from connector.fhir.operations.parameters import Booking
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.runs.store.offers import StoredOffer


def check_claims(booking: Booking, offer: StoredOffer, settings: FhirSettings) -> None:
    if booking.offered:
        first = first_fraction(offer)
        for key, offered in (("start", first.start), ("end", first.end)):
            if key in booking.offered and time_of(booking.offered, key) != offered:
                raise InputError(f"appointment-resource has another {key} than the offer: find offers again")
    name = f"Patient/{offer.patient}"
    if others := [sent for sent in booking.patients if text(sent, "id") != offer.patient]:
        with connect(settings) as server:
            ours = server.try_read([name]).found.get(name, {})
        if any(_is_another(sent, ours) for sent in others):
            raise InputError(f"patient-resource is not {name}, whom the offer is for: check both")


def _is_another(sent: Resource, ours: Resource) -> bool:
    """The caller may have ids of its own, so a shared identifier outweighs another id."""
    theirs, known = set(identifiers_of(sent)), set(identifiers_of(ours))
    if theirs & known:
        return False
    if {system for system, _ in theirs if system} & {system for system, _ in known}:
        return True
    is_born_apart = len({text(sent, "birthDate")[:4], text(ours, "birthDate")[:4]} - {""}) > 1
    return is_born_apart or bool(text(sent, "id"))
