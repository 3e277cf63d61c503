"""Which orders are booked, and with which values."""

import tomllib
from datetime import date, time

import pytest

from tests import builders
from tests.connector.fhir.samples import (
    CLINIC,
    active,
    coded,
    follows,
    modality,
    order,
    ours,
    patient,
    procedure,
    refs,
    skipped,
    snapshot_of,
    visit,
)

PLANNED = {"intent": "filler-order"}


def six_places():
    return [
        order("course", None, level="course"),
        order("planned-course", None, level="course", on=["course"], **PLANNED),
        order("phase", on=["course"]),
        order("o", on=["planned-course", "phase"], **PLANNED),
        order("plan", level="plan", on=["phase"]),
        order("planned-plan", level="plan", on=["o", "plan"], **PLANNED),
    ]


def test_a_treatment_at_six_places_is_booked_once():
    snapshot = snapshot_of(*six_places())
    assert active(snapshot) == ["o"]
    assert len(snapshot.skipped) == 5
    assert all("ServiceRequest/o" in note.reason and not note.needs_person for note in snapshot.skipped)


@pytest.mark.parametrize("based_on", ["course", "phase", "o", "plan", "planned-plan"])
def test_fractions_count_whichever_place_they_are_based_on(based_on):
    assert [a.id for a in snapshot_of(*six_places(), visit("a", 0, on=[based_on])).fractions_of("o")] == ["a"]


def test_a_draft_planned_phase_does_not_displace_its_prescription():
    assert active(snapshot_of(order(), order("draft", on=["o"], status="draft", **PLANNED))) == ["o"]


def test_a_prescription_whose_planned_phase_is_completed_is_not_booked():
    assert active(snapshot_of(order(), order("done", on=["o"], status="completed", **PLANNED))) == []


def test_a_revoked_plan_of_an_active_prescription_needs_a_person():
    snapshot = snapshot_of(order("phase"), order(on=["phase"], status="revoked", **PLANNED))
    assert active(snapshot) == [] and skipped(snapshot).needs_person


@pytest.mark.parametrize(
    ("elements", "words", "needs_person"),
    [
        ({"status": "draft"}, "draft", False),
        ({"status": "on-hold"}, "on hold", False),
        ({"status": "completed"}, "completed", False),
        ({"status": "entered-in-error"}, "entered-in-error", False),
        ({"status": "bogus"}, "status", True),
        ({"intent": "proposal"}, "proposal", False),
        ({"doNotPerform": True}, "doNotPerform", False),
        ({"modifierExtension": [{"url": "urn:x", "valueBoolean": True}]}, "modifierExtension", True),
        ({"authoredOn": "2025-01-09"}, "is booked then", False),
        ({"authoredOn": "2052-01-03"}, "far ahead", True),
        ({"authoredOn": "9999-01-03"}, "authoredOn", True),
        ({"authoredOn": "2021-01-03"}, "max_order_age_days", True),
        ({"occurrenceDateTime": "9999-12-31T23:59:59-12:00"}, "occurrence", True),
        ({"occurrenceTiming": {"repeat": {"duration": 0, "durationUnit": "min"}}}, "duration", True),
        ({"occurrenceTiming": {"code": {"text": "2 Times a day"}}}, "10 times a week", True),
        ({"occurrenceTiming": {"code": {"text": "As tolerated"}}}, "not understood", True),
        ({"occurrenceTiming": {"repeat": {"dayOfWeek": ["mon", "thu"]}}}, "2 times a week", True),
        ({"fractions": 10_000}, "from 1 to 100", True),
        ({"fractions": 0}, "from 1 to 100", True),
        ({"fractions": None}, "gives fractions", True),
        ({"protocol": "nonesuch"}, "no protocol 'nonesuch'", True),
        ({"who": "nobody"}, "Patient/nobody", True),
        ({"subject": {"reference": "Group/g"}}, "subject", True),
        ({"level": "course", "fractions": None, "protocol": None}, "no phase", True),
    ],
)
def test_an_order_that_cannot_be_booked_is_named_and_stops_no_other(elements, words, needs_person):
    snapshot = snapshot_of(order(**elements), order("good", who="q"), patient("q"))
    assert active(snapshot) == ["good"]
    assert words in skipped(snapshot).reason
    assert skipped(snapshot).needs_person == needs_person


