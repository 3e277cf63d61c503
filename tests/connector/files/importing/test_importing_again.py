"""A later import shows the difference, and leaves the server right."""

from datetime import date

import pytest

from connector.fhir.mapping.extensions import UNSETTLED
from connector.fhir.read.reader import read
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.files.appointments import read_appointments
from connector.files.importer import import_tables
from connector.files.importing import batch, refused_rows
from tests import builders
from tests.connector.files.importing.test_importer import BOOKED, ORDERS, Hospital

ORDER = "1,70,Demo 70,standard,2090-01-02,24,"
EVENING = builders.at(date(2090, 1, 2), "22:00")


def visit(day, clock="09:00", machine="L1", who="70,1"):
    return f"{who},{machine},2090-01-{day:02} {clock},12"


class Desk(Hospital):
    def reading(self, now=EVENING):
        with connect(self.config.fhir) as server:
            return read(server, self.config.clinic, now).snapshot

    def live(self):
        local = self.config.clinic.calendar.local
        found = (a for a in self.reading().appointments if a.is_live)
        return sorted(f"{local(a.start):%d %H:%M} {a.resource}" for a in found)

    def asked(self):
        return [skipped.reason for skipped in self.reading().skipped if skipped.needs_person]

    def diary(self, name, *rows, **options):
        (self.folder / name).write_text("\n".join((BOOKED, *rows)))
        table = read_appointments(self.folder / name, self.config.clinic, self.config.imports)
        return import_tables(self.config, appointments=table, **options)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path, FhirSettings(folder=tmp_path / "fhir"))


@pytest.fixture
def online(tmp_path, sekmet):
    return Desk(tmp_path, FhirSettings(url=sekmet.url, patient_system="urn:mrn"))


def told(imported):
    return [(c.what, c.table, c.rows or c.names, *c.fields) for c in imported.changes]


def test_what_is_new_changed_and_gone_is_told_by_row_and_field(desk):
    desk.take([ORDER, "X7,71,,standard,2090-01-02,24,", "bad,72,,standard,2090-01-02,24,"])
    rows = [ORDER.replace(",24,", ",36,"), "3,73,,standard,2090-01-02,24,", "bad,72,,standard,never,24,"]
    again = desk.take(rows)
    assert told(again) == [
        ("new", "orders", (3,)),
        ("changed", "orders", (2,), "first_minutes"),
        ("gone", "orders", ("X7",)),
    ]
    assert again.changes[1].reason == "first_minutes was 24"


def test_what_is_ignored_is_told_with_the_reason(online, sekmet):
    sekmet.put({"resourceType": "Patient", "id": "x", "identifier": [{"system": "urn:mrn", "value": "70"}]})
    online.take([ORDER], [visit(3)])
    (order,), (booked,) = sekmet.all("ServiceRequest"), sekmet.all("Appointment")
    sekmet.put({**order, "status": "on-hold"}, {**booked, "status": "cancelled"})
    again = online.take([ORDER], [visit(3)])
    assert sorted(told(again)) == [
        ("ignored", "appointments", (2,), "status"),
        ("ignored", "orders", (2,), "patient_name"),
        ("ignored", "orders", (2,), "status"),
    ]
    assert (again.needs_person, "Demo" in str(again)) == (False, False)


@pytest.mark.parametrize(
    ("later", "live"),
    [
        ([visit(3), visit(4), visit(9)], ["03 09:00 L1", "04 09:00 L1", "09 09:00 L1"]),
        ([visit(4), visit(5), visit(6)], ["04 09:00 L1", "05 09:00 L1", "06 09:00 L1"]),
        ([visit(10), visit(11), visit(12)], ["10 09:00 L1", "11 09:00 L1", "12 09:00 L1"]),
        ([visit(4, machine="L2")], ["03 09:00 L1", "04 09:00 L2", "05 09:00 L1"]),
        ([visit(4, "15:00")], ["03 09:00 L1", "04 15:00 L1", "05 09:00 L1"]),
    ],
    ids=["the last", "the first", "all", "to another machine", "within its day"],
)
def test_a_moved_appointment_leaves_nothing_behind_and_can_move_back(desk, later, live):
    first = [visit(3), visit(4), visit(5)]
    desk.take([ORDER], first)
    before = desk.live()
    rehearsal = desk.take([ORDER], later, dry_run=True)
    assert desk.live() == before
    moved = desk.take([ORDER], later)
    assert (desk.live(), moved.needs_person, desk.asked()) == (live, False, [])
    assert (rehearsal.changes, rehearsal.counts) == (moved.changes, moved.counts)
    desk.take([ORDER], first)
    assert desk.live() == before


@pytest.mark.parametrize("create_with", ["put", "post"])
def test_a_move_and_a_refused_row_on_a_server(online, sekmet, create_with):
    online.config = online.config.replace(fhir=online.config.fhir.replace(create_with=create_with))
    online.take([ORDER], [visit(3), visit(4)])
    online.take([ORDER], [visit(3), visit(5), ",,L2,soon,5"])
    assert (online.live(), len(online.asked())) == (["03 09:00 L1", "05 09:00 L1"], 1)
    online.take([ORDER], [visit(3), visit(5)])
    assert (online.asked(), len(sekmet.all("Appointment"))) == ([], 4)


