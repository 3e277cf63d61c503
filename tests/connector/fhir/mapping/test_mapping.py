"""The model survives the way through FHIR, and what is written is valid FHIR."""

import json
import re
import time
from datetime import date
from pathlib import Path

import pytest
from fhir.resources.R4B import get_fhir_model_class

from connector.fhir.mapping.definitions import structure_definitions
from connector.fhir.mapping.extensions import BASE, TABLE
from connector.fhir.mapping.from_model import protocol_resource, snapshot_resources
from connector.fhir.mapping.ids import LEGAL_ID, fhir_id
from connector.fhir.mapping.shapes import members
from connector.fhir.read.reader import read
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.fhir.write.changes import appointment_resources, provenance
from connector.fhir.write.upload import store
from engine.model import Delivery, Downtime, Hours, IonCentre, IonTreatment, Patient, Room, Schedule, Span
from tests import builders
from tests.builders import appointment, at, course
from tests.connector.fhir.samples import (
    CLINIC,
    NOW,
    active,
    open_server,
    order,
    ours,
    patient,
    reading_of,
    snapshot_of,
)

ION = IonTreatment(setup_minutes=10, beam_minutes=8, teardown_minutes=4, pet=True)
DELIVERY = Delivery(
    needs_gantry=False, entry_minutes=1.5, gantry_setup_minutes=9, fixed_setup_minutes=8,
    reposition_minutes=2, field_minutes=(1.25, 2), exit_minutes=0, turnaround_minutes=2,
)  # fmt: skip
ION_CLINIC = CLINIC.replace(
    ion=IonCentre(beam="beam", rooms=(Room(id="Room 1"),), scanners=("PET",), oncologists=("Dr 1",)),
    protocols=(*CLINIC.protocols, builders.protocol(id="ion/1 a", modality="proton", priority="B", ion=ION)),
)


def rich_snapshot():
    """Every field of the model that FHIR carries has a value somewhere."""
    primary = course(
        "c1", label="RT 1", fractions=5, delivered=1, last_delivered=builders.FRIDAY, modality="electron",
        not_before=date(2025, 1, 2), target=date(2025, 1, 9), machines=("L1", "L2"), preferred_site="north",
        preferred_time="10:30", requests=("r1",), priority="A",
    )  # fmt: skip
    particle = course(
        "c3", protocol="ion/1 a", modality="carbon", ion=ION, delivery=DELIVERY, oncologist="Dr 1"
    )
    of_particle = {"course": "c3", "patient": "p-c3"}
    beam = Span(start=at(2, "09:02"), end=at(2, "09:10"))
    details = {"available": (Hours(start="08:00", end="12:00", days=("mon", "tue")),), "away": (beam,)}
    return builders.snapshot(
        clinic=ION_CLINIC,
        patients=(
            Patient(id="p-c1", name="Demo <b>patient</b> é", identifier="17", phone="+32 1", **details),
            Patient(id="p-c3"),
        ),
        courses=(primary, course("c2", patient="p-c1", follows="c1"), particle),
        appointments=(
            *builders.fractions(primary, [0], status="proposed", first_offer=builders.MONDAY),
            appointment("by-hand", 1, fixed=True, kind="other"),
            appointment("beamed", 2, resource="Room 1", beam=beam, told=at(2, "08:50"), **of_particle),
            appointment("pet", 2, "09:15", kind="pet", resource="PET", **of_particle),
            appointment("exam", 2, "10:00", kind="exam", resource="Dr 1", status="cancelled", **of_particle),
        ),
        downtime=(Downtime(machine="beam", start=at(3), end=at(4), reason="Service"),),
    )


def test_a_snapshot_survives_a_folder(tmp_path):
    settings = FhirSettings(folder=tmp_path / "fhir")
    with connect(settings) as server:
        store(server, snapshot_resources(rich_snapshot()))
    assert read(connect(settings), ION_CLINIC, NOW).snapshot == rich_snapshot()


