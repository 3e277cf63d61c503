"""Who or what a reference means, in each form that a hospital may write it."""

import pytest

from connector.fhir.mapping.extensions import ID_SYSTEM, ORDER
from connector.fhir.mapping.from_model import device_resources
from connector.fhir.read.reader import read
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.memory import MemoryServer
from connector.fhir.transport.server import Reads, WithheldError
from connector.fhir.write.changes import appointment_resources
from engine.model import Linac, Schedule
from tests import builders
from tests.builders import at
from tests.connector.fhir.samples import (
    CLINIC,
    NOW,
    active,
    coded,
    fill,
    lacking,
    open_server,
    order,
    ours,
    patient,
    procedure,
    reading_of,
    skipped,
    snapshot_of,
    visit,
)

MRN = {"system": "urn:mrn", "value": "4711"}
PLACER = {"system": "urn:placer", "value": "A-1"}
WEEKLY = {
    "url": "http://hl7.org/fhir/5.0/StructureDefinition/extension-Appointment.recurrenceTemplate",
    "extension": [
        {"url": "recurrenceType", "valueCodeableConcept": coded("wk", "http://unitsofmeasure.org")},
        {"url": "occurrenceCount", "valuePositiveInt": 6},
    ],
}


def with_actors(*references, key="x", day=0, **elements):
    actors = [{"reference": found} if isinstance(found, str) else found for found in references]
    return visit(
        key, day, participant=[{"actor": actor, "status": "accepted"} for actor in actors], **elements
    )


def device(key, **elements):
    return {"resourceType": "Device", "id": key, **elements}


def in_vault(key, location="Location/vault"):
    return device(key, location={"reference": location})


def schedule(*actors):
    return {"resourceType": "Schedule", "id": "sc", "actor": [{"reference": actor} for actor in actors]}


def slot(status, start="08:00", end="12:00", **elements):
    times = {"start": at(0, start).isoformat(), "end": at(0, end).isoformat()}
    of = {"reference": "Schedule/sc"}
    return {"resourceType": "Slot", "id": "s", "schedule": of, "status": status, **times, **elements}


def link(relation, key):
    return {"link": [{"type": relation, "other": {"reference": f"Patient/{key}"}}]}


def for_people(snapshot):
    return [note for note in snapshot.skipped if note.needs_person]


def taken(snapshot, machine="L1"):
    return [(a.start, a.end) for a in snapshot.appointments if a.resource == machine and a.is_live]


class Remote(MemoryServer):
    """It hides some resources from searches and reads, and answers others with another record."""

    is_local = False

    def __init__(self, *resources, hidden=(), answers=None, withholds=False, **settings):
        super().__init__(FhirSettings(**settings), "the server", [*device_resources(CLINIC), *resources])
        self.hidden, self.answers, self.withholds = set(hidden), answers or {}, withholds

    def search(self, query):
        found = super().search(query)
        shown = [r for r in found if f"{r['resourceType']}/{r['id']}" not in self.hidden]
        if self.withholds and shown != found:
            raise WithheldError("some are withheld")
        return shown

    def try_read(self, references, batched=False):
        refused = dict.fromkeys({*self.hidden, *self.answers} & set(references), "HTTP 403")
        merged = {name: self._get(self.answers[name]) for name in refused if name in self.answers}
        return Reads(self.read(set(references) - refused.keys()), refused, merged)

    def snapshot(self, now=NOW):
        return read(self, CLINIC, now).snapshot


PATIENT_FORMS = [
    ({"type": "Patient", "identifier": MRN}, {}),
    ({"identifier": MRN}, {}),
    ({"identifier": {"value": "4711"}}, {}),
    ({"reference": "Patient?identifier=urn:mrn|4711"}, {}),
    ({"reference": "https://mpi.example/Patient/elsewhere", "identifier": MRN}, {}),
    ({"reference": "#who"}, {"contained": [patient("who", identifier=[MRN])]}),
]