@pytest.mark.parametrize(
    ("extension", "words"),
    [
        (modality("394902000"), "brachytherapy"),
        (modality("80347004"), "80347004"),
        (modality("10611004"), "ordered with proton"),
        (ours("later-minutes", valueInteger=0), "later_minutes"),
        (ours("machine", valueString="L9"), "no machine 'L9'"),
        (ours("not-before"), "no value"),
        (ours("delivered", valueInteger=4), "only 3 ordered"),
        (follows("missing"), "not among this patient's orders"),
    ],
)
def test_a_wrong_extension_stops_its_order(extension, words):
    snapshot = snapshot_of(order("o", 3, extension))
    assert active(snapshot) == [] and words in skipped(snapshot).reason


def test_a_deceased_patient_is_not_booked():
    assert "deceased" in skipped(snapshot_of(order(), patient(deceasedBoolean=True))).reason


def test_a_plain_order_takes_its_values_from_the_base_resource_first():
    repeat = {"count": 5, "duration": 0.25, "durationUnit": "h", "timeOfDay": ["10:30:00"]}
    plain = order(
        "o",
        None,
        ours("priority", valueCode="C"),
        level=None,
        category=[coded("108290001")],
        identifier=[{"value": "RT 17"}],
        instantiatesCanonical=["https://hospital.example/ActivityDefinition/boost|2"],
        priority="stat",
        authoredOn="2025-01-02T23:30:00Z",
        occurrenceTiming={
            "repeat": repeat | {"boundsPeriod": {"start": "2025-01-08"}},
            "code": {"text": "5 Times a week"},
        },
        locationReference=[{"reference": "Location/south"}],
        performer=[{"reference": "Device/L3"}],
    )
    assert snapshot_of(plain).courses == (
        builders.course(
            "o", label="RT 17", patient="p", protocol="boost", priority="A", fractions=5, first_minutes=15,
            later_minutes=15, not_before=date(2025, 1, 8), preferred_time=time(10, 30),
            preferred_site="south", machines=("L3",),
        ),
    )  # fmt: skip


def test_the_config_lines_that_a_skipped_order_suggests_settle_it():
    unnamed = order("o", 3, modality("45643008"), protocol=None, bodySite=[coded("41216001")])
    lines = skipped(snapshot_of(unnamed)).reason.partition(":\n")[2].replace("...", "boost")
    (course,) = snapshot_of(unnamed, **tomllib.loads(lines)["fhir"]).courses
    assert (course.protocol, course.modality, course.status) == ("boost", "electron", "active")


def test_a_rule_makes_a_local_code_radiotherapy():
    local = order(protocol=None, category=None, code=coded("RT1", "urn:local"))
    assert "neither its category" in skipped(snapshot_of(local)).reason
    assert active(snapshot_of(local, orders=[{"code": "urn:local|RT1", "protocol": "boost"}])) == ["o"]


def test_an_undated_order_keeps_the_day_on_which_it_was_booked():
    booked = visit("a", 9, on=["o"], created="2025-01-03T22:00:00+01:00")
    assert (
        snapshot_of(order(authoredOn=None), booked, now=builders.at(3)).courses[0].ordered_on
        == builders.FRIDAY
    )


@pytest.mark.parametrize("old_status", ["revoked", "active"])
def test_a_successor_takes_the_place_of_what_it_replaces(old_status):
    snapshot = snapshot_of(
        order("old", 7, status=old_status),
        order("new", 4, replaces=refs("old")),
        order("boost", 2, follows("old")),
        visit("a", 0, on=["old"]),
    )
    assert snapshot.course["old"].status == "revoked"
    assert (snapshot.course["new"].fractions, snapshot.fractions_of("new")) == (4, [])
    assert snapshot.course["boost"].follows == "new"


