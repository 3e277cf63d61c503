"""What a read gives: the snapshot, and what is needed to write changes to it."""

from dataclasses import dataclass

from connector.fhir.extensions import RequestSet
from connector.fhir.machines import Machines
from connector.fhir.resource import Resource
from connector.fhir.settings import FhirSettings
from engine.model import Snapshot


@dataclass(frozen=True)
class Reading:
    snapshot: Snapshot
    settings: FhirSettings
    machines: Machines
    resources: dict[str, Resource]
    """The JSON of each appointment and request as it was fetched, by its id in the snapshot."""
    request_sets: dict[str, RequestSet]
    """The courses that stand for a set of requested appointments, not for a ServiceRequest."""
