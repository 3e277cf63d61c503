"""Replays, and the synthetic clinic that they are run on."""

from datetime import date, timedelta

import pytest

from engine.model import Effort, Schedule, Snapshot
from engine.study.figures import figures_of, occupancy_of
from engine.study.generator import generate_arrivals, generate_clinic, loaded_snapshot
from engine.study.replay import replay
from tests.builders import FRIDAY, MONDAY, course, fractions, snapshot
from validators import validate

FIRST, CUT, LAST = date(2026, 3, 16), date(2026, 3, 27), date(2026, 4, 10)


def run_small_clinic(until):
    """Two overloaded linacs across a clock change. Gives the replay, and each evening's input and plan."""
    clinic = generate_clinic(FIRST, linacs=2)
    courses, patients = generate_arrivals(clinic, FIRST, LAST, seed=1, load=1.6)
    known = [course for course in courses if course.ordered_on <= until]
    evenings = []

    def recording(state, schedule, touched_only):
        evenings.append((state, schedule.replace(results=())))
        return validate(state, schedule, touched_only=touched_only)

    start = Snapshot(clinic=clinic, now=clinic.calendar.at(FIRST), patients=patients)
    return replay(start, known, recording, Effort(work=0.05), until=until), evenings


@pytest.fixture(scope="module")
def whole():
    return run_small_clinic(LAST)


def test_cutting_off_later_arrivals_changes_no_earlier_decision(whole):
    _, cut = run_small_clinic(CUT)
    assert len(cut) == 10
    assert all(schedule.appointments for _, schedule in cut[:3])
    assert cut == whole[1][:10]


def test_a_replay_keeps_every_rule_and_moves_nothing_that_was_told(whole):
    (summary, end), evenings = whole
    assert (summary.blocked, summary.unbooked, validate(end).violations) == ([], (), ())
    assert summary.figures.courses == len(end.courses) == sum(e.booked for e in summary.evenings)
    changes = [change for state, schedule in evenings for change in state.changes(schedule) if change.before]
    assert {change.before.status for change in changes} == {"proposed"}


def test_a_plan_that_the_validator_refuses_is_not_applied():
    def without_last_fraction(state, schedule, touched_only):
        return validate(state, Schedule(appointments=schedule.appointments[:-1]))

    summary, end = replay(snapshot(), [course()], without_last_fraction)
    assert (len(summary.blocked), end.appointments) == (1, ())


def test_a_boost_ordered_months_later_still_finds_its_primary():
    boost = course("boost", patient="p-c1", follows="c1", ordered_on=FRIDAY + timedelta(70))
    summary, _ = replay(snapshot(), [course(), boost], validate)
    assert (summary.figures.courses, summary.unbooked, summary.blocked) == (2, (), [])


def test_figures_of_a_known_diary():
    order = course(preferred_site="north", target=MONDAY)
    first, second, third = fractions(order, (1, 2, 4))
    moved = fractions(order, (1, 2, 4), "13:00", resource="L3")[2]
    state = snapshot(courses=(order, course("open")), appointments=(first, second, moved))
    figures = figures_of(state)
    assert (figures.courses, figures.waiting["B"].mean_wait, figures.waiting["B"].longest_late) == (1, 1, 1)
    assert (figures.gap_days, figures.window_switches, figures.site_switches) == (1, 1, 1)
    assert (figures.off_site_share, figures.minutes_drift) == (pytest.approx(1 / 3), 120)
    assert occupancy_of(state, MONDAY, third.start.date())["L1"] == 36 / (4 * 540)


def test_arrivals_are_seeded_and_ask_for_the_load():
    clinic, last = generate_clinic(FIRST, linacs=20), FIRST + timedelta(60)
    arrivals = generate_arrivals(clinic, FIRST, last, load=0.5)
    assert arrivals == generate_arrivals(clinic, FIRST, last, load=0.5)
    assert arrivals != generate_arrivals(clinic, FIRST, last, seed=1, load=0.5)
    asked = sum(c.first_minutes + (c.fractions - 1) * c.later_minutes for c in arrivals.courses)
    assert asked / (20 * 540 * len(clinic.calendar.working_days(FIRST, last))) == pytest.approx(0.5, rel=0.1)


def test_a_loaded_clinic_lacks_only_the_last_orders():
    state = loaded_snapshot(FIRST, linacs=3)
    violations = validate(state).violations
    assert {violation.rule for violation in violations} == {"every-order"}
    assert {state.course[violation.course].ordered_on for violation in violations} == {FIRST}
    assert sum(occupancy_of(state, FIRST, FIRST + timedelta(5)).values()) > 1.5
