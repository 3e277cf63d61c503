"""What a read gives: the snapshot, and what is needed to write changes to it."""

from dataclasses import dataclass

from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.extensions import RequestSet
from connector.fhir.orders.doubts import Watched
from connector.fhir.references.machines import Machines
from connector.fhir.references.resolver import Resolver
from connector.fhir.settings import FhirSettings
from engine.model import Snapshot


@dataclass(frozen=True)
class Reading:
    snapshot: Snapshot
    settings: FhirSettings
    resolver: Resolver
    resources: dict[str, Resource]
    """The JSON of each appointment and request as it was fetched, by its id in the snapshot."""
    request_sets: dict[str, RequestSet]
    """The courses that stand for a set of requested appointments, not for a ServiceRequest."""
    subjects: dict[str, str]
    """The Patient record that each course's order names. The snapshot has one id for all of a person's."""
    watched: list[Watched]

    @property
    def machines(self) -> Machines:
        return self.resolver.machines
