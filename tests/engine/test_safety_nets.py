"""An error in a search, or in one patient's data, stops nobody else, and is never passed over in silence."""

import pytest

from engine import isolation, planner
from engine.beamday.search import auto as beam_day_auto
from engine.booking import plan as linac_plan
from engine.booking.book import book
from engine.booking.methods import solve
from engine.booking.problem.demand_maker import DemandMaker
from engine.ion import book as ion_book
from engine.ion import plan as ion_plan
from engine.ion.problem import orders
from engine.model import PARTICLES, WEEKDAYS, BookingSettings, Effort, Hours, Linac
from engine.model.booking import BOOKING_METHODS
from tests import beam_days
from tests import builders as build
from tests import ion_builders as ion
from tests.strategies import random_snapshot
from validators import validate

QUICK = Effort(work=0.03, bound=False)


def fail(*_, **__):
    raise ZeroDivisionError("Jane Doe")


def then_fail(search):
    return lambda *arguments: fail(search(*arguments))


def said(schedule, fallbacks):
    fallbacks.clear()
    [text] = [result.fallback for result in schedule.results if result.fallback]
    assert "ZeroDivisionError" in text and "Jane" not in text
    return text


@pytest.mark.parametrize("method", BOOKING_METHODS)
def test_a_linac_method_that_raises_still_books_everybody(method, monkeypatch, fallbacks):
    monkeypatch.setitem(solve._SEARCHES, method, fail)
    place = build.clinic(booking=BookingSettings(method=method))
    state = build.snapshot(clinic=place, courses=(build.course("a"), build.course("b")))
    schedule = planner.plan(state, QUICK)
    assert (schedule.unbooked, validate(state, schedule).violations) == ((), ())
    assert f"linac method {method} " in said(schedule, fallbacks)


def test_what_a_linac_search_found_before_it_raised_is_kept(monkeypatch, fallbacks):
    def objectives():
        states = (random_snapshot(seed) for seed in range(6))
        return [book(state, state.course, QUICK).results[0].objective for state in states]

    whole = objectives()
    monkeypatch.setitem(solve._SEARCHES, "auto", then_fail(solve._SEARCHES["auto"]))
    late = objectives()
    monkeypatch.setitem(solve._SEARCHES, "auto", fail)
    assert whole == late != objectives()
    fallbacks.clear()


def test_a_side_search_that_raises_is_named_too(monkeypatch, fallbacks):
    """The order finds no time, so room is sought for it with `auto`, whose result is not reported."""
    monkeypatch.setitem(solve._SEARCHES, "auto", fail)
    later = build.course("later", priority="C")
    state = build.snapshot(
        clinic=build.clinic(booking=BookingSettings(method="first-fit")),
        courses=(later, build.course("long", first_minutes=700)),
        appointments=build.fractions(later, [21, 22, 23], status="proposed"),
    )
    assert "linac method auto " in said(planner.plan(state, QUICK), fallbacks)


@pytest.mark.parametrize("midway", [False, True])
def test_an_ion_method_that_raises_still_books_everybody(midway, monkeypatch, fallbacks):
    state = ion.snapshot(
        *(ion.course(f"c{n}", setup=5 * n, beam=12 - n, modality=PARTICLES[n % 2]) for n in range(7))
    )
    [usual] = planner.plan(state, QUICK).results
    monkeypatch.setitem(ion_book.METHODS, "auto", then_fail(ion_book.METHODS["auto"]) if midway else fail)
    schedule = planner.plan(state, QUICK)
    assert (schedule.unbooked, validate(state, schedule).violations) == ((), ())
    assert "ion method auto " in said(schedule, fallbacks)
    assert (schedule.results[0].objective <= usual.objective) == midway


def test_a_bound_that_raises_costs_only_the_bound(monkeypatch, fallbacks):
    monkeypatch.setattr(ion_plan, "lower_bound", fail)
    schedule = planner.plan(ion.snapshot(ion.course()), QUICK.replace(bound=True))
    assert (schedule.unbooked, schedule.results[0].bound) == ((), None)
    assert "lower bound" in said(schedule, fallbacks)


