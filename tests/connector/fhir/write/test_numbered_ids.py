"""Storing on a server that, like HAPI, refuses ids that are numbers and numbers its own."""

from itertools import count

import pytest

from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.mapping.ids import identifiers, name_of
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.memory import MemoryServer
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import Reply
from connector.fhir.write.upload import store
from engine.model import Appointment, Linac, Patient, Snapshot
from tests import builders

CLINIC = builders.clinic(linacs=[Linac(id=name, site="north") for name in "21"], beam_matched=())
SNAPSHOT = Snapshot(
    clinic=CLINIC,
    now=builders.at(0, "07:00"),
    patients=[Patient(id=key, identifier=f"mrn-{key}") for key in ("4", "3", "named")],
    appointments=[
        Appointment(
            id=key,
            patient=patient,
            resource=linac,
            start=builders.at(0, "09:00"),
            end=builders.at(0, "09:12"),
        )
        for key, patient, linac in (("7", "4", "2"), ("6", "3", "1"), ("visit", "named", "2"))
    ],
)


class Numbering(MemoryServer):
    is_local = False

    def __init__(self, *resources):
        super().__init__(FhirSettings(), "hapi", resources)
        self.numbers, self.takes_ids = count(len(resources) + 1), True

    @property
    def keeps_ids(self):
        return self.takes_ids

    def write(self, writes):
        new = [write for write in writes if write.before is None]
        if self.takes_ids and any(w.after["id"].isdecimal() and not self._get(w.reference) for w in new):
            self.takes_ids = False
            return [Reply("resend")] * len(writes)
        kept = [
            w.after if w.before or self.takes_ids else {**w.after, "id": str(next(self.numbers))}
            for w in writes
        ]
        self._hold(kept)
        return [Reply("written", name_of(resource)) for resource in kept]

    def everything(self):
        return {
            name_of(r): r for kind in ("Device", "Patient", "Appointment") for r in self.search(Query(kind))
        }


PUMP = {"resourceType": "Device", "id": "1", "type": {"text": "Infusion pump"}}
STRANGER = {"resourceType": "Patient", "id": "3", "identifier": [{"value": "someone else"}]}
MEETING = {"resourceType": "Appointment", "id": "7", "status": "booked"}


@pytest.mark.parametrize("theirs", [(), (PUMP,), (PUMP, STRANGER, MEETING), (PUMP, {**PUMP, "id": "2"})])
def test_storing_twice_swaps_doubles_and_overwrites_nothing(theirs):
    server = Numbering(*theirs)
    server.numbers = count(10 if STRANGER in theirs else len(theirs) + 1)
    assert len(store(server, snapshot_resources(SNAPSHOT)).created) == 8
    first = server.everything()
    server.takes_ids = True  # as a new connection believes
    assert len(store(server, snapshot_resources(SNAPSHOT)).unchanged) == 8
    assert server.everything() == first
    assert all(first[name_of(resource)] == resource for resource in theirs)
    actors = {
        identifiers(visit)[0]: [identifiers(first[p["actor"]["reference"]])[0] for p in visit["participant"]]
        for visit in first.values()
        if "participant" in visit
    }
    assert actors == {"7": ["mrn-4", "2"], "6": ["mrn-3", "1"], "visit": ["mrn-named", "2"]}


def test_the_hospitals_linacs_are_found_by_identifier_before_id_and_by_id_if_that_is_all():
    crossed = ({"resourceType": "Device", "id": a, "identifier": [{"value": b}]} for a, b in ("12", "21"))
    server = Numbering(*crossed)
    store(server, snapshot_resources(SNAPSHOT))
    (visit,) = server.search(Query("Appointment").where("identifier", ["7"]))
    assert visit["participant"][1]["actor"] == {"reference": "Device/1"}

    server = Numbering({**PUMP, "type": {"text": "Linear accelerator"}})
    assert "Device/1" in store(server, snapshot_resources(SNAPSHOT)).unchanged
