"""Importing into a folder and into a real server."""

from datetime import date

import pytest

from connector.config import Config
from connector.errors import BusyError
from connector.fhir.mapping.ids import identifiers
from connector.fhir.read.reader import read
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.files.appointments import read_appointments
from connector.files.importer import import_tables
from connector.files.orders import read_orders
from connector.runs.settings import StoreSettings
from connector.runs.store import RunStore
from tests import builders

ORDERS = "order,patient,patient_name,protocol,ordered_on,first_minutes,follows"
ORDER = "1,70,Demo 70,standard,2025-01-02,24,"
BOOST = "2,70,Demo 70,standard,2025-01-03,24,1"
BOOKED = "patient,order,machine,start,minutes"
FIRST = "70,1,L1,2025-01-06 09:00,24"


def clinic(fractions=3):
    return builders.clinic(
        protocols=(builders.protocol(priority="B", fractions=fractions, later_minutes=12),)
    )


class Hospital:
    def __init__(self, folder, fhir):
        self.folder = folder
        store = StoreSettings(path=folder / "runs.db", reports=folder / "reports")
        self.config = Config(clinic=clinic(), fhir=fhir, store=store)

    def _read(self, reader, header, rows):
        path = self.folder / f"{reader.__name__}.csv"
        path.write_text("\n".join((header, *rows)))
        return reader(path, self.config.clinic, self.config.imports)

    def take(self, orders=(), booked=(), header=ORDERS, **options):
        return import_tables(
            self.config,
            orders=self._read(read_orders, header, orders),
            appointments=self._read(read_appointments, BOOKED, booked),
            **options,
        )

    def snapshot(self):
        with connect(self.config.fhir) as server:
            return read(server, self.config.clinic, builders.at(builders.FRIDAY, "22:00")).snapshot

    def course(self, title):
        return next(course for course in self.snapshot().courses if course.title == title)


@pytest.fixture
def hospital(tmp_path):
    return Hospital(tmp_path, FhirSettings(folder=tmp_path / "fhir"))


@pytest.fixture
def online(tmp_path, sekmet):
    return Hospital(tmp_path, FhirSettings(url=sekmet.url, patient_system="urn:mrn"))


def tally(imported, kind):
    return {name: number for name, number in imported.counts[kind] if number}


def test_tables_become_what_the_nightly_job_reads_and_a_second_import_adds_nothing(hospital):
    tables = ([BOOST, ORDER], [FIRST, "71,old,L1,2025-01-06 09:12,12"])
    first = hospital.take(*tables)
    assert [tally(first, kind) for kind in ("patients", "orders", "appointments")] == [{"created": 2}] * 3
    snapshot, primary = hospital.snapshot(), hospital.course("1")
    assert hospital.course("2").follows == primary.id
    assert sorted((a.course or "", a.fixed) for a in snapshot.appointments) == [
        ("", True),
        (primary.id, True),
    ]

    again = hospital.take(*tables)
    assert all(list(tally(again, kind)) == ["unchanged"] for kind in again.counts)
    assert hospital.snapshot() == snapshot


def test_a_dry_run_counts_the_same_and_leaves_nothing_behind(hospital):
    rehearsal = hospital.take([ORDER], [FIRST], dry_run=True)
    assert {path.suffix for path in hospital.folder.iterdir()} == {".csv"}
    assert rehearsal.counts == hospital.take([ORDER], [FIRST]).counts


def test_orders_can_be_taken_evening_by_evening(hospital):
    assert tally(hospital.take([ORDER, BOOST], until=date(2025, 1, 2)), "orders") == {"created": 1}
    assert tally(hospital.take([ORDER, BOOST], since=date(2025, 1, 3)), "orders") == {"created": 1}
    assert hospital.course("2").follows == hospital.course("1").id


def test_a_corrected_row_replaces_the_order_but_a_changed_protocol_does_not(hospital):
    hospital.take([ORDER])
    hospital.config = hospital.config.replace(clinic=clinic(fractions=30))
    assert tally(hospital.take([ORDER]), "orders") == {"unchanged": 1}
    assert hospital.course("1").fractions == 3
    assert tally(hospital.take([ORDER.replace(",24,", ",36,")]), "orders") == {"updated": 1}
    assert hospital.course("1").first_minutes == 36