@pytest.mark.parametrize(("reference", "more"), PATIENT_FORMS)
def test_another_departments_appointment_takes_up_the_patient_however_it_names_them(reference, more):
    snapshot = snapshot_of(patient(identifier=[MRN]), order(), with_actors(reference, **more))
    assert [(a.id, a.patient) for a in snapshot.appointments] == [("x", "p")]
    assert (active(snapshot), for_people(snapshot)) == (["o"], [])


def test_the_same_number_in_another_system_is_somebody_else():
    other = with_actors({"type": "Patient", "identifier": MRN | {"system": "urn:insurance"}})
    numbers = [MRN, {"system": "urn:insurance", "value": "99"}]
    snapshot = snapshot_of(patient(identifier=numbers), order(), other)
    assert (snapshot.appointments, for_people(snapshot)) == ((), [])


@pytest.mark.parametrize(("reference", "more"), [form for form in PATIENT_FORMS if "mpi" not in str(form)])
def test_an_order_is_booked_for_the_patient_however_it_names_them(reference, more):
    reading = reading_of(patient(identifier=[MRN]), order(fractions=1, subject=reference, **more))
    (written,) = appointment_resources(reading, lacking(reading.snapshot))
    assert written["participant"][0]["actor"] == {"reference": "Patient/p"}


def test_an_order_whose_number_two_patients_have_goes_to_a_person():
    twins = (patient(identifier=[MRN]), patient("q", identifier=[MRN]))
    snapshot = snapshot_of(*twins, order(subject={"identifier": MRN}))
    assert (active(snapshot), skipped(snapshot).needs_person) == ([], True)


@pytest.mark.parametrize(
    ("reference", "more"),
    [
        ({"type": "ServiceRequest", "identifier": PLACER}, {}),
        ({"reference": "ServiceRequest?identifier=urn:placer|A-1"}, {}),
        (
            {"reference": "#s"},
            {"contained": [{"resourceType": "ServiceRequest", "id": "s", "identifier": [PLACER]}]},
        ),
    ],
)
@pytest.mark.parametrize("remote", [False, True])
def test_fractions_count_for_the_order_however_they_name_it_and_however_old(reference, more, remote):
    who = {"identifier": MRN}
    given = [
        with_actors(who, "Device/L1", key=f"h{d}", day=d, basedOn=[reference], **more) for d in (-28, -7, 0)
    ]
    resources = (patient(identifier=[MRN]), order(identifier=[PLACER], authoredOn="2024-12-01"), *given)
    snapshot = Remote(*resources).snapshot() if remote else snapshot_of(*resources)
    assert (len(snapshot.fractions_of("o")), for_people(snapshot)) == (3, [])


def test_follows_replaces_and_procedures_may_name_an_order_by_identifier():
    named = {"identifier": PLACER}
    boost = order("b", 2, ours("follows", valueReference=named))
    snapshot = snapshot_of(order(identifier=[PLACER]), boost, procedure("given", "o", 2, basedOn=[named]))
    assert (snapshot.course["b"].follows, snapshot.course["o"].delivered) == ("o", 2)
    assert active(snapshot_of(order(identifier=[PLACER]), order("new", replaces=[named]))) == ["new"]


def test_an_order_never_replaces_another_patients():
    mistaken = order("new", who="q", replaces=[{"reference": "ServiceRequest/o"}])
    snapshot = snapshot_of(order(), visit("a", 0, on=["o"]), patient("q"), mistaken)
    assert snapshot.course["o"].status == "active"


MERGES = {
    "both": (link("replaced-by", "p"), link("replaces", "old")),
    "on the old": (link("replaced-by", "p"), {}),
    "on the new": ({}, link("replaces", "old")),
    "see also": ({}, link("seealso", "old")),
}


@pytest.mark.parametrize("merge", MERGES)
@pytest.mark.parametrize("remote", [False, True])
def test_appointments_on_a_merged_record_are_the_patients(merge, remote):
    records = (patient("old", **MERGES[merge][0]), patient(**MERGES[merge][1]))
    theirs = (
        visit("f", 0, on=["o"], actors=["Patient/old", "Device/L1"]),
        visit("x", 1, actors=["Patient/old"]),
    )
    snapshot = (
        Remote(*records, order(), *theirs).snapshot() if remote else snapshot_of(*records, order(), *theirs)
    )
    assert [(a.id, a.patient, a.course) for a in snapshot.appointments] == [("f", "p", "o"), ("x", "p", None)]
    assert (active(snapshot), for_people(snapshot)) == (["o"], [])


