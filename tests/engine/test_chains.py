"""A primary and its boosts, with linacs or particles on either side. Days count from MONDAY."""

from itertools import product

import pytest

from engine.model import Effort, Schedule
from engine.planner import plan, repair
from tests import builders as build
from tests import ion_builders as ion
from tests.strategies import assert_no_safety_net
from validators import validate

QUICK = Effort(work=0.02, bound=False)
KINDS = ("linac", "ion")
pairs = pytest.mark.parametrize(("first", "second"), list(product(KINDS, repeat=2)))
triples = pytest.mark.parametrize("kinds", list(product(KINDS, repeat=3)), ids="-".join)
TWO_WEEKS = [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]


def phase(name, kind, days, fixed=(), **order):
    """An order of the one patient, with a fraction on each day. Those on the `fixed` days are a clerk's."""
    order = {"patient": "p", "fractions": len(days), **order}
    clock = {"primary": "09:00", "boost": "11:00"}.get(name, "14:00")
    if kind == "ion":
        course = ion.course(name, machines=("R1",), **order)
        fractions = [ion.treatment(course, day, clock) for day in days]
    else:
        course = build.course(name, machines=("L4",), **order)
        fractions = build.fractions(course, days, clock, resource="L4")
    return course, [a.replace(fixed=day in fixed) for a, day in zip(fractions, days, strict=True)]


def boost(kind, days, fixed=(), **order):
    return phase("boost", kind, days, fixed, follows="primary", **order)


def clinic_with(*phases, evening=1, protocol=None, **more):
    return build.snapshot(
        clinic=ion.clinic({"oncologists": ()}, protocols=(build.protocol(**(protocol or {})),)),
        courses=[course for course, _ in phases],
        appointments=[a for _, fractions in phases for a in fractions],
        now=build.at(evening, "22:00"),
        **more,
    )


def planned(snapshot, planner=plan):
    """Each course's days after a valid plan that a second run leaves alone, and the courses reported."""
    schedule = planner(snapshot, QUICK)
    validation = validate(snapshot, schedule)
    assert validation.errors == []
    assert_no_safety_net(schedule)
    after = snapshot.apply(schedule)
    assert after.changes(planner(after, QUICK)) == []
    days = {
        c.id: [(a.start.date() - build.MONDAY).days for a in after.fractions_of(c.id)] for c in after.courses
    }
    return days, {entry.course for entry in (*schedule.unbooked, *validation.violations)}


@pairs
@pytest.mark.parametrize("planner", [plan, repair])
def test_a_boost_gives_way_to_a_lengthened_primary(first, second, planner):
    state = clinic_with(phase("primary", first, range(5), fractions=7), boost(second, [7, 8]))
    assert planned(state, planner) == ({"primary": [0, 1, 2, 3, 4, 7, 8], "boost": [9, 10]}, set())


@pairs
def test_a_boost_gives_way_to_a_primary_that_lost_its_last_day(first, second):
    down = ion.down("L4" if first == "linac" else "R1", 4)
    state = clinic_with(phase("primary", first, range(5)), boost(second, [7, 8]), downtime=(down,))
    assert planned(state) == ({"primary": [0, 1, 2, 3, 7], "boost": [8, 9]}, set())


@pairs
def test_a_boost_comes_forward_after_a_shortened_primary(first, second):
    days, asked = planned(
        clinic_with(phase("primary", first, TWO_WEEKS, fractions=3), boost(second, [14, 15]))
    )
    assert (days["primary"], asked) == ([0, 1, 2], set())
    assert 3 <= days["boost"][0] <= 10