def test_a_table_without_names_erases_none(hospital):
    hospital.take([ORDER])
    assert tally(hospital.take(booked=[FIRST]), "patients") == {"unchanged": 1}
    assert hospital.snapshot().patients[0].name == "Demo 70"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,99,,standard,2025-01-02,24,", "another patient"),
        ("3,70,,standard,2025-01-02,24,8", 'no order "8"'),
    ],
)
def test_a_row_that_does_not_fit_the_server_is_refused_alone(hospital, row, message):
    hospital.take([ORDER])
    imported = hospital.take([row, "5,71,,standard,2025-01-02,24,"])
    assert tally(imported, "orders") == {"created": 1, "refused": 1}
    assert message in imported.problems[0].message


def test_an_order_waits_until_all_its_appointments_can_be_read_and_then_takes_them_over(hospital):
    imported = hospital.take([ORDER], [FIRST, "70,1,L9,2025-01-07 09:00,12"])
    assert (tally(imported, "orders"), len(hospital.snapshot().appointments)) == ({"refused": 1}, 1)
    hospital.take([ORDER], [FIRST, "70,1,L1,2025-01-07 09:00,12"])
    assert len(hospital.snapshot().fractions_of(hospital.course("1").id)) == 2


def test_an_import_waits_for_no_run_but_says_so(hospital):
    with RunStore(hospital.config.store) as store, store.writer(), pytest.raises(BusyError):
        hospital.take([ORDER])


@pytest.mark.parametrize("create_with", ["put", "post"])
def test_appointments_that_came_first_are_tied_to_their_order(online, sekmet, create_with):
    online.config = online.config.replace(fhir=online.config.fhir.replace(create_with=create_with))
    online.take(booked=[FIRST])
    online.take([ORDER])
    assert len(online.snapshot().fractions_of(online.course("1").id)) == 1
    assert tally(online.take([ORDER], [FIRST]), "appointments") == {"unchanged": 1}
    assert [len(sekmet.all(kind)) for kind in ("Patient", "ServiceRequest", "Appointment")] == [1, 1, 1]


def test_what_someone_changed_on_the_server_stays(online, sekmet):
    online.take([ORDER], [FIRST])
    (order,), (visit,) = sekmet.all("ServiceRequest"), sekmet.all("Appointment")
    sekmet.put({**order, "status": "revoked"}, {**visit, "status": "cancelled"})
    assert online.take([ORDER], [FIRST]).problems == ()
    (problem,) = online.take([ORDER.replace(",24,", ",36,")], [FIRST]).problems
    assert (problem.row, "someone has changed" in problem.message) == (2, True)
    assert [sekmet.all(kind)[0]["status"] for kind in ("ServiceRequest", "Appointment")] == [
        "revoked",
        "cancelled",
    ]


def test_the_hospitals_own_patient_order_and_appointment_are_used_and_not_doubled(online, sekmet):
    patient = {"reference": "Patient/theirs"}
    sekmet.put(
        {"resourceType": "Patient", "id": "theirs", "identifier": [{"system": "urn:mrn", "value": "70"}]},
        {"resourceType": "ServiceRequest", "id": "rx", "identifier": [{"value": "1"}], "subject": patient,
         "status": "active", "intent": "order"},
        {"resourceType": "Appointment", "id": "visit", "status": "booked", "start": "2025-01-06T08:00:00Z",
         "end": "2025-01-06T08:24:00Z", "participant": [{"actor": patient, "status": "accepted"}]},
    )  # fmt: skip
    online.take([ORDER, BOOST], [FIRST, "70,1,L1,2025-01-07 09:00,12"])
    assert len(sekmet.all("Patient")) == 1
    assert sorted(identifiers(order)[0] for order in sekmet.all("ServiceRequest")) == ["1", "2"]
    (added,) = (visit for visit in sekmet.all("Appointment") if visit["id"] != "visit")
    assert added["basedOn"] == [{"reference": "ServiceRequest/rx"}]


def test_free_times_that_cannot_be_stored_on_the_hospitals_patient_are_not_lost_silently(online, sekmet):
    sekmet.put(
        {"resourceType": "Patient", "id": "theirs", "identifier": [{"system": "urn:mrn", "value": "70"}]}
    )
    rows = ["1,70,standard,2025-01-02,08:00-12:00", "2,71,standard,2025-01-02,08:00-12:00"]
    (problem,) = online.take(rows, header="order,patient,protocol,ordered_on,available").problems
    assert (problem.row, problem.column, "Patient/theirs" in problem.message) == (2, "available", True)