def test_fractions_on_a_prescription_that_is_planned_anew_stay_with_the_old_plan():
    snapshot = snapshot_of(
        order("phase", 7, authoredOn="2024-12-20"),
        order("old", 7, on=["phase"], status="revoked", authoredOn="2024-12-20", **PLANNED),
        order("o", 4, on=["phase"], replaces=refs("old"), **PLANNED),
        *(visit(f"a{day}", day, on=["phase"]) for day in (-7, -6, -4)),
        procedure("given", "phase", 3),
    )
    assert active(snapshot) == ["o"]
    assert (snapshot.course["o"].delivered, snapshot.fractions_of("o")) == (0, [])


def test_a_revoked_order_that_cannot_be_read_still_loses_its_fractions():
    snapshot = snapshot_of(order(protocol="gone", status="revoked"), visit("a", 0, on=["o"]))
    assert (snapshot.course["o"].status, snapshot.appointment["a"].course) == ("revoked", "o")


def two_phases(*more, course=True):
    phases = [order("first", 5, on=["course"]), order("o", 2, *more, on=["course"], protocol="boost")]
    return [order("course", None, level="course", protocol=None)] * course + phases


@pytest.mark.parametrize("course", [True, False])
def test_phases_in_no_stated_order_are_not_booked(course):
    snapshot = snapshot_of(*two_phases(course=course))
    assert active(snapshot) == [] and "which comes first" in skipped(snapshot).reason


def test_a_phase_under_way_goes_on():
    assert active(snapshot_of(*two_phases(), visit("a", 0, on=["first"]))) == ["first"]


def test_an_extension_or_a_rule_settles_the_order_of_phases():
    by_rule = snapshot_of(*two_phases(), orders=[{"protocol": "boost", "follows": "standard"}])
    for snapshot in (by_rule, snapshot_of(*two_phases(follows("first")))):
        assert active(snapshot) == ["first", "o"] and snapshot.course["o"].follows == "first"
    assert active(snapshot_of(*two_phases(ours("concurrent", valueBoolean=True)))) == ["first", "o"]


def test_a_boost_follows_a_completed_primary_with_its_history():
    primary = order("first", 1, status="completed", authoredOn="2024-09-02")
    snapshot = snapshot_of(primary, order("o", 2, follows("first")), visit("a", -30, on=["first"]))
    assert (snapshot.course["o"].follows, snapshot.course["first"].status) == ("first", "closed")
    assert len(snapshot.fractions_of("first")) == 1


@pytest.mark.parametrize(
    ("primary", "words"),
    [
        (order("first", protocol=None), "waits for its primary"),
        (order("first", status="revoked"), "which is revoked"),
        (order("first", 3, follows("o")), "circle"),
    ],
)
def test_a_boost_is_not_booked_without_its_primary(primary, words):
    snapshot = snapshot_of(primary, order("o", 2, follows("first")))
    assert active(snapshot) == [] and words in skipped(snapshot).reason


def test_a_boost_that_is_based_on_its_primary_does_not_swallow_it():
    snapshot = snapshot_of(order("first", 25, level=None), order("o", 5, level=None, on=["first"]))
    assert active(snapshot) == [] and "25 fractions of its own" in skipped(snapshot).reason


def test_an_untied_prescription_and_planned_phase_are_not_both_booked():
    assert active(snapshot_of(order("phase"), order(**PLANNED))) == []


def test_an_active_order_whose_fractions_are_past_is_closed():
    given = [visit(f"a{day}", day, on=["o"]) for day in (-40, -39, -38)]
    snapshot = snapshot_of(order(authoredOn="2024-11-20"), *given)
    assert snapshot.course["o"].status == "closed" and snapshot.appointments == ()


