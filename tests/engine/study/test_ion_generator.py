from datetime import date

from engine.planner import plan
from engine.study.ion_generator import loaded_ion_snapshot
from tests.ion_builders import QUICK
from validators import validate


def test_the_generated_centre_is_under_way_and_has_new_orders_that_can_be_booked():
    today, tomorrow = date(2025, 3, 26), date(2025, 3, 27)
    snapshot = loaded_ion_snapshot(today, orders_per_day=1)
    states = {
        (a.start.date(), a.status) for a in snapshot.appointments if a.start.date() in (today, tomorrow)
    }
    assert states == {(today, "done"), (tomorrow, "booked")}
    assert all(course.delivery for course in snapshot.courses)
    assert {violation.rule for violation in validate(snapshot).violations} == {"every-order"}

    schedule = plan(snapshot, QUICK)
    assert schedule.unbooked == ()
    assert validate(snapshot, schedule).violations == ()