@pytest.mark.parametrize(("on_order", "on_series"), [("p", "old"), ("old", "p")])
def test_a_series_on_the_other_record_stops_a_second_course(on_order, on_series):
    records = (patient("older", **link("replaced-by", "old")), patient("old", **link("replaced-by", "p")))
    series = [visit(f"h{day}", day, actors=[f"Patient/{on_series}", "Device/L1"]) for day in range(3)]
    snapshot = snapshot_of(*records, order(who=on_order), *series)
    assert (active(snapshot), skipped(snapshot).needs_person) == ([], True)


def test_records_that_replace_each_other_go_to_a_person():
    snapshot = snapshot_of(
        patient("old", **link("replaced-by", "p")), patient(**link("replaced-by", "old")), order()
    )
    assert "merged" in skipped(snapshot).reason


@pytest.mark.parametrize(
    "server",
    [
        {"hidden": ["Patient/q"]},
        {"hidden": ["Patient/q"], "withholds": True},
        {"answers": {"Patient/q": "Patient/r"}},
    ],
)
def test_a_patient_who_cannot_be_read_keeps_their_machine_and_stops_nobody(server):
    theirs = (order("oq", who="q"), visit("a", 0, on=["oq"], actors=["Patient/q", "Device/L1"]))
    records = [patient(), patient("r")] + [patient("q")] * ("hidden" in server)
    snapshot = Remote(*records, order(), *theirs, **server).snapshot()
    assert (active(snapshot), len(taken(snapshot))) == (["o"], 1)
    assert [note.course for note in for_people(snapshot)] == ["oq"]


@pytest.mark.parametrize("restricted", [procedure("x", "oq"), visit("x", -30, on=["oq"])])
def test_what_is_withheld_of_one_patient_holds_only_their_order(restricted):
    restricted = restricted | {"subject": {"reference": "Patient/q"}, "participant": []}
    resources = (patient(), patient("q"), order(), order("oq", who="q"), restricted)
    snapshot = Remote(*resources, hidden=[f"{restricted['resourceType']}/x"], withholds=True).snapshot()
    assert (active(snapshot), "not all that concerns" in skipped(snapshot, "oq").reason) == (["o"], True)


def test_an_order_under_one_that_cannot_be_read_waits():
    resources = (
        patient(),
        order("above", level="course"),
        order(on=["above"]),
        order("other", protocol="boost"),
    )
    snapshot = Remote(*resources, hidden=["ServiceRequest/above"]).snapshot()
    assert (active(snapshot), "can't be read" in skipped(snapshot).reason) == (["other"], True)


@pytest.mark.parametrize("settings", [{}, {"profile": "aria", "healthcare_service": "hs", "activity": "x"}])
def test_ids_of_any_length_are_read_and_written_as_they_are(settings):
    who, key = "p_" + "q" * 80, "o" * 70
    reading = read(Remote(patient(who), order(key, 1, who=who), **settings), CLINIC, NOW)
    (written,) = appointment_resources(reading, lacking(reading.snapshot))
    assert {"reference": f"Patient/{who}"} in [entry["actor"] for entry in written["participant"]]
    assert (ORDER.read(written) or written["basedOn"][0]) == {"reference": f"ServiceRequest/{key}"}