@pytest.mark.parametrize("narrow_search", [False, True])
def test_a_snapshot_survives_a_server(sekmet, narrow_search):
    with open_server(sekmet.url, narrow_search=narrow_search) as server:
        assert not store(server, snapshot_resources(rich_snapshot())).refused
        assert read(server, ION_CLINIC, NOW).snapshot == rich_snapshot()
    assert sekmet.get(f"Device/{fhir_id('Room 1')}")["parent"] == {"reference": "Device/beam"}
    assert sekmet.get("ServiceRequest/c1")["identifier"][0] == {"value": "RT 1"}


def test_all_that_is_written_is_valid_fhir():
    others = [
        protocol_resource(ION_CLINIC.protocols[-1]),
        provenance("r 1", "nightly", NOW, ["Appointment/a"]),
    ]
    for resource in [*snapshot_resources(rich_snapshot()), *others, *structure_definitions()]:
        assert get_fhir_model_class(resource["resourceType"]).model_validate(resource).id == resource["id"]
        assert LEGAL_ID.match(resource["id"])


def test_each_extension_that_is_written_is_defined_so():
    definitions = {definition["url"]: definition for definition in structure_definitions()}
    written = [
        (r["resourceType"], e) for r in snapshot_resources(rich_snapshot()) for e in r.get("extension", [])
    ]
    for kind, extension in (pair for pair in written if pair[1]["url"].startswith(BASE)):
        definition = definitions[extension["url"]]
        assert {"type": "element", "expression": kind} in definition["context"]
        types = {element["id"]: element.get("type") for element in definition["differential"]["element"]}
        leaves = [(f"Extension.extension:{child['url']}", child) for child in extension.get("extension", [])]
        for name, leaf in leaves or [("Extension", extension)]:
            assert f"value{types[f'{name}.value[x]'][0]['code'].title()}" in leaf


def test_a_particle_order_may_state_only_what_differs_from_its_protocol():
    differs = ours("ion-treatment", extension=[{"url": "beamMinutes", "valueInteger": 16}])
    (found,) = snapshot_of(order("o", 3, differs, protocol="ion/1 a"), clinic=ION_CLINIC).courses
    assert (found.modality, found.ion, found.later_minutes) == ("proton", ION.replace(beam_minutes=16), 30)


def test_the_beam_time_moves_with_an_appointment_that_a_clerk_moved():
    resources = {resource["id"]: resource for resource in snapshot_resources(rich_snapshot())}
    resources["beamed"] |= {"start": at(2, "11:00").isoformat(), "end": at(2, "11:12").isoformat()}
    moved = snapshot_of(*resources.values(), clinic=ION_CLINIC).appointment["beamed"]
    assert (moved.beam.start, moved.told, moved.fixed) == (at(2, "11:02"), None, True)


def test_times_are_written_as_the_clinics_whatever_the_hosts_zone(monkeypatch):
    days = (date(2025, 3, 28), date(2025, 3, 31), date(2025, 10, 27))
    schedule = Schedule(appointments=builders.fractions(course("o", patient="p"), days))
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Pacific/Kiritimati")
        time.tzset()
        written = appointment_resources(reading_of(order()), schedule)
        again = snapshot_of(order(), *written).appointments
    time.tzset()
    assert [resource["start"][11:] for resource in written] == [
        "09:00:00+01:00",
        "09:00:00+02:00",
        "09:00:00+01:00",
    ]
    assert again == schedule.appointments


def test_the_manual_lists_every_extension_and_its_order_is_booked():
    manual = (Path(__file__).parents[4] / "docs" / "fhir.md").read_text()
    for extension in TABLE:
        (row,) = re.findall(rf"^\| `{extension.name}` \| [A-Z].*", manual, re.MULTILINE)
        assert isinstance(extension.shape, str) or all(f"`{url}`" in row for url in members(extension.shape))
    example = json.loads(manual.split("```json")[1].split("```")[0])
    clinic = CLINIC.replace(protocols=(CLINIC.protocols[0].replace(id="breast", fractions=15),))
    assert active(snapshot_of(example, patient("patient-1"), clinic=clinic)) == ["order-1"]
