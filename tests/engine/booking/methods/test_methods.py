"""One suite for every booking method."""

from datetime import time

import pytest

from engine.booking.book import book
from engine.booking.objective import add_up, score
from engine.model import BookingSettings, Effort, Hours
from engine.model.booking import BOOKING_METHODS
from tests.builders import calendar, clinic, course, protocol, snapshot
from validators import validate

SEARCHES = [method for method in BOOKING_METHODS if not method.endswith("-fit")]
BRIEF = Effort(work=0.1, bound=False)
every_method = pytest.mark.parametrize("method", BOOKING_METHODS)


def crowded(method, count=14):
    """More courses than the two short windows hold."""
    hours = (Hours(start="08:00", end="08:36"), Hours(start="15:00", end="15:36"))
    courses = [
        course(
            f"c{n:02}",
            priority="ABC"[n % 3],
            fractions=2 + n % 4,
            preferred_time=time(15 if n % 2 else 8),
            preferred_site="south" if n % 3 else "north",
        )
        for n in range(count)
    ]
    courses.append(course("boost", patient="p-c00", follows="c00"))
    settings = {"protocols": (protocol(target_days=1),), "booking": BookingSettings(method=method)}
    return snapshot(clinic=clinic(calendar=calendar(hours=hours), **settings), courses=courses)


def objective(method, effort=BRIEF):
    before = crowded(method)
    return book(before, before.course, effort).results[0].objective


@every_method
def test_the_plan_is_whole_valid_and_scored_as_it_stands(method):
    before = crowded(method)
    schedule = book(before, before.course, Effort(work=0.05))
    (result,) = schedule.results
    assert not schedule.unbooked
    assert validate(before, schedule).errors == []
    standing = add_up(score(before.apply(schedule), before.course).values())
    assert (result.method, result.terms, result.objective) == (method, standing.terms, standing.total)
    assert 0 < result.bound <= result.objective


@every_method
def test_a_run_bounded_by_work_repeats_on_any_number_of_cores(method, monkeypatch):
    before, plans = crowded(method, count=10), []
    for cores in (1, 8):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        plans.append(book(before, before.course, Effort(seed=7, work=0.03, bound=False)).appointments)
    assert plans[0] == plans[1]


@every_method
def test_a_time_limit_that_is_already_over_still_gives_a_valid_plan_and_a_bound(method):
    before = crowded(method)
    schedule = book(before, before.course, Effort(seconds=1e-6, work=1000))
    assert not schedule.unbooked
    assert validate(before, schedule).errors == []
    assert 0 <= schedule.results[0].bound <= schedule.results[0].objective


@every_method
def test_nothing_to_book_is_an_empty_plan(method):
    schedule = book(crowded(method), [])
    assert (schedule.appointments, schedule.unbooked, schedule.results[0].objective) == ((), (), 0)


@pytest.mark.parametrize("method", SEARCHES)
def test_a_search_beats_first_fit(method):
    assert objective(method) < objective("first-fit")


def test_the_default_is_at_least_as_good_as_annealing_and_the_population_searches():
    assert objective("auto") <= min(map(objective, ("annealing", "genetic", "firefly", "wolf")))


def test_the_default_stops_before_its_time_limit_once_it_is_optimal():
    before = crowded("auto", count=2)
    assert book(before, before.course, Effort(seconds=86_400)).results[0].status == "optimal"


@pytest.mark.parametrize(("method", "hour"), [("first-fit", 8), ("best-fit", 15)])
def test_first_fit_takes_the_first_window_and_best_fit_the_tightest(method, hour):
    hours = (Hours(start="08:00", end="12:00"), Hours(start="15:00", end="15:30"))
    small = clinic(calendar=calendar(hours=hours), booking=BookingSettings(method=method))
    schedule = book(snapshot(clinic=small, courses=[course()]), ["c1"])
    assert {small.calendar.local(fraction.start).hour for fraction in schedule.appointments} == {hour}