def test_only_recent_closed_orders_are_kept_as_arrivals():
    old = order("old", status="completed", authoredOn="2024-03-01")
    assert [course.id for course in snapshot_of(old, order(status="completed")).courses] == ["o"]


def test_a_completed_urgent_order_with_a_target_tells_when_it_started():
    urgent = builders.protocol(priority="A", first_minutes=24, later_minutes=12, target_days=2)
    given = [visit(f"a{day}", day, on=["o"]) for day in (-21, -20, -19)]
    done = order(status="completed", authoredOn="2024-12-09")
    snapshot = snapshot_of(done, *given, clinic=builders.clinic(protocols=(urgent,)))
    assert (snapshot.course["o"].started_on, snapshot.appointments) == (builders.at(-21, "09:00").date(), ())


def test_snapshots_of_one_procedure_are_not_added_up():
    (course,) = snapshot_of(order("o", 5), procedure("one", "o", 1), procedure("two", "o", 2)).courses
    assert (course.delivered, course.last_delivered) == (2, builders.FRIDAY)


def test_a_fraction_with_an_appointment_and_a_procedure_counts_once():
    visits = [visit(f"a{day}", day, on=["o"]) for day in (-4, -3, 0)]
    snapshot = snapshot_of(order("o", 5), procedure("given", "o", 3), *visits)
    assert (snapshot.course["o"].delivered, snapshot.course["o"].last_delivered) == (1, None)


def test_a_procedure_that_lags_does_not_swallow_later_appointments():
    visits = [visit(f"a{day}", day, on=["o"]) for day in (0, 1, 2)]
    snapshot = snapshot_of(order("o", 5), procedure("given", "o", 2), *visits, now=builders.at(1, "22:00"))
    assert snapshot.course["o"].delivered == 2


def test_a_procedure_that_counts_fewer_than_were_booked_is_reported():
    visits = [visit(f"a{day}", day, on=["o"]) for day in (-5, -4, -3)]
    snapshot = snapshot_of(order("o", 5), procedure("given", "o", 2), *visits)
    assert active(snapshot) == ["o"] and "noshow" in skipped(snapshot, "given").reason


def test_in_aria_a_completed_primarys_fractions_are_not_taken_for_its_boosts():
    ordered = {"authoredOn": "2024-12-20"}
    given = [visit(f"a{day}", day, serviceType=[{"text": "Daily"}]) for day in (-6, -5, -4)]
    orders = order("first", status="completed", **ordered), order("o", 2, **ordered)
    snapshot = snapshot_of(*orders, *given, profile="aria", healthcare_service="rt", activity="Daily")
    assert snapshot.course["o"].status == "held" and skipped(snapshot).needs_person


def test_single_fractions_are_counted_and_a_planning_ct_is_not():
    def single(key, day, **elements):
        when = {"performedPeriod": {}, "performedDateTime": builders.at(day, "09:00").isoformat()}
        return procedure(key, "o", status="completed", **when, **elements)

    resources = single("one", -4), single("two", -3), single("ct", -7, code=coded("77477000"))
    (course,) = snapshot_of(order(), *resources).courses
    assert (course.status, course.delivered) == ("active", 2)


@pytest.mark.parametrize(
    ("record", "status"),
    [
        (procedure("given", "o", 3, status="completed"), "closed"),
        (procedure("given", "o", 2, status="stopped"), "held"),
        (procedure("given", "o", status="completed"), "held"),
        (procedure("given", "o", 3, status="entered-in-error"), "active"),
    ],
)
def test_the_record_can_end_a_treatment(record, status):
    assert snapshot_of(order(), record).course["o"].status == status


def test_a_phase_with_two_modalities_needs_a_linac_with_both():
    linacs = tuple(
        linac.replace(modalities=("photon",)) if linac.id != "L2" else linac for linac in CLINIC.linacs
    )
    mixed = order("o", 3, modality("1156506007"), modality("45643008"))
    assert snapshot_of(mixed, clinic=CLINIC.replace(linacs=linacs)).course["o"].machines == ("L2",)