@pairs
@pytest.mark.parametrize("ordered", [2, 3])
@pytest.mark.parametrize("fixed", [14, 15])
def test_a_shortened_primary_loses_its_surplus_though_its_boost_cannot_follow(first, second, ordered, fixed):
    days = [14, 15] if fixed == 15 else [14, 15, 16, 17, 18]
    stuck = boost(second, days, fixed=[fixed])
    state = clinic_with(
        phase("primary", first, TWO_WEEKS, fractions=ordered), stuck, protocol={"max_boost_gap_days": 2}
    )
    assert planned(state) == ({"primary": TWO_WEEKS[:ordered], "boost": days}, {"boost"})


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("fixed", [(), (9,)])
def test_a_particle_boost_is_due_sooner_after_a_shortened_primary(first, fixed):
    primary = phase("primary", first, TWO_WEEKS[:7], fractions=4)
    days, asked = planned(clinic_with(primary, boost("ion", [9], fixed), protocol={"target_days": 1}))
    assert days["primary"] == [0, 1, 2, 3]
    assert (days["boost"], asked) == ([9], {"boost"}) if fixed else days["boost"][0] <= 7 and not asked


@pairs
@pytest.mark.parametrize("how", [{"fixed": [7]}, {"fixed": [8]}, {"status": "held"}], ids=str)
def test_a_primary_never_runs_into_a_boost_that_cannot_move(first, second, how):
    days, asked = planned(
        clinic_with(phase("primary", first, range(5), fractions=8), boost(second, [7, 8], **how))
    )
    assert days == {"primary": [0, 1, 2, 3, 4], "boost": [7, 8]}
    assert "primary" in asked


@pairs
def test_a_boost_is_rearranged_around_the_fraction_that_a_clerk_moved(first, second):
    state = clinic_with(
        phase("primary", first, range(5), fractions=6), boost(second, [7, 8, 9], fixed=[8], first_minutes=12)
    )
    assert planned(state) == ({"primary": [0, 1, 2, 3, 4, 7], "boost": [8, 9, 10]}, set())


@pairs
def test_a_primary_is_not_made_up_once_its_boost_has_begun(first, second):
    state = clinic_with(phase("primary", first, range(3), fractions=4), boost(second, [3, 4, 7]), evening=3)
    days, asked = planned(state)
    assert days == {"primary": [0, 1, 2], "boost": [3, 4, 7]}
    assert "primary" in asked


@pairs
def test_a_primary_is_still_mended_after_a_clerk_put_its_boost_too_soon(first, second):
    down = ion.down("L4" if first == "linac" else "R1", 2, end="10:00")
    state = clinic_with(phase("primary", first, range(5)), boost(second, [4], fixed=[4]), downtime=(down,))
    assert planned(state) == ({"primary": [0, 1, 2, 3, 4], "boost": [4]}, {"boost"})


@pairs
def test_a_boost_is_still_mended_when_its_primary_goes_to_a_person(first, second):
    downtime = [ion.down(name, day, end="12:00") for name in ("L4", "R1") for day in (3, 8)]
    primary = phase("primary", first, range(5), fixed=[3])
    state = clinic_with(primary, boost(second, [7, 8]), downtime=downtime)
    assert planned(state) == ({"primary": [0, 1, 2, 3, 4], "boost": [7, 8]}, {"primary"})


@pairs
def test_a_revoked_primary_is_cancelled_and_its_boost_goes_to_a_person(first, second):
    state = clinic_with(phase("primary", first, range(5), status="revoked"), boost(second, [7, 8]))
    assert planned(state) == ({"primary": [0, 1], "boost": [7, 8]}, {"boost"})
    assert ["revoked" in entry.message for entry in plan(state, QUICK).unbooked] == [True]


@pairs
def test_a_revoked_boost_is_in_nobody_s_way(first, second):
    state = clinic_with(
        phase("primary", first, range(5), fractions=6), boost(second, [7], [7], status="revoked")
    )
    assert planned(state) == ({"primary": [0, 1, 2, 3, 4, 7], "boost": []}, set())


@pairs
def test_a_boost_gives_way_to_a_primary_that_has_no_times(first, second):
    state = clinic_with(phase("primary", first, [], fractions=5), boost(second, [7, 8]))
    assert planned(state) == ({"primary": [2, 3, 4, 7, 8], "boost": [9, 10]}, set())


@pairs
def test_a_new_boost_follows_the_end_that_its_primary_gets_tonight(first, second):
    days, asked = planned(
        clinic_with(phase("primary", first, TWO_WEEKS, fractions=3), boost(second, [], fractions=2))
    )
    assert (days["primary"], len(days["boost"]), asked) == ([0, 1, 2], 2, set())
    assert days["boost"][0] <= 10