@pytest.mark.parametrize(("policy", "left"), [("keep", 2), ("cancel", 1)])
def test_where_a_row_may_be_a_move_or_an_addition_a_person_decides(desk, policy, left):
    desk.take([ORDER], [visit(3)])
    assert desk.take([ORDER], [visit(4)]).needs_person
    assert (len(desk.live()), "may have moved" in desk.asked()[0]) == (2, True)
    assert not desk.take([ORDER], [visit(4)], gone=policy).needs_person
    assert (len(desk.live()), desk.asked()) == (left, [])


def test_a_second_fraction_of_the_day_is_not_taken_for_a_move(desk):
    twice = builders.protocol(priority="B", fractions=4, later_minutes=12, cadence="twice-daily")
    desk.config = desk.config.replace(clinic=builders.clinic(protocols=(twice,)))
    desk.take([ORDER], [visit(3)])
    assert (desk.take([ORDER], [visit(3, "16:00")]).needs_person, len(desk.live())) == (True, 2)


def test_given_fractions_that_drop_out_of_a_rolling_export_stay(desk):
    past = [f"70,1,L1,2025-01-{day:02} 09:00,12" for day in (6, 7, 8)]
    desk.take(["1,70,,standard,2025-01-02,24,"], past[:2])
    assert not desk.diary("next.csv", *past[1:]).needs_person
    assert sum(a.is_live for a in desk.snapshot().appointments) == 3


def test_two_diaries_do_not_cancel_each_other(desk):
    for _ in range(2):
        desk.diary("service.csv", visit(4, "12:00", who=","), ",,L2,2090-01-04 08:00,long")
        desk.diary("visits.csv", visit(3), visit(5))
    assert desk.live() == ["03 09:00 L1", "04 08:00 L2", "04 12:00 L1", "05 09:00 L1"]
    assert desk.asked()


def test_a_row_that_is_refused_now_keeps_its_earlier_self(desk):
    desk.take([ORDER], [visit(3), visit(4)])
    desk.take([ORDER], [visit(3), visit(4, machine="L9"), visit(5)], gone="cancel")
    assert "04 09:00 L1" in desk.live()


@pytest.mark.parametrize(
    ("row", "kept_free"),
    [
        ("71,,L2,2090-01-04 09:00,ten", ["04 09:00 L2"]),
        ("71,,L2,2090-01-04,12", ["04 00:00 L2"]),
        ("71,,L2,Thursday,12", []),
    ],
)
def test_each_night_hears_of_a_refused_row_until_it_is_mended(desk, row, kept_free):
    desk.diary("a.csv", row)
    (reason,) = desk.asked()
    assert (desk.live(), "a.csv, row 2, column" in reason) == (kept_free, True)
    desk.diary("renamed.csv", "71,,L2,2090-01-04 09:00,12")
    assert (desk.live(), desk.asked()) == (["04 09:00 L2"], [])


def test_a_refused_row_on_an_unknown_machine_is_stored_too_and_many_are_summed_up(desk, monkeypatch):
    monkeypatch.setattr(refused_rows, "_MOST_TIMED", 2)
    desk.diary("a.csv", *(visit(day, machine="L9") for day in range(3, 9)))
    stored = (desk.folder / "fhir" / "Appointment.fractio.ndjson").read_text()
    assert (stored.count(UNSETTLED.url), "as are 3 more" in stored) == (3, True)


def test_a_block_of_months_is_seen_on_each_of_its_nights(desk):
    desk.diary("a.csv", f",,L1,2089-10-01 08:00,{120 * 1440}")
    assert any(a.start <= EVENING < a.end for a in desk.reading().appointments)


def test_an_unknown_order_keeps_its_name_and_the_form_of_format_1_is_still_tied(desk, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            batch, "awaiting_order", lambda n: [{"type": "ServiceRequest", "identifier": {"value": n}}]
        )
        desk.take(booked=[visit(3)])
    desk.take(booked=[visit(4), visit(5, who="70,other")], gone="keep")
    assert '"display":"other"' in (desk.folder / "fhir" / "Appointment.fractio.ndjson").read_text()
    desk.take([ORDER], gone="keep")
    assert len(desk.reading().fractions_of("import-order-1")) == 2


@pytest.mark.parametrize(
    ("orders", "booked", "column"),
    [
        (["2,0070,,standard,2090-01-02,24,"], [], "patient"),
        (["01,70,,standard,2090-01-02,24,"], [], "order"),
        ([], [visit(3, who="070,1")], "patient"),
        ([], [visit(3, who="70,001")], "order"),
    ],
)
def test_a_number_that_differs_only_by_leading_zeros_is_refused(desk, orders, booked, column):
    desk.take([ORDER])
    (problem,) = desk.take(orders, booked).problems
    assert (problem.column, "leading zeros" in problem.message) == (column, True)
    desk.config = desk.config.replace(imports=desk.config.imports.replace(leading_zeros="distinct"))
    assert desk.take(orders, booked).problems == ()


def test_two_new_spellings_of_a_number_are_both_refused(desk):
    imported = desk.take(
        [ORDER, "2,070,,standard,2090-01-02,24,", "3,7,,standard,2090-01-02,24,"], header=ORDERS
    )
    assert [problem.row for problem in imported.problems] == [2, 3]
