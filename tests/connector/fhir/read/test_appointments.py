"""Appointments, requests and downtime as they are read and written."""

from copy import deepcopy
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connector.errors import InputError
from connector.fhir.mapping.from_model import device_resources, snapshot_resources
from connector.fhir.mapping.vocabulary import ARIA_READ_ONLY
from connector.fhir.write.changes import appointment_resources, write_units
from engine.model import Schedule, Snapshot
from tests.builders import appointment, at
from tests.connector.fhir.mapping.test_mapping import rich_snapshot
from tests.connector.fhir.samples import (
    CLINIC,
    active,
    changing,
    coded,
    lacking,
    order,
    ours,
    patient,
    procedure,
    reading_of,
    skipped,
    snapshot_of,
    visit,
)


def booked(*resources, **options):
    reading = reading_of(*resources, **options)
    return appointment_resources(reading, lacking(reading.snapshot))


def actors(*references):
    return {"participant": [{"actor": {"reference": name}} for name in references]}


@pytest.mark.parametrize(
    ("edit", "fixed"),
    [
        ({}, False),
        ({"comment": "Brings an interpreter"}, False),
        ({"start": "2025-01-06T07:00:00Z", "end": "2025-01-06T12:42:00+05:30"}, False),
        ({"modifierExtension": [{"url": ARIA_READ_ONLY, "valueBoolean": False}]}, False),
        ({"modifierExtension": [{"url": ARIA_READ_ONLY, "valueBoolean": True}]}, True),
        ({"start": "2025-01-06T08:05:00+01:00"}, True),
        (actors("Patient/p", "Device/L2"), True),
        ({"extension": []}, True),
        ({"status": "cancelled"}, True),
    ],
)
def test_ours_is_fixed_once_somebody_has_moved_it(edit, fixed):
    (written,) = booked(order(fractions=1))
    assert snapshot_of(order(fractions=1), written | edit).appointments[0].fixed == fixed


def test_a_proposal_that_a_clerk_confirmed_is_booked():
    (written,) = booked(order(fractions=1))
    reading = reading_of(order(fractions=1), written)
    (proposed,) = appointment_resources(reading, changing(status="proposed")(reading.snapshot))
    (found,) = snapshot_of(order(fractions=1), proposed | {"status": "booked"}).appointments
    assert (found.status, found.fixed) == ("booked", False)


def test_an_edit_keeps_all_else_and_does_not_adopt_a_clerks_appointment():
    theirs = visit("a", 0, on=["o"], comment="By taxi", vendorField="", meta={"versionId": "7"})
    reading = reading_of(order(), theirs)
    ((write,),) = (
        u.writes for u in write_units(reading, changing(status="cancelled")(reading.snapshot), "r")
    )
    assert write.after == theirs | {"status": "cancelled"} and write.version == "7"


@pytest.mark.parametrize(
    ("edit", "minutes", "needs_person"),
    [
        ({"description": "", "vendorField": [None]}, 12, False),
        ({"start": "2025-01-06T09:00:00", "end": "2025-01-06T09:12:00"}, 12, False),
        ({"end": None, "minutesDuration": 20}, 20, False),
        ({"end": None}, 60, True),
        ({"end": "2025-01-06T08:00:00+01:00"}, 60, True),
        ({"end": "9999-12-31T00:00:00Z"}, 60, True),
        ({"status": "bogus"}, 12, True),
        ({"start": "2025-01-06"}, 1440, True),
    ],
)
def test_a_malformed_appointment_still_occupies_its_machine(edit, minutes, needs_person):
    snapshot = snapshot_of(visit("a", 0) | edit)
    (found,) = snapshot.appointments
    assert (found.resource, found.minutes, found.is_live, found.fixed) == ("L1", minutes, True, True)
    assert found.start <= at(0, "09:00") < found.end
    assert any(note.needs_person for note in snapshot.skipped) == needs_person


def test_a_fraction_without_a_usable_start_is_not_booked_again():
    snapshot = snapshot_of(order(), visit("a", 0, on=["o"], start="06/01/2025 09:00"))
    assert active(snapshot) == [] and "Appointment/a" in skipped(snapshot).reason


def test_every_machine_and_patient_of_an_appointment_is_occupied():
    found = snapshot_of(
        visit("a", 0, actors=["Device/L2", "Patient/p", "Device/L1", "Patient/q"])
    ).appointments
    assert [(a.resources, a.patient) for a in found] == [(("L1", "L2"), "p"), ((), "q")]


