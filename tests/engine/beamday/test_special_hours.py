"""The beam day keeps each room's special hours, and the protocol's."""

from random import Random

import pytest

from engine.model import Hours, Waiver
from engine.model.beamday_events import Emergency, Late
from tests.beam_days import day, order, random_day, replan, treatment
from tests.builders import MONDAY, at
from tests.ion_builders import special


def test_a_late_patient_goes_to_the_room_that_is_still_open():
    snapshot = day(treatment("a", "09:00", "G1"), now="08:50")
    snapshot = snapshot.replace(special_hours=[special("instead", "08:00", "09:30", on=0, machines=("G1",))])
    _, written = replan(snapshot, Late(appointment="a", until=at(0, "09:25")))
    assert (written.appointment["a"].resource, written.appointment["a"].status) == ("G2", "booked")


@pytest.mark.parametrize(("cap", "status"), [(2, "booked"), (None, "cancelled")])
def test_make_up_hours_save_the_treatment_of_a_capped_course_only(cap, status):
    orders = [order("a", fractions=2, delivered=1, max_extra_days=cap)]
    snapshot = day(treatment("a", "09:00", "G1"), now="08:50", orders=orders)
    hours = [special("instead", "08:00", "09:30", on=0), special("make-up", "09:30", "12:00")]
    _, written = replan(snapshot.replace(special_hours=hours), Late(appointment="a", until=at(0, "09:40")))
    assert written.appointment["a"].status == status


def test_an_emergency_is_treated_on_call():
    snapshot = day(orders=[order("urgent")], now="21:00")
    hours = [special("on-call", "18:00", "23:00", machines=("G2",))]
    _, written = replan(
        snapshot.replace(special_hours=hours), Emergency(course="urgent", ready=at(0, "21:30"))
    )
    assert [(a.start, a.resource) for a in written.appointments] == [(at(0, "21:30"), "G2")]


def test_a_clash_is_not_solved_outside_the_protocols_hours():
    both = treatment("a", "09:00", "G1"), treatment("b", "09:00", "G2"), treatment("last", "11:00", "G1")
    _, written = replan(day(*both, protocol={"hours": (Hours(start="09:00", end="12:00"),)}))
    assert min(a.start for a in written.appointments) == at(0, "09:00")


def test_a_time_that_a_person_has_allowed_stays():
    snapshot = day(treatment("a", "20:00", "G1"), treatment("b", "09:00", "G2"))
    waiver = Waiver(rule="opening-hours", course="a", machine="G1", first=MONDAY, last=MONDAY)
    plan, written = replan(snapshot.replace(waivers=[waiver]))
    assert (written.appointment["a"], plan.schedule.unbooked) == (snapshot.appointment["a"], ())


@pytest.mark.parametrize("seed", range(6))
def test_random_days_with_special_hours_stay_valid(seed):
    random, snapshot = Random(seed), random_day(seed)
    hours = [
        special("instead", "08:20", "10:00", on=0, machines=(random.choice(["G1", "G2", "F"]),)),
        special(random.choice(["extra", "make-up", "on-call"]), "07:30", "11:00", machines=("G2",)),
    ]
    plan, _ = replan(snapshot.replace(special_hours=hours))
    assert plan.after.visits
