from datetime import date, timedelta
from itertools import islice

import pytest
from pydantic import ValidationError

from engine.model import Hours, Linac, Schedule
from engine.model.calendar import stretches
from engine.model.step import Step
from tests.builders import (
    FRIDAY,
    MONDAY,
    appointment,
    at,
    calendar,
    clinic,
    course,
    fractions,
    protocol,
    snapshot,
)


def test_local_times_keep_their_clock_across_a_clock_change():
    before, after = (calendar().at(date(2025, 3, day), 9 * 60) for day in (28, 31))
    assert after - before == timedelta(hours=71)
    assert {f"{calendar().local(moment):%H:%M}" for moment in (before, after)} == {"09:00"}


def test_working_days_leave_out_weekends_and_both_kinds_of_holiday():
    belgian = calendar(country="BE", holidays={date(2025, 4, 22)})
    assert belgian.add_working_days(date(2025, 4, 18), 1) == date(2025, 4, 23)
    assert belgian.add_working_days(date(2025, 4, 19), 0) == date(2025, 4, 23)
    assert belgian.working_days(FRIDAY, MONDAY + timedelta(1)) == [FRIDAY, MONDAY]


def test_touching_hours_join_and_a_lunch_break_does_not():
    hours = tuple(
        Hours(start=a, end=b) for a, b in [("13:00", "17:00"), ("08:00", "10:00"), ("10:00", "12:00")]
    )
    assert stretches(hours, MONDAY) == [(480, 720), (780, 1020)]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: calendar(timezone="Brussels"), "unknown time zone"),
        (lambda: calendar(country="Narnia"), "ISO 3166"),
        (lambda: calendar(windows=("12:00", "08:00")), "ascending"),
        (lambda: clinic(beam_matched=(("L1", "L9"),)), "beam_matched names 'L9'"),
        (lambda: clinic(beam_matched=(("L1", "L2"), ("L2", "L3"))), "'L2' stands twice"),
        (lambda: clinic(linacs=(Linac(id="L1", site="west"),), beam_matched=()), "names 'west'"),
        (lambda: protocol(cadence="fixed-weekdays"), "needs weekdays"),
        (lambda: course(fractions=10_000), "less than or equal to 100"),
        (lambda: course(not_before=date(9999, 1, 1)), "2199"),
        (lambda: course(later_minutes=0), "greater than 0"),
        (lambda: appointment("a", 0, minutes=0), "after the start"),
        (lambda: snapshot(courses=(course(protocol="other"),)), "unknown protocol"),
    ],
)
def test_nonsense_is_refused_when_built(build, words):
    with pytest.raises(ValidationError, match=words):
        build()


def test_new_ids_take_requests_first_and_never_reuse_a_cancelled_one():
    order = course(requests=("waiting",))
    request, first, second = islice(snapshot().new_ids(order), 3)
    used = (appointment("waiting", 0), appointment(first, 1, status="cancelled"))
    assert request == "waiting"
    assert next(snapshot(appointments=used).new_ids(order)) == second


def test_changes_name_their_action_and_leave_out_what_stays():
    stays, moves, confirms, goes = fractions(course(), [0, 1, 2, 3], status="proposed")
    before = snapshot(appointments=(stays, moves, confirms, goes))
    planned = (
        stays,
        moves.replace(start=at(1, "08:59")),
        confirms.replace(status="booked"),
        goes.replace(status="cancelled"),
        appointment("new", 4),
    )
    changes = before.changes(Schedule(appointments=planned))
    assert [change.action for change in changes] == ["move", "confirm", "cancel", "create"]


def test_a_step_is_read_back_from_its_own_dump_but_takes_no_interval_before_the_fractions():
    step = Step(id="ct", minutes=30, pool=("CT",))
    assert Step.model_validate_json(step.model_dump_json()) == step
    with pytest.raises(ValidationError, match="every_fractions needs"):
        step.replace(every_fractions=3)