def test_further_resources_are_written_read_back_as_ours_and_exchanged():
    reading = reading_of(order(fractions=1))
    (new,) = lacking(reading.snapshot).appointments
    both = new.replace(resource="L2", extra_resources=("L1",))
    (written,) = appointment_resources(reading, Schedule(appointments=(both,)))
    reading = reading_of(order(fractions=1), written)
    (found,) = reading.snapshot.appointments
    assert (found.resources, found.fixed) == (("L2", "L1"), False)

    moved = Schedule(appointments=(found.replace(extra_resources=("L3",)),))
    assert [change.action for change in reading.snapshot.changes(moved)] == ["move"]
    (edited,) = appointment_resources(reading, moved)
    named = [entry["actor"]["reference"] for entry in edited["participant"]]
    assert named == ["Patient/p", "Device/L2", "Device/L3"]


def test_a_course_that_takes_a_further_resource_waits_for_the_one_that_frees_it():
    theirs = visit("a", 0, on=["o"], actors=["Patient/p", "Device/L1", "Device/L2"])
    reading = reading_of(order(), theirs)
    (old,) = reading.snapshot.appointments
    new = appointment("new", 0, resource="L3", extra_resources=("L2",))
    units = write_units(reading, Schedule(appointments=(new, old.replace(status="cancelled"))), "r")
    assert {unit.course: unit.depends_on for unit in units} == {"o": (), "new": ("o",)}


def test_a_patients_appointments_elsewhere_are_kept_and_strangers_are_not():
    elsewhere = visit("mine", 0, actors=["Patient/p", "Practitioner/dentist"])
    (found,) = snapshot_of(order(), elsewhere, visit("theirs", 0, actors=["Patient/q"])).appointments
    assert (found.id, found.kind, found.resource) == ("mine", "other", None)


def test_references_may_be_absolute_versioned_or_logical():
    device = {"resourceType": "Device", "id": "77", "identifier": [{"value": "SN-1"}, {"value": "L1"}]}
    based_on = [{"reference": "https://hospital.example/fhir/ServiceRequest/o/_history/2"}]
    one = visit(
        "a", 0, actors=["Patient/p/_history/1", "https://hospital.example/fhir/Device/77"], basedOn=based_on
    )
    two = visit("b", 1, on=["o"], participant=[{"actor": {"identifier": {"value": "SN-1"}}}])
    assert [a.resource for a in snapshot_of(order(), device, one, two).fractions_of("o")] == ["L1", "L1"]
    assert booked(order(), device)[0]["participant"][1]["actor"] == {"reference": "Device/77"}


def test_two_devices_with_a_machines_name_are_refused():
    twins = [{"resourceType": "Device", "id": key, "identifier": [{"value": "L1"}]} for key in "ab"]
    with pytest.raises(InputError, match="Device/a and Device/b"):
        snapshot_of(*twins)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"on": ["o"], "actors": ["Patient/p", "Device/unknown"]},
        {"on": ["o"], "actors": ["Patient/q", "Device/L1"]},
    ],
)
def test_an_order_that_may_be_booked_by_hand_is_not_booked_again(options):
    snapshot = snapshot_of(order(), *(visit(f"a{day}", day, **options) for day in range(3)))
    assert active(snapshot) == [] and "may be booked already" in skipped(snapshot).reason


def test_other_activities_are_no_fractions():
    planning = visit("ct", 0, on=["o"], actors=["Patient/p", "Device/ct"])
    checks = [visit(f"a{day}", day, on=["o"], serviceType=[{"text": "Verification"}]) for day in (1, 2)]
    snapshot = snapshot_of(
        *device_resources(CLINIC), order(), planning, *checks, fraction_types=["Treatment"]
    )
    assert (active(snapshot), snapshot.fractions_of("o"), len(snapshot.appointments)) == (["o"], [], 3)


def test_requests_of_an_order_get_the_times():
    requests = [visit(key, None, on=["o"], actors=["Patient/p"], comment=key) for key in ("r10", "r9")]
    written = booked(order(), *requests)
    assert [resource.get("comment") for resource in written] == ["r9", "r10", None]
    assert not any(a.fixed for a in snapshot_of(order(), *written).fractions_of("o"))


def requested_set():
    common = {"actors": ["Patient/p"], "status": "waitlist", "serviceType": [coded("standard", "urn:local")]}
    return [visit(f"r{n}", None, minutesDuration=30 if n == 2 else 15, **common) for n in range(3)]


