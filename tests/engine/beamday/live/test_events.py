import pytest

from engine.beamday.plan import plan_day
from engine.model import Hours, Patient
from engine.model.beamday_events import Down, Emergency, EventError, Late, NoShow, Overrun
from tests import builders
from tests.beam_days import MINUTE, day, follow_up, order, replan, treatment
from tests.builders import at


def morning(*more, **options):
    """a, b and c follow each other on G1, and d is on G2. No beam clashes."""
    booked = [
        treatment(name, clock, "G1") for name, clock in (("a", "09:00"), ("b", "09:20"), ("c", "09:40"))
    ]
    return day(*booked, treatment("d", "09:08", "G2"), *more, **options)


def test_a_late_patient_is_called_once_they_are_there_and_whoever_is_in_a_room_stays():
    snapshot = morning(patients=(Patient(id="p-b", identifier="B-7"),))
    plan, written = replan(snapshot, Late(appointment="B-7", minutes=45), now="09:10")
    assert plan.events == (Late(appointment="b", minutes=45, until=at(0, "10:05")),)
    assert written.appointment["b"].start == at(0, "10:05")
    assert [written.appointment[name] for name in "ad"] == [snapshot.appointment[name] for name in "ad"]


def test_a_late_patient_whose_call_has_passed_is_not_taken_to_be_in_the_room():
    _, written = replan(morning(), Late(appointment="p-a", minutes=2), now="09:05")
    assert written.appointment["a"].start >= at(0, "09:05")


def test_the_same_event_again_changes_nothing():
    late = Late(appointment="b", minutes=45)
    plan, written = replan(morning(), late, now="09:10")
    again, _ = replan(written, late, earlier=plan.events, now="09:12")
    assert (again.events, again.schedule.appointments) == (plan.events, ())


def test_a_no_show_is_marked_missed_and_loses_their_pet():
    _, written = replan(morning(follow_up("b", "09:45")), NoShow(appointment="b"), now="09:25")
    assert [written.appointment[name].status for name in ("b", "b-pet")] == ["missed", "cancelled"]


def test_an_overrun_holds_its_room_even_against_a_patient_whose_call_has_passed():
    snapshot = morning(protocol={"allowed_machines": ("G1", "G2")})
    plan, written = replan(snapshot, Overrun(appointment="a", minutes=30), now="09:22")
    assert written.appointment["a"] == snapshot.appointment["a"]
    assert written.appointment["b"].start >= at(0, "09:22")
    assert all(v.call >= at(0, "09:50") for v in plan.after.visits if v.room == "G1" and v.appointment != "a")


def test_a_room_that_went_down_earlier_is_still_down_at_the_next_event():
    plan, written = replan(morning(), Down(machine="G1", until=at(0, "13:00")), now="08:30")
    assert {a.resource for a in written.appointments} == {"G2"}
    plan, written = replan(written, Late(appointment="c", minutes=1), earlier=plan.events, now="08:35")
    assert [event.kind for event in plan.events] == ["down", "late"]
    assert {a.resource for a in written.appointments} == {"G2"}


def test_a_room_can_come_back_sooner():
    plan, written = replan(morning(), Down(machine="G1"), now="08:00")
    plan, written = replan(
        written, Down(machine="G1", until=at(0, "08:10")), earlier=plan.events, now="08:10"
    )
    assert [(down.start, down.end) for down in plan.downtime] == [(at(0, "08:00"), at(0, "08:10"))]


def test_after_a_beam_breakdown_those_in_the_rooms_go_first_and_to_a_person():
    snapshot = morning()
    plan, written = replan(snapshot, Down(machine="beam", minutes=40), now="09:09")
    by_beam = sorted(plan.after.visits, key=lambda visit: visit.bursts[0].start)
    assert [visit.appointment for visit in by_beam[:2]] == ["a", "d"]
    assert by_beam[0].bursts[0].start == at(0, "09:49")
    assert {(u.appointment, u.rule) for u in plan.unplaced} == {("a", "downtime"), ("d", "downtime")}
    assert all(a.is_live for a in written.appointments)