@pytest.mark.parametrize("midway", [False, True])
def test_a_beam_day_method_that_raises_leaves_a_valid_day(midway, monkeypatch, fallbacks):
    monkeypatch.setattr(beam_day_auto, "solve", then_fail(beam_day_auto.solve) if midway else fail)
    times = (("a", "09:00", "G1"), ("b", "09:00", "G2"), ("c", "12:00", "G1"))
    day, _ = beam_days.replan(beam_days.day(*(beam_days.treatment(*entry) for entry in times)))
    assert day.unplaced == ()
    assert (day.after.mean_wait < day.before.mean_wait) == midway
    assert "beam-day method auto " in said(day.schedule, fallbacks)


def test_patients_whose_data_raises_are_listed_and_the_others_booked(monkeypatch):
    demand, unfit = DemandMaker.demand, orders.unfit
    monkeypatch.setattr(DemandMaker, "demand", lambda g, c: fail() if c.id == "c2" else demand(g, c))
    monkeypatch.setattr(orders, "unfit", lambda d, c: fail() if c.id == "i1" else unfit(d, c))
    linacs = [build.course(f"c{n}", machines=("L4",)) for n in range(5)]
    sibling, revoked = (
        build.course("also", patient="p-c2"),
        build.course("off", patient="p-c2", status="revoked"),
    )
    standing = build.fractions(linacs[2], [0, 1], "08:00", resource="L4") + build.fractions(revoked, [3])
    state = ion.snapshot(*linacs, sibling, revoked, ion.course("i0"), ion.course("i1"), appointments=standing)
    schedule = planner.plan(state, QUICK)
    assert validate(state, schedule).errors == []
    assert {(u.course, u.rule) for u in schedule.unbooked} == {
        (c, isolation.RULE) for c in ("c2", "also", "i1")
    }
    assert all("ZeroDivisionError" in u.message and "Jane" not in u.message for u in schedule.unbooked)
    assert {a.course for a in schedule.appointments} == {"c0", "c1", "c3", "c4", "i0", "off"}


@pytest.mark.parametrize("patient", ["first", "the-last"])
def test_a_patient_is_also_found_if_their_order_raises_only_when_another_is_booked(patient, monkeypatch):
    spared = linac_plan.spared
    monkeypatch.setattr(linac_plan, "spared", lambda s, o: fail() if "odd" in s.course else spared(s, o))
    odd = build.course("odd", patient=patient, machines=("L4",))
    standing = build.fractions(odd, [0, 1, 2], "08:00", resource="L4")
    state = build.snapshot(courses=(odd, build.course("new", machines=("L4",))), appointments=standing)
    schedule = planner.plan(state, QUICK)
    assert validate(state, schedule).errors == []
    assert ([u.course for u in schedule.unbooked], {a.course for a in schedule.appointments}) == (
        ["odd"],
        {"new"},
    )


def test_an_error_that_is_nobody_s_is_raised(monkeypatch):
    monkeypatch.setattr(planner, "_in_turns", fail)
    with pytest.raises(ZeroDivisionError):
        planner.plan(build.snapshot(courses=(build.course(),)), QUICK)


def test_the_integer_programme_looks_at_no_day_beyond_the_horizon():
    """Late courses leave the others so much leeway that a chain's days reach the end of the grid."""
    calendar = build.calendar(hours=(Hours(start="08:00", end="08:30", days=WEEKDAYS),), windows=())
    place = build.clinic(
        calendar=calendar,
        linacs=(Linac(id="L1", site="north"),),
        beam_matched=(),
        booking=BookingSettings(horizon_days=30),
    )
    chain = [
        build.course(f"c{n}", patient="p", priority="C", follows=f"c{n - 1}" if n else None) for n in range(3)
    ]
    urgent = [build.course(f"u{n}", priority="A", target=build.MONDAY, later_minutes=24) for n in range(4)]
    [result] = book(
        build.snapshot(clinic=place, courses=(*chain, *urgent)),
        [c.id for c in (*chain, *urgent)],
        Effort(work=0.03),
    ).results
    assert (result.fallback, result.status == "partial") == ("", False)
