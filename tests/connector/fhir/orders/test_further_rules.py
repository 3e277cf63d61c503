"""Minutes per linac, limits, emergencies and shared visits, as orders state them."""

from datetime import date, time

import pytest

from connector.fhir.mapping.from_model import order_resource
from engine.model import Hours, MachineMinutes, SpecialHours
from tests import builders
from tests.connector.fhir.samples import (
    active,
    coded,
    follows,
    order,
    ours,
    refs,
    skipped,
    snapshot_of,
    visit,
)

ON_L2 = MachineMinutes(machine="L2", later_minutes=20)
CLINIC = builders.clinic(
    protocols=(
        builders.protocol(priority="B", later_minutes=12, machine_minutes=[ON_L2]),
        builders.protocol(id="third", priority="B", later_minutes=12, cadence="every-n-days", every_days=3),
        builders.protocol(id="four", priority="B", later_minutes=12, min_per_week=3, preferred_per_week=4),
    )
)


def read(*resources, **settings):
    return snapshot_of(*resources, **{"clinic": CLINIC, **settings})


def beside(key):
    return ours("same-visit-as", valueReference=refs(key)[0])


def test_what_is_written_is_read_back():
    fields = {
        "machine_minutes": (ON_L2.replace(first_minutes=33),),
        "excluded_machines": ("L3", "L4"),
        "preferred_machine": "L2",
        "latest_start": date(2025, 1, 20),
        "emergency": True,
        "referred_on": date(2024, 12, 1),
        "decided_on": date(2024, 12, 20),
        "max_days": 30,
        "max_extra_days": 0,
        "same_visit_as": "o",
    }
    course = read(order(), order_resource(builders.course(patient="p", **fields))).course["c1"]
    assert {name: getattr(course, name) for name in fields} == fields


@pytest.mark.parametrize(
    ("stated", "on_l2"),
    [((), (20, 20)), (("later-minutes",), (30, 30)), (("first-minutes",), (30, 20))],
)
def test_a_length_in_the_order_holds_on_every_linac(stated, on_l2):
    course = read(order("o", 3, *(ours(name, valueInteger=30) for name in stated))).course["o"]
    assert (course.minutes_on("L2", first=True), course.minutes_on("L2", first=False)) == on_l2


def test_only_an_order_that_says_so_is_an_emergency():
    stat = read(order(priority="stat")).course["o"]
    assert (stat.priority, stat.emergency) == ("A", False)
    assert read(order(orderDetail=[coded("25876001")])).course["o"].emergency
    rules = [{"protocol": "standard", "emergency": True}]
    assert read(order(), orders=rules).course["o"].emergency
    assert not read(order("o", 3, ours("emergency", valueBoolean=False)), orders=rules).course["o"].emergency


def test_standard_elements_give_the_referral_and_the_cap():
    referral = order(
        "r", None, protocol=None, level=None, category=[coded("3457005")], authoredOn="2024-12-02"
    )
    timing = {"repeat": {"boundsDuration": {"value": 6, "code": "wk"}}}
    course = read(referral, order(on=["r"], occurrenceTiming=timing)).course["o"]
    assert (course.referred_on, course.max_days, course.status) == (date(2024, 12, 2), 42, "active")


def test_a_boost_does_not_inherit_the_latest_start():
    whole = order("c", None, ours("latest-start", valueDate="2025-01-10"), level="course", protocol=None)
    found = read(whole, order(on=["c"]), order("b", 2, follows("o"), on=["c"])).course
    assert (found["o"].latest_start, found["b"].latest_start) == (date(2025, 1, 10), None)


@pytest.mark.parametrize(
    ("protocol", "frequency", "period", "unit", "fits"),
    [
        ("third", 1, 3, "d", True),
        ("third", 1, 72, "h", True),
        ("third", 2, 1, "wk", True),
        ("third", 1, 2, "d", False),
        ("third", 1, 1, "wk", False),
        ("third", 3, 1, "wk", False),
        ("four", 4, 1, "wk", True),
        ("four", 5, 1, "wk", False),
        ("four", 2, 1, "wk", False),
    ],
)
def test_the_timing_must_fit_the_protocol(protocol, frequency, period, unit, fits):
    timing = {"repeat": {"frequency": frequency, "period": period, "periodUnit": unit}}
    assert active(read(order(protocol=protocol, occurrenceTiming=timing))) == ["o"] * fits


def test_phases_that_share_visits_run_side_by_side():
    by_number = ours("same-visit-as", valueReference={"identifier": {"value": "N1"}})
    first = order(on=["c"], identifier=[{"value": "N1"}])
    rules = [{"protocol": "four", "same_visit_as": "standard"}]
    for snapshot in (
        read(first, order("b", 3, by_number, on=["c"])),
        read(first, order("b", protocol="four", on=["c"]), orders=rules),
    ):
        assert (sorted(active(snapshot)), snapshot.course["b"].same_visit_as) == (["b", "o"], "o")


@pytest.mark.parametrize(
    ("orders", "reason"),
    [
        ([order("o", 3, beside("x"))], "not among this patient's"),
        ([order("o", 3, beside("b")), order("b", 3, beside("o"))], "each come after the other"),
        ([order("o", 3, ours("excluded-machine", valueString="L9"))], "no machine 'L9'"),
    ],
)
def test_what_cannot_be_meant_goes_to_a_person(orders, reason):
    snapshot = read(*orders)
    assert (active(snapshot), reason in skipped(snapshot).reason) == ([], True)


@pytest.mark.parametrize(("kind", "status"), [("extra", "booked"), ("on-call", "missed")])
def test_staff_may_mark_a_fraction_until_the_longer_day_ends(kind, status):
    late = SpecialHours(kind=kind, hours=[Hours(start=time(17), end=time(23))])
    snapshot = read(
        order(),
        visit("a", 0, on=["o"]),
        clinic=CLINIC.replace(special_hours=[late]),
        now=builders.at(0, "22:00"),
        marks_fractions_since=date(2025, 1, 1),
    )
    assert snapshot.appointment["a"].status == status
