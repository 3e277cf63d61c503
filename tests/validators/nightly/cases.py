"""For each rule, a tiny plan that keeps it at its very limit, and one that breaks just that rule."""

from datetime import timedelta

from engine.model import (
    WEEKDAYS,
    BookingSettings,
    Downtime,
    Hours,
    Linac,
    Patient,
    Schedule,
    Span,
    SpecialHours,
    Unbooked,
)
from tests.builders import (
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

C1 = course()


def day(number):
    return MONDAY + timedelta(number)


def plan(appointments, *, courses=(C1,), rules=None, setup=None, existing=(), unbooked=(), **state):
    place = clinic(protocols=(protocol(**(rules or {})),), **(setup or {}))
    before = snapshot(clinic=place, courses=courses, appointments=existing, **state)
    return before, Schedule(appointments=appointments, unbooked=unbooked)


def days(*numbers, of=None, clock="09:00", **options):
    of = of or course(fractions=len(numbers))
    return plan(fractions(of, numbers, clock), courses=(of,), **options)


def last_changed(**changes):
    *others, last = fractions(C1, [0, 1, 2])
    return (*others, last.replace(**changes))


def twice(clock):
    return last_changed(start=at(1, clock), end=at(1, clock) + timedelta(minutes=12))


def boost(first, **rules):
    second = course("c2", patient=C1.patient, follows="c1", fractions=1)
    return plan(
        fractions(C1, [0, 1, 2]) + fractions(second, [first], "16:00"), courses=(C1, second), rules=rules
    )


def queue(first):
    second = course("c2")
    appointments = fractions(C1, [1, 2, 3]) + fractions(second, [first, 2, 3], "11:00")
    return plan(appointments, courses=(C1, second), setup={"booking": BookingSettings(start_order=True)})


def capped(minutes):
    linacs = (Linac(id="L1", site="north", capacity_minutes=minutes),)
    return days(0, 1, 2, setup={"linacs": linacs, "beam_matched": ()})


def down(clock):
    return days(0, 1, 2, downtime=(Downtime(machine="L1", start=at(1, clock), end=at(2)),))


def elsewhere(clock):
    return days(
        0, 1, 2, existing=(appointment("chemo", 1, clock, kind="other", resource=None, patient="p-c1"),)
    )


def comes(**when):
    return days(0, 1, 2, patients=(Patient(id="p-c1", **when),))


def moving(**state):
    existing = fractions(C1, [0, 1, 2], **state)
    return plan((existing[2].replace(resource="L2"),), existing=existing)


def revoked(count):
    existing = fractions(C1, [0, 1, 2], fixed=True)
    cancelled = tuple(a.replace(status="cancelled") for a in existing[:count])
    return plan(cancelled, courses=(course(status="revoked"),), existing=existing)


def special(kind, start="09:00", end="12:00", weekdays=("sat",), **fields):
    return SpecialHours(kind=kind, hours=(Hours(start=start, end=end, days=weekdays),), **fields)


def opened(*entries, on, **options):
    return days(*on, special_hours=entries, **options)


def on_l2(minutes):
    slower = course(machine_minutes=[{"machine": "L2", "later_minutes": minutes}])
    return plan(last_changed(resource="L2"), courses=(slower,))


def visit(clock, resource="L1"):
    """The second course has the first one's last day, and a day of its own."""
    second = course("c2", patient=C1.patient, same_visit_as="c1", fractions=2)
    booked = fractions(C1, [0, 1, 2]) + fractions(second, [2, 3], clock, resource=resource)
    return plan(booked, courses=(C1, second))


EVERY_THIRD = {"cadence": "every-n-days", "every_days": 3}
BREAK = {"planned_break": {"after_fractions": 2, "days": 6}}
FOUR_A_WEEK = {"preferred_per_week": 4}
MORNINGS = {"hours": [Hours(start="09:00", end="12:00")]}
RESUMED = course(fractions=3, delivered=2, last_delivered=day(-3))
CAPPED = {"max_extra_days": 2}
EMERGENCY = course(fractions=1, emergency=True)
MAKE_UP, ON_CALL = special("make-up"), special("on-call")
SHORTER = special("instead", weekdays=WEEKDAYS, first=day(1))
HOLIDAY = {"calendar": calendar(holidays={day(8)})}
LISTED = (Unbooked(course="c1", rule="capacity", message="No room."),)
LATER = course(not_before=day(1))

CASES = [
    ("fraction-count", plan(fractions(C1, [0, 1, 2])), plan(fractions(C1, [0, 1]))),
    ("fraction-count", plan(fractions(C1, [0, 1, 2])), plan(fractions(C1, [0, 1, 2, 3]))),
    ("fraction-count", days(0, 1, of=course(delivered=1)), days(0, 1, 2, of=course(delivered=1))),
    ("fraction-length", plan(last_changed()), plan(last_changed(end=at(2, "09:11")))),
    ("fraction-length", plan(last_changed()), plan(fractions(course(first_minutes=23), [0, 1, 2]))),
    ("pre-treatment", days(1, rules={"pre_treatment_days": 2}), days(0, rules={"pre_treatment_days": 2})),
    ("earliest-date", days(1, 2, 3, of=LATER), days(0, 1, 2, of=LATER)),
    ("start-weekday", days(1, rules={"start_weekdays": ["tue"]}), days(0, rules={"start_weekdays": ["tue"]})),
    (
        "cadence",
        days(0, 2, rules={"cadence": "alternate-days"}),
        days(0, 1, rules={"cadence": "alternate-days"}),
    ),
    ("cadence", days(1, 8, rules={"cadence": "weekly"}), days(1, 7, rules={"cadence": "weekly"})),
    (
        "cadence",
        days(0, 3, rules={"cadence": "fixed-weekdays", "weekdays": ["mon", "thu"]}),
        days(0, 2, rules={"cadence": "fixed-weekdays", "weekdays": ["mon", "thu"]}),
    ),
    ("fractions-per-day", plan(twice("15:12"), rules={"max_per_day": 2}), plan(twice("15:12"))),
    (
        "hours-apart",
        plan(twice("15:12"), rules={"cadence": "twice-daily"}),
        plan(twice("15:11"), rules={"cadence": "twice-daily"}),
    ),
    (
        "fractions-per-week",
        days(4, 7, 9, 10, 11, 14, rules={"min_per_week": 5}, setup=HOLIDAY),
        days(4, 7, 9, 10, 11, 14, rules={"min_per_week": 5}),
    ),
    ("longest-gap", days(3, 8), days(3, 9)),
    (
        "longest-gap",
        days(2, of=course(fractions=2, delivered=1, last_delivered=day(-3))),
        days(3, of=course(fractions=2, delivered=1, last_delivered=day(-3))),
    ),
    (
        "allowed-machine",
        plan(last_changed(resource="L2"), rules={"preferred_machines": ["L1"], "allowed_machines": ["L2"]}),
        plan(last_changed(resource="L3"), rules={"preferred_machines": ["L1"], "allowed_machines": ["L2"]}),
    ),
    ("allowed-machine", days(0, 1, 2, of=course(machines=["L1"])), days(0, 1, 2, of=course(machines=["L2"]))),
    ("beam-matched", plan(last_changed(resource="L3")), plan(last_changed(resource="L4"))),
    ("machine-minutes", on_l2(12), on_l2(13)),
    (
        "machine-minutes",
        plan(last_changed(resource="L2", end=at(2, "09:08")), courses=on_l2(8)[0].courses),
        on_l2(13),
    ),
    (
        "excluded-machine",
        days(0, 1, 2, of=course(excluded_machines=["L2"])),
        plan(last_changed(resource="L2"), courses=(course(excluded_machines=["L2"]),)),
    ),
    (
        "latest-start",
        days(1, 2, 3, of=course(latest_start=day(1))),
        days(2, 3, 4, of=course(latest_start=day(1))),
    ),
    (
        "pre-treatment",
        days(0, of=EMERGENCY.replace(ordered_on=MONDAY), rules={"pre_treatment_days": 2}),
        days(0, of=EMERGENCY.replace(ordered_on=day(1)), rules={"pre_treatment_days": 2}),
    ),
    ("every-n-days", days(0, 3, rules=EVERY_THIRD), days(0, 2, rules=EVERY_THIRD)),
    ("longest-gap", days(0, 7, rules=EVERY_THIRD), days(0, 8, rules=EVERY_THIRD)),
    ("planned-break", days(0, 1, 8, rules=BREAK), days(0, 1, 7, rules=BREAK)),
    ("planned-break", days(4, of=RESUMED, rules=BREAK), days(3, of=RESUMED, rules=BREAK)),
    ("longest-gap", days(0, 1, 10, rules=BREAK), days(0, 1, 11, rules=BREAK)),
    (
        "fractions-per-week",
        days(4, 7, 15, 16, 17, 18, 21, rules={**BREAK, "min_per_week": 5}),
        days(3, 4, 14, 15, 16, 17, 21, rules={**BREAK, "min_per_week": 5}),
    ),
    ("preferred-per-week", days(0, 1, 2, 3, 7, rules=FOUR_A_WEEK), days(0, 1, 2, 3, 4, rules=FOUR_A_WEEK)),
    (
        "preferred-per-week",
        days(0, 1, 2, 3, 4, rules=FOUR_A_WEEK | CAPPED),
        days(0, 1, 2, 3, 4, rules=FOUR_A_WEEK),
    ),
    ("overall-time", days(0, 1, 3, rules={"max_days": 4}), days(0, 1, 4, rules={"max_days": 4})),
    ("overall-time", days(3, 4, 9, rules=CAPPED), days(3, 7, 10, rules=CAPPED)),
    (
        "overall-time",
        days(0, 1, 3, of=course(max_extra_days=1), rules={"max_extra_days": 0}),
        days(0, 1, 3, of=course(max_extra_days=0), rules=CAPPED),
    ),
    (
        "overall-time",
        days(7, 9, rules={"max_extra_days": 1}, setup=HOLIDAY),
        days(7, 9, rules={"max_extra_days": 0}, setup=HOLIDAY),
    ),
    ("protocol-hours", days(0, clock="11:36", rules=MORNINGS), days(0, clock="11:37", rules=MORNINGS)),
    ("protocol-hours", days(0, clock="09:00", rules=MORNINGS), days(0, clock="08:59", rules=MORNINGS)),
    ("same-visit", visit("09:12"), visit("09:13")),
    ("same-visit", visit("09:12"), visit("09:12", "L2")),
    ("same-visit", visit("09:12"), visit("08:36")),
    ("boost-order", boost(3), boost(2)),
    ("boost-interval", boost(4, max_boost_gap_days=1), boost(7, max_boost_gap_days=1)),
    ("start-order", queue(1), queue(0)),
    ("opening-hours", days(0, clock="16:36"), days(0, clock="16:37")),
    ("opening-hours", days(0, clock="08:00"), days(0, clock="07:59")),
    ("opening-hours", days(4), days(5)),
    ("holiday", days(7, setup=HOLIDAY), days(8, setup=HOLIDAY)),
    (
        "opening-hours",
        opened(special("extra"), on=[5], clock="11:36"),
        opened(special("extra"), on=[5], clock="11:37"),
    ),
    ("opening-hours", opened(SHORTER, on=[0], clock="14:00"), opened(SHORTER, on=[1], clock="14:00")),
    (
        "opening-hours",
        opened(special("extra", last=day(5), machines=["L1"]), on=[5]),
        opened(special("extra", last=day(4)), special("extra", machines=["L2"]), on=[5]),
    ),
    (
        "opening-hours",
        opened(SHORTER, special("instead", "13:00", "15:00", ["tue"]), on=[1], clock="14:00"),
        opened(special("instead", "13:00", "15:00", ["tue"]), SHORTER, on=[1], clock="14:00"),
    ),
    (
        "holiday",
        opened(special("extra", weekdays=["tue"], first=day(8), last=day(8)), on=[8], setup=HOLIDAY),
        opened(special("extra", weekdays=["tue"], first=day(8), last=day(9)), on=[8], setup=HOLIDAY),
    ),
    (
        "holiday",
        opened(SHORTER.replace(on_holidays=True), on=[8], clock="11:36", setup=HOLIDAY),
        opened(SHORTER, on=[8], clock="11:36", setup=HOLIDAY),
    ),
    ("make-up-hours", opened(MAKE_UP, on=[4, 5], rules=CAPPED), opened(MAKE_UP, on=[4, 5])),
    ("make-up-hours", opened(MAKE_UP, on=[4, 5], rules=CAPPED), opened(MAKE_UP, on=[5, 7], rules=CAPPED)),
    ("make-up-hours", opened(MAKE_UP, on=[3, 5]), opened(MAKE_UP, on=[3, 4, 5])),
    ("make-up-hours", opened(MAKE_UP, on=[4, 5, 7, 9], setup=HOLIDAY), opened(MAKE_UP, on=[4, 5, 7, 8])),
    ("make-up-hours", opened(MAKE_UP, ON_CALL, on=[5], of=EMERGENCY), opened(MAKE_UP, ON_CALL, on=[5])),
    ("on-call-hours", opened(ON_CALL, on=[5], of=EMERGENCY), opened(ON_CALL, on=[4, 5], rules=CAPPED)),
    (
        "on-call-hours",
        opened(special("on-call", "17:00", "22:00", ["mon"]), on=[0], clock="16:36"),
        opened(special("on-call", "17:00", "22:00", ["mon"]), on=[0], clock="16:37"),
    ),
    (
        "on-call-hours",
        opened(special("on-call", weekdays=WEEKDAYS), on=[8], of=EMERGENCY, setup=HOLIDAY),
        opened(special("on-call", weekdays=WEEKDAYS), on=[8], setup=HOLIDAY),
    ),
    ("downtime", down("09:12"), down("09:11")),
    ("capacity", capped(24), capped(23)),
    (
        "machine-overlap",
        days(0, existing=(appointment("other", 0, "09:24"),)),
        days(0, existing=(appointment("other", 0, "09:23"),)),
    ),
    (
        "machine-overlap",
        days(0, existing=(appointment("long", 0, "08:00", 60), appointment("short", 0, "08:10"))),
        days(0, existing=(appointment("long", 0, "08:00", 61), appointment("short", 0, "08:10"))),
    ),
    ("patient-overlap", elsewhere("09:12"), elsewhere("09:11")),
    (
        "patient-availability",
        comes(available=[Hours(start="09:00", end="09:24")]),
        comes(available=[Hours(start="09:00", end="09:23")]),
    ),
    (
        "patient-availability",
        comes(away=[Span(start=at(3), end=at(4))]),
        comes(away=[Span(start=at(2), end=at(4))]),
    ),
    ("every-order", plan((), unbooked=LISTED), plan(())),
    ("every-order", plan((), unbooked=LISTED), plan(last_changed(), unbooked=LISTED)),
    ("right-order", plan(last_changed()), plan(last_changed(patient="somebody-else"))),
    ("right-order", plan(last_changed()), days(0, 1, 2, of=course(status="held"))),
    ("revoked-order", revoked(3), revoked(2)),
    ("fixed-appointment", moving(), moving(fixed=True)),
    ("fixed-appointment", moving(), moving(status="arrived")),
    ("no-past-booking", days(0, now=at(0, "09:00")), days(0, now=at(0, "09:01"))),
]