@pytest.mark.parametrize(
    ("appointment", "around"),
    [
        (with_actors("Location/vault"), [in_vault("L1")]),
        (
            with_actors({"identifier": {"value": "V1"}}),
            [device("L1", location={"identifier": {"value": "V1"}})],
        ),
        (with_actors("#d", contained=[device("d", identifier=[{"value": "L1"}])]), []),
        (with_actors("#d", contained=[device("d", deviceName=[{"name": "l1"}])]), []),
        (with_actors("Patient/q", slot=[{"reference": "Slot/s"}]), [schedule("Device/L1"), slot("free")]),
        (
            with_actors("Patient/q", slot=[{"reference": "Slot/s"}]),
            [in_vault("L1"), schedule("Location/vault"), slot("free")],
        ),
        (
            with_actors(
                "Patient/q", slot=[{"reference": "#s"}], contained=[slot("busy"), schedule("Device/L1")]
            ),
            [schedule("Device/L1")],
        ),
    ],
)
def test_an_appointment_holds_the_machine_however_it_names_it(appointment, around):
    snapshot = snapshot_of(appointment, *around)
    assert (taken(snapshot), for_people(snapshot)) == ([(at(0, "09:00"), at(0, "09:12"))], [])


def test_the_device_wins_over_a_room_that_was_left_in_the_appointment():
    snapshot = snapshot_of(in_vault("L1"), with_actors("Location/vault", "Device/L2"))
    assert ([a.resource for a in snapshot.appointments], for_people(snapshot)) == (["L2"], [])


def test_a_move_takes_the_old_room_out_and_names_the_machine_that_a_slot_stood_for():
    named = with_actors("Patient/p", "Location/vault", on=["o"], slot=[{"reference": "Slot/s"}])
    reading = reading_of(in_vault("L1"), order(fractions=1), named)
    for machine, actors in (("L2", ["Device/L2"]), ("L1", ["Location/vault", "Device/L1"])):
        moved = reading.snapshot.appointments[0].replace(resource=machine, start=at(0, "08:00"))
        (written,) = appointment_resources(reading, Schedule(appointments=(moved,)))
        assert [entry["actor"]["reference"] for entry in written["participant"]] == ["Patient/p", *actors]


@pytest.mark.parametrize(
    ("around", "settings"),
    [
        ([in_vault("L1", "Location/north")], {}),
        ([in_vault("L1"), {"resourceType": "Location", "id": "vault", "physicalType": coded("bu")}], {}),
        ([in_vault("L1"), in_vault("L2")], {"not_machines": ["Location/vault"]}),
    ],
)
def test_a_site_or_a_building_is_no_machine(around, settings):
    snapshot = snapshot_of(with_actors("Location/vault", "Location/north"), *around, **settings)
    assert (snapshot.appointments, for_people(snapshot)) == ((), [])


@pytest.mark.parametrize("status", ["busy", "busy-tentative"])
def test_a_busy_slot_holds_what_its_own_appointment_leaves(status):
    around = (schedule("Device/L1"), slot(status))
    assert taken(snapshot_of(*around)) == [(at(0, "08:00"), at(0, "12:00"))]
    edges = [at(0, clock) for clock in ("08:00", "09:00", "09:12", "12:00")]
    own = with_actors("Patient/q", slot=[{"reference": "Slot/s"}])
    assert taken(snapshot_of(*around, own)) == [tuple(edges[n : n + 2]) for n in range(3)]


def test_a_slot_that_only_mirrors_an_appointment_does_not_clash_with_it():
    assert len(taken(snapshot_of(schedule("Device/L1"), slot("busy", "09:00", "09:12"), visit("a", 0)))) == 1