@triples
def test_a_chain_of_three_moves_along(kinds):
    last = phase("last", kinds[2], [9, 10], follows="boost")
    state = clinic_with(phase("primary", kinds[0], range(5), fractions=6), boost(kinds[1], [7, 8]), last)
    assert planned(state) == ({"primary": [0, 1, 2, 3, 4, 7], "boost": [8, 9], "last": [10, 11]}, set())


@triples
def test_a_chain_of_three_stays_as_it_is_if_its_end_cannot_move(kinds):
    last = phase("last", kinds[2], [9, 10], fixed=[9], follows="boost")
    days, asked = planned(
        clinic_with(phase("primary", kinds[0], range(5), fractions=6), boost(kinds[1], [7, 8]), last)
    )
    assert days == {"primary": [0, 1, 2, 3, 4], "boost": [7, 8], "last": [9, 10]}
    assert "primary" in asked


@triples
def test_of_two_boosts_only_the_one_in_the_way_moves(kinds):
    other = phase("other", kinds[2], [9], fixed=[9], follows="primary")
    state = clinic_with(phase("primary", kinds[0], range(5), fractions=6), boost(kinds[1], [7, 8]), other)
    assert planned(state) == ({"primary": [0, 1, 2, 3, 4, 7], "boost": [8, 9], "other": [9]}, set())


@pairs
def test_orders_that_follow_each_other_go_to_a_person(first, second):
    state = clinic_with(
        phase("primary", first, [], fractions=2, follows="boost"), boost(second, [], fractions=2)
    )
    assert ["circle" in entry.message for entry in plan(state, QUICK).unbooked] == [True, True]


def test_a_boost_out_of_step_by_hand_is_shortened_though_its_primary_is_mended_too():
    down = ion.down("L4", 2, end="10:00")
    middle = boost("linac", [7, 8])
    last = phase("last", "linac", [8, 9, 10], fixed=[8], follows="boost", fractions=2)
    days, _ = planned(clinic_with(phase("primary", "linac", range(5)), middle, last, downtime=(down,)))
    assert days["last"] == [8, 9]


def test_a_particle_treatment_gives_way_to_a_linac_fraction_that_a_clerk_put_on_it():
    photons, protons = phase("one", "linac", [2, 3], fixed=[2]), phase("two", "ion", [2])
    assert planned(clinic_with(photons, protons)) == ({"one": [2, 3], "two": [2]}, set())


def broken(snapshot, *changed):
    found = validate(snapshot, Schedule(appointments=changed), complete=False).violations
    return {(violation.rule, violation.severity) for violation in found if violation.course == "boost"}


def test_the_validator_excuses_only_the_gap_that_the_order_made():
    primary = phase("primary", "linac", [7, 8, 9, 10, 11], fractions=2)
    state = clinic_with(primary, boost("linac", [14], fixed=[14]), protocol={"max_boost_gap_days": 1})
    one, two, *rest = primary[1]
    surplus = [a.replace(status="cancelled") for a in rest]
    sooner = [ion.shifted(a, -24 * 60 * ion.MINUTE * 4) for a in (one, two)]
    assert broken(state, *surplus) == {("boost-interval", "warning")}
    assert broken(state, *surplus, *sooner) == {("boost-interval", "error")}
    assert ("boost-order", "error") in broken(state, *surplus, two.replace(status="cancelled"))


@pytest.mark.parametrize(("ordered", "severity"), [(4, "warning"), (6, "error")])
def test_the_validator_excuses_an_overlap_only_if_the_plan_does_not_widen_it(ordered, severity):
    primary = phase("primary", "linac", range(5), fractions=ordered)
    state = clinic_with(primary, boost("linac", [3], fixed=[3]))
    last = primary[1][-1]
    added = ion.shifted(last, 3 * 24 * 60 * ion.MINUTE).replace(id="added")
    assert broken(state, last.replace(status="cancelled") if ordered == 4 else added) == {
        ("boost-order", severity)
    }