def test_whoever_no_longer_fits_is_cancelled_and_listed_but_a_clerks_booking_is_only_listed():
    plan, written = replan(
        morning(treatment("e", "11:00", "G2", fixed=True)), Down(machine="beam"), now="08:00"
    )
    assert [written.appointment[name].status for name in "abcde"] == ["cancelled"] * 4 + ["booked"]
    assert {unbooked.course for unbooked in plan.schedule.unbooked} == set("abcde")


def test_a_delayed_treatment_takes_its_pet_and_exam_along():
    snapshot = morning(
        follow_up("b", "09:40"), follow_up("b", "10:25", "exam"), ion={"oncologists": ("doctor",)}
    )
    _, written = replan(snapshot, Late(appointment="b", minutes=60), now="09:00")
    treated, pet, exam = (written.appointment[name] for name in ("b", "b-pet", "b-exam"))
    assert (pet.start, exam.start) == (treated.end, pet.end + 15 * MINUTE)


def test_a_pet_that_no_longer_fits_goes_to_a_person_and_the_treatment_is_given():
    snapshot = morning(follow_up("b", "09:40"))
    plan, written = replan(snapshot, Late(appointment="b", until=at(0, "16:30")), now="09:00")
    assert (written.appointment["b"].status, written.appointment["b-pet"].status) == ("booked", "cancelled")
    assert [unplaced.appointment for unplaced in plan.unplaced] == ["b-pet"]


def test_an_emergency_is_called_first_and_only_once():
    snapshot, emergency = morning(orders=(order("urgent", fractions=5),)), Emergency(course="urgent")
    plan, written = replan(snapshot, emergency, now="08:55")
    [fraction] = written.fractions_of("urgent")
    assert fraction.start == at(0, "08:55")
    assert len(plan.after.visits) == 5
    assert replan(written, emergency, earlier=plan.events, now="08:56")[0].schedule.appointments == ()


def test_an_emergency_of_a_booked_course_brings_its_last_fraction_forward():
    urgent = order("urgent", fractions=2)
    _, written = replan(
        morning(*builders.fractions(urgent, [1, 2], resource="G1"), orders=(urgent,)),
        Emergency(course="urgent"),
        now="11:00",
    )
    assert [(a.id, a.start) for a in written.fractions_of("urgent")] == [
        ("urgent-2", at(0, "11:00")),
        ("urgent-1", at(1, "09:00")),
    ]


def test_an_emergency_costs_nobody_else_their_fraction():
    hours = {"hours": (Hours(start="09:00", end="10:00"),)}
    snapshot = morning(
        orders=(order("urgent", machines=("G1",)), *(order(n, machines=("G1",)) for n in "abc")), ion=hours
    )
    plan, written = replan(snapshot, Emergency(course="urgent"), now="08:00")
    assert [(unplaced.course, unplaced.appointment) for unplaced in plan.unplaced] == [("urgent", None)]
    assert [a.status for a in written.appointments] == ["booked"] * 4


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (Late(appointment="nobody", minutes=5), "matches no particle treatment"),
        (Late(appointment="here", minutes=5), "already come"),
        (NoShow(appointment="here"), "already come"),
        (Overrun(appointment="c", minutes=5), "not under way"),
        (Down(machine="L1"), "one of beam, G1, G2, F"),
        (Down(machine="G1", until=at(0, "08:00")), "end after it begins"),
        (Down(machine="G1", since=at(1)), "must begin on"),
        (Emergency(course="nothing"), "not one active"),
        (Emergency(course="a"), "has had today's fraction"),
        (Emergency(course="later"), "may not start before"),
    ],
)
def test_an_event_that_does_not_fit_is_refused_with_the_reason(event, message):
    here, later = treatment("here", "11:00", "G2", status="arrived"), order("later", not_before=at(3).date())
    with pytest.raises(EventError, match=message):
        plan_day(morning(here, orders=(later,), now="09:10"), events=[event])