@pytest.mark.parametrize(
    ("resources", "words"),
    [
        ([visit("x", -7, actors=["Device/L1"], extension=[WEEKLY])], "recurs"),
        ([visit("x", -28, actors=["Patient/p"], recurrenceTemplate=[{"occurrenceCount": 9}])], "recurs"),
        ([schedule("Device/L1"), slot("busy-unavailable", id="x", extension=[WEEKLY])], "recurs"),
        ([in_vault("L1"), in_vault("L2"), with_actors("Location/vault")], "L1 or L2"),
        ([with_actors({"reference": "Location/7", "display": "L1"})], "not_machines"),
        ([with_actors({"reference": "Device/7", "display": "L1"})], "may stand for L1"),
        ([with_actors("#gone")], "leads nowhere"),
        ([with_actors("Location/b"), {"resourceType": "Location", "id": "b", "name": "L1"}], "stand for L1"),
        ([in_vault("L1"), in_vault("L2"), schedule("Location/vault"), slot("busy", id="x")], "L1 or L2"),
        ([slot("busy-unavailable", id="x")], "Schedule is missing"),
        ([with_actors("Patient/q", slot=[{"reference": "Slot/gone"}])], "Slot is missing"),
        ([patient(identifier=[MRN]), with_actors({"identifier": MRN | {"system": "urn:oid:1.2"}})], "number"),
        (
            [patient(name=[{"given": ["Test"], "family": "One"}]), with_actors({"display": "ONE, Test"})],
            "name",
        ),
        (
            [with_actors({"display": "Not stated"}, extension=[ours("unsettled", valueString="row 3")])],
            "row 3",
        ),
    ],
)
def test_what_may_concern_the_clinic_but_cannot_be_resolved_is_reported(resources, words):
    snapshot = snapshot_of(order(), *resources)
    assert (skipped(snapshot, "x").needs_person, active(snapshot)) == (True, ["o"])
    assert words in skipped(snapshot, "x").reason


def test_a_recurrence_that_is_over_spelt_out_or_anothers_is_not_reported():
    origin = {"originatingAppointment": {"reference": "Appointment/spelt"}}
    resources = (
        visit("over", -70, actors=["Device/L1"], extension=[WEEKLY]),
        visit("spelt", 0, actors=["Device/L1"], extension=[WEEKLY]),
        visit("second", 7, actors=["Device/L1"], **origin),
        visit("dentist", 0, actors=["Patient/q"], extension=[WEEKLY]),
    )
    assert for_people(snapshot_of(order(), *resources)) == []


@pytest.mark.parametrize("on", [["o"], []])
def test_a_recurring_fraction_may_be_the_whole_course(on):
    assert active(snapshot_of(order(), visit("a", 0, on=on, extension=[WEEKLY]))) == []


def test_a_number_is_not_taken_for_the_linac_that_the_server_put_under_it():
    clinic = builders.clinic(linacs=(Linac(id="2", site="north"),), beam_matched=())
    other = device("2", identifier=[{"system": ID_SYSTEM, "value": "1"}])
    assert reading_of(other, clinic=clinic).machines.found == {}


@pytest.mark.parametrize(
    ("second", "booked", "going_on"),
    [
        ({}, [], ["o"]),
        ({}, ["twin"], ["twin"]),
        ({}, ["o", "twin"], ["o"]),
        ({"fractions": 5}, [], []),
        ({"who": "q"}, [], []),
        ({"identifier": [{"value": "A-1"}]}, [], ["o"]),
        ({"status": "completed"}, [], []),
    ],
)
def test_two_orders_with_one_identifier_are_booked_at_most_once(second, booked, going_on):
    twins = (order(identifier=[PLACER]), order("twin", **{"identifier": [PLACER]} | second))
    snapshot = snapshot_of(*twins, patient("q"), *(visit(f"a-{key}", 0, on=[key]) for key in booked))
    assert active(snapshot) == going_on
    assert any("same identifier" in note.reason for note in for_people(snapshot))


@pytest.mark.parametrize(
    "second",
    [
        {"identifier": [PLACER], "status": "entered-in-error"},
        {"identifier": [PLACER | {"system": "urn:other"}]},
        {"identifier": [PLACER, {"system": "urn:filler", "value": "2"}], "protocol": "boost"},
    ],
)
def test_orders_that_are_told_apart_are_no_twins(second):
    snapshot = snapshot_of(
        order(identifier=[PLACER, {"system": "urn:filler", "value": "1"}]), order("b", **second)
    )
    assert ("o" in active(snapshot), for_people(snapshot)) == (True, [])


def by_hand(*days, **elements):
    return [visit(f"h{day}", day, **elements) for day in days]