def test_a_set_of_requests_is_an_order_and_stays_the_same_course():
    (course,) = snapshot_of(*requested_set()).courses
    assert (course.fractions, course.first_minutes, course.later_minutes) == (3, 30, 15)
    written = booked(*requested_set())
    assert [resource["id"] for resource in written] == ["r2", "r0", "r1"]
    later = snapshot_of(*written, now=at(0, "22:00"))
    assert later.courses == (course.replace(requests=()),) and lacking(later) == Schedule()
    half = snapshot_of(written[0], *requested_set()[:2])
    assert half.courses == (course.replace(requests=("r0", "r1")),)


@pytest.mark.parametrize(("status", "made_up"), [("noshow", 1), ("cancelled", 0)])
def test_a_set_makes_up_a_missed_fraction_but_not_a_withdrawn_one(status, made_up):
    first, *rest = booked(*requested_set())
    resources = [first | {"status": status}, *rest]
    assert len(new := booked(*resources)) == made_up
    assert booked(*resources, *new) == []


def test_another_departments_request_is_no_order():
    snapshot = snapshot_of(visit("r", None, actors=["Patient/p"], serviceType=[{"text": "Dentist"}]))
    assert (snapshot.courses, snapshot.skipped) == ((), ())


def test_inactive_devices_and_unavailable_slots_are_downtime():
    def slot(key, status, **times):
        when = {"start": at(-30).isoformat(), "end": at(1).isoformat(), **times}
        return {
            "resourceType": "Slot",
            "id": key,
            "schedule": {"reference": "Schedule/s"},
            "status": status,
            **when,
        }

    snapshot = snapshot_of(
        {"resourceType": "Device", "id": "L2", "status": "inactive"},
        {"resourceType": "Schedule", "id": "s", "actor": [{"reference": "Device/L1"}]},
        slot("down", "busy-unavailable"),
        slot("free", "free"),
        slot("over", "busy-unavailable", end=at(-20).isoformat()),
        slot("endless", "busy-unavailable", start=at(3, "12:00").isoformat(), end=""),
    )
    ends = [(down.machine, down.end) for down in snapshot.downtime]
    assert ends[1:] == [("L1", at(1)), ("L1", at(4))]
    assert ends[0][0] == "L2" and ends[0][1] > at(360)
    assert skipped(snapshot, "endless").needs_person


def test_a_course_that_takes_a_freed_time_is_sent_after_the_one_that_frees_it():
    reading = reading_of(order("new"), order("old", 4), *booked(order("old", 4)))
    taken = reading.snapshot.fractions_of("old")[0]
    moved = taken.replace(start=taken.start + timedelta(hours=1), end=taken.end + timedelta(hours=1))
    schedule = Schedule(appointments=(appointment("n", 0, "08:00", course="new", patient="p"), moved))
    units = write_units(reading, schedule, "r")
    assert [(unit.course, unit.depends_on) for unit in units] == [("old", ()), ("new", ("old",))]


def _places(node):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield node, key
        yield from _places(child)


JUNK = [
    None,
    "",
    "x",
    "\ud800",
    -1,
    10**30,
    1.5,
    True,
    [],
    {},
    [[]],
    [{}],
    {"reference": 1},
    "9999-12-31T23:59:59Z",
]
RICH = rich_snapshot()
VICTIMS = [
    *(r for r in snapshot_resources(RICH) if r["resourceType"] not in ("Device", "Practitioner")),
    *requested_set(),
    patient(),
    order(
        "o",
        9,
        ours("concurrent", valueBoolean=True),
        occurrenceTiming={"repeat": {"frequency": 1, "period": 1}},
    ),
    procedure("given", "o", 1),
]


@settings(max_examples=150)
@given(st.randoms(use_true_random=False))
def test_no_damage_to_a_resource_stops_the_read_or_a_sound_order(random):
    resources = deepcopy(VICTIMS)
    places = [(node, key) for node, key in _places(resources) if node is not resources]
    for node, key in random.sample([place for place in places if place[1] not in ("id", "resourceType")], 8):
        node[key] = deepcopy(random.choice(JUNK))
    snapshot = snapshot_of(*resources, order("sound", who="q"), patient("q"), clinic=RICH.clinic)
    assert "sound" in active(Snapshot.model_validate_json(snapshot.model_dump_json()))