@pytest.mark.parametrize(
    ("series", "written", "is_booked"),
    [
        (by_hand(-5, -4, -3), "2025-01-03", True),
        (by_hand(-4, -3, 0, 1, 2), "2025-01-03", True),
        (by_hand(-10, -3, 4), "2025-01-03", True),
        (by_hand(-3, 0, 1), "2025-01-03T15:00:00+01:00", True),
        (by_hand(-3), "2025-01-03T15:00:00+01:00", False),
        (by_hand(0, 1), "2025-01-03", False),
        (by_hand(-12, -11, -10, 0), "2025-01-03", False),
        (by_hand(-5, -4, -3) + by_hand(0, created="2025-01-03T16:00:00+01:00"), "2025-01-03", False),
    ],
)
def test_a_series_that_began_before_an_order_is_not_that_orders(series, written, is_booked):
    assert active(snapshot_of(order(fractions=1, authoredOn=written), *series)) == ["o"] * is_booked


@pytest.mark.parametrize(
    "series",
    [
        by_hand(-4, 0, 1, 2),
        by_hand(-5, -4, -3, 0, 1, 2),
        by_hand(-4, -3, 0),
        by_hand(-4, serviceType=[{"text": "Mask"}]) + by_hand(0, 1),
    ],
)
def test_a_series_that_fits_the_order_too_well_goes_to_a_person(series):
    assert active(snapshot_of(order(fractions=3), *series)) == []


@pytest.mark.parametrize("remote", [False, True])
def test_a_block_that_began_long_ago_still_holds_its_machine(remote):
    long = {"start": at(-40).isoformat(), "end": at(9).isoformat()}
    resources = (schedule("Device/L1"), slot("busy") | long, visit("x", 0, actors=["Device/L2"]) | long)
    snapshot = Remote(*resources).snapshot() if remote else snapshot_of(*resources)
    assert taken(snapshot) == taken(snapshot, "L2") == [(at(-40), at(9))]


def test_a_procedure_counts_although_it_names_its_patient_by_identifier():
    given = procedure("given", "o", 3, subject={"identifier": MRN})
    assert active(Remote(patient(identifier=[MRN]), order(), given).snapshot()) == []


def test_what_goes_beyond_an_earlier_order_may_be_the_later_ones():
    earlier = order("first", 3, authoredOn="2024-12-20", status="completed")
    assert active(snapshot_of(earlier, order(fractions=2), *by_hand(-5, -4, -3, 0, 1))) == []


def test_a_row_imported_for_an_absent_order_is_no_other_orders():
    absent = [{"identifier": {"system": ID_SYSTEM, "value": "import-order-9"}}]
    snapshot = snapshot_of(order(), *by_hand(0, 1, 2, basedOn=absent))
    assert (active(snapshot), len(taken(snapshot))) == (["o"], 3)


@pytest.mark.parametrize(("types", "patients"), [([], ["p"]), (["Ward"], [])])
def test_the_config_names_appointments_that_do_not_keep_a_patient_from_treatment(types, patients):
    stay = visit("x", 0, actors=["Patient/p"], serviceType=[{"text": "Ward"}])
    snapshot = snapshot_of(order(), stay, non_blocking_types=types)
    assert [a.patient for a in snapshot.appointments] == patients


def test_a_real_server_shows_identifiers_merges_rooms_and_slots(sekmet):
    fill(sekmet, patient("old"))
    sekmet.put(
        patient(identifier=[MRN], **link("replaces", "old")),
        {"resourceType": "Location", "id": "vault"},
        order(subject={"identifier": MRN}, identifier=[PLACER]),
        with_actors("Patient/old", "Device/L2", basedOn=[{"identifier": PLACER}]),
        schedule("Location/vault"),
        slot("busy"),
    )
    sekmet.put(sekmet.get("Device/L1") | {"location": {"reference": "Location/vault"}})
    with open_server(sekmet.url) as server:
        snapshot = read(server, CLINIC, NOW).snapshot
    assert [(a.patient, a.resource) for a in snapshot.fractions_of("o")] == [("p", "L2")]
    assert (taken(snapshot), for_people(snapshot)) == ([(at(0, "08:00"), at(0, "12:00"))], [])
