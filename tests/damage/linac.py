"""Planned linac schedules, and ways to break each rule in them."""

from datetime import timedelta
from functools import cache
from random import Random
from typing import NamedTuple

from engine.model import (
    WEEKDAYS,
    BookingSettings,
    Downtime,
    Effort,
    Hours,
    Linac,
    Patient,
    Schedule,
    Snapshot,
    Span,
    Unbooked,
)
from engine.planner import plan
from tests import builders as build
from validators import validate
from validators.nightly import book

# These have their damages in linac_further.py.
FURTHER = {
    "machine-minutes",
    "excluded-machine",
    "latest-start",
    "every-n-days",
    "planned-break",
    "preferred-per-week",
    "overall-time",
    "protocol-hours",
    "same-visit",
    "make-up-hours",
    "on-call-hours",
}
# No plan can put a fraction in doubt.
RULES = [rule for rule in book.RULES if rule.name not in {"fraction-in-doubt", *FURTHER}]

DAY, MINUTE = timedelta(days=1), timedelta(minutes=1)
PROTOCOLS = (
    build.protocol(id="daily", pre_treatment_days=2, min_per_week=4, start_weekdays=WEEKDAYS[:4]),
    build.protocol(id="narrow", preferred_machines=["L1"], allowed_machines=["L2"], max_gap_days=1),
    build.protocol(id="alternate", cadence="alternate-days"),
    build.protocol(id="weekly", cadence="weekly"),
    build.protocol(id="twice", cadence="twice-daily"),
    build.protocol(id="fixed", cadence="fixed-weekdays", weekdays=["mon", "thu"]),
)


class Case(NamedTuple):
    snapshot: Snapshot
    schedule: Schedule

    def put(self, *appointments):
        """The plan with these appointments added, or in place of those with their ids."""
        return Case(self.snapshot, self.schedule.then(Schedule(appointments=appointments)))

    def without(self, *appointments):
        kept = tuple(a for a in self.schedule.appointments if a not in appointments)
        return Case(self.snapshot, self.schedule.replace(appointments=kept))

    def fractions(self, course):
        return sorted((a for a in self.schedule.appointments if a.course == course), key=lambda a: a.start)

    def pick(self, random, *protocols, least=1, having=lambda course: True):
        """A newly booked course with its fractions."""
        courses = [
            course
            for course in self.snapshot.courses
            if course.id.startswith("new")
            and (not protocols or course.protocol in protocols)
            and having(course)
        ]
        return random.choice(
            [(c, f) for c in courses if len(f := self.fractions(c.id)) >= least] or [(None, [])]
        )

    def any_fraction(self, random):
        return random.choice(self.pick(random)[1])


def random_snapshot(seed):
    random = Random(seed)
    holiday, down = (build.MONDAY + random.randrange(5) * DAY + 7 * week * DAY for week in (3, 1))
    linacs = (*build.clinic().linacs[:3], Linac(id="L4", site="south", capacity_minutes=120))
    clinic = build.clinic(
        calendar=build.calendar(holidays={holiday}),
        linacs=linacs,
        protocols=PROTOCOLS,
        booking=BookingSettings(start_order=True),
        downtime=(
            Downtime(machine=random.choice(linacs).id, start=build.at(down), end=build.at(down, "13:00")),
        ),
    )
    names = ["daily", "daily", "narrow", *random.sample([protocol.id for protocol in PROTOCOLS], 3)]
    lengths = {"daily": range(9, 14), "twice": (2, 4)}
    courses = [
        build.course(
            f"new{n}",
            protocol=name,
            fractions=random.choice(lengths.get(name, range(2, 5))),
            later_minutes=random.choice([10, 15, 20]),
            not_before=build.MONDAY + random.randrange(1, 9) * DAY if n == 2 else None,
        )
        for n, name in enumerate(names)
    ]
    courses.append(
        build.course("new-boost", protocol="narrow", patient="p-new2", follows="new2", fractions=2)
    )
    by_hand = build.course("by-hand", protocol="narrow", fractions=2)
    revoked = build.course("revoked", protocol="narrow", fractions=2, status="revoked")
    appointments = (
        *build.fractions(by_hand, [0, 1], "10:00", fixed=True),
        *build.fractions(revoked, [0, 1], "11:00"),
        build.appointment(
            "chemo", 2, "08:00", 180, kind="other", resource=None, patient="p-new0", fixed=True
        ),
    )
    patients = (
        Patient(id="p-new1", available=(Hours(start="12:00", end="16:00"),)),
        Patient(id="p-new2", away=(Span(start=build.at(9, "08:00"), end=build.at(9, "12:00")),)),
    )
    return build.snapshot(
        clinic=clinic, courses=(*courses, by_hand, revoked), appointments=appointments, patients=patients
    )


@cache
def valid_cases():
    snapshots = map(random_snapshot, range(25))
    return [Case(snapshot, plan(snapshot, Effort(work=0.05, bound=False))) for snapshot in snapshots]


def check(case):
    return validate(*case)


def day_of(fraction):
    return build.calendar().local(fraction.start).date()


def moved(fraction, start, **changes):
    return fraction.replace(start=start, end=start + (fraction.end - fraction.start), **changes)


def on_day(fraction, day):
    return moved(fraction, fraction.start + (day - day_of(fraction)))


def delayed(fractions, weeks):
    return [moved(fraction, fraction.start + 7 * weeks * DAY) for fraction in fractions]


def drop_a_fraction(case, random):
    return case.without(random.choice(case.pick(random, least=2)[1]))


def add_a_fraction(case, random):
    last = case.pick(random)[1][-1]
    return case.put(moved(last, last.start + random.randint(0, 7) * DAY, id="extra"))


def shorten(case, random):
    fraction = case.any_fraction(random)
    return case.put(fraction.replace(end=fraction.end - random.randint(1, 9) * MINUTE))


def start_unprepared(case, random):
    course, fractions = case.pick(random, "daily")
    return course and case.put(on_day(fractions[0], build.MONDAY))


def start_too_soon(case, random):
    course, fractions = case.pick(random, having=lambda course: course.not_before)
    return course and case.put(on_day(fractions[0], course.not_before - random.randint(1, 3) * DAY))


def start_on_friday(case, random):
    course, fractions = case.pick(random, "daily")
    if course:
        first = day_of(fractions[0])
        return case.put(on_day(fractions[0], first - (first.weekday() + 3) * DAY))
    return None


def cut_the_rest(case, random):
    course, fractions = case.pick(random, "alternate", "weekly", least=2)
    if course:
        n = random.randrange(1, len(fractions))
        apart = random.randint(1, 6) if course.protocol == "weekly" else 1
        return case.put(on_day(fractions[n], day_of(fractions[n - 1]) + apart * DAY))
    return None


def leave_the_fixed_weekdays(case, random):
    course, fractions = case.pick(random, "fixed")
    return course and case.put(moved(fraction := random.choice(fractions), fraction.start + DAY))


def crowd_a_day(case, random):
    course, fractions = case.pick(random, least=3)
    count = 3 if course.protocol == "twice" else 2
    kept, *others = random.sample(fractions, count)
    return case.put(*(on_day(other, day_of(kept)) for other in others))


def repeat_too_soon(case, random):
    course, fractions = case.pick(random, "twice", least=2)
    return course and case.put(moved(fractions[1], fractions[0].end + random.randrange(360) * MINUTE))


def thin_out_a_week(case, random):
    course, fractions = case.pick(random, "daily", least=9)
    if course:
        monday = day_of(fractions[0]) + (7 - day_of(fractions[0]).weekday()) * DAY
        week = [fraction for fraction in fractions if monday <= day_of(fraction) < monday + 7 * DAY]
        return case.put(*delayed(random.sample(week, len(week) - random.randint(0, 3)), 4))
    return None


def pause(case, random):
    _, fractions = case.pick(random, least=2)
    return case.put(*delayed(fractions[random.randrange(1, len(fractions)) :], random.randint(3, 4)))


def use_a_forbidden_machine(case, random):
    course, fractions = case.pick(random, "narrow")
    return course and case.put(random.choice(fractions).replace(resource=random.choice(["L3", "L4", None])))


def leave_the_group(case, random):
    fraction = random.choice(case.pick(random, least=2)[1])
    return case.put(
        fraction.replace(resource=random.choice(["L1", "L3"]) if fraction.resource == "L4" else "L4")
    )


def boost_during_the_primary(case, random):
    boost, primary = case.fractions("new-boost"), case.fractions("new2")
    return case.put(on_day(boost[0], day_of(random.choice(primary)))) if boost else None


def boost_without_its_primary(case, random):
    return case.without(*case.fractions("new2")) if case.fractions("new-boost") else None


def boost_late(case, random):
    boost = case.fractions("new-boost")
    return case.put(*delayed(boost, random.randint(2, 4))) if boost else None


def jump_the_queue(case, random):
    ahead, behind = case.fractions("new0"), case.fractions("new1")
    if ahead and behind:
        return case.put(*delayed(ahead, (behind[0].start - ahead[0].start).days // 7 + random.randint(2, 3)))
    return None


def leave_opening_hours(case, random):
    fraction = case.any_fraction(random)
    day, by = day_of(fraction), random.randint(1, 90) * MINUTE
    early, late = build.at(day, "08:00") - by, build.at(day, "17:00") - (fraction.end - fraction.start) + by
    weekend = fraction.start + (random.choice([5, 6]) - day.weekday()) * DAY
    return case.put(moved(fraction, random.choice([early, late, weekend])))


def treat_on_a_holiday(case, random):
    return case.put(on_day(case.any_fraction(random), *case.snapshot.clinic.calendar.holidays))


def into(span, fraction, random, **changes):
    """The fraction, moved so that it shares at least a minute with the span."""
    return moved(
        fraction,
        span.start + random.randint(1 - int(fraction.minutes), int(span.minutes) - 1) * MINUTE,
        **changes,
    )


def treat_in_downtime(case, random):
    (down,) = case.snapshot.clinic.downtime
    return case.put(into(down, case.any_fraction(random), random, resource=down.machine))


def overfill_a_day(case, random):
    fractions = random.sample([a for a in case.schedule.appointments if a.is_live], 13)
    opens = build.at(random.randrange(5), "08:00")
    return case.put(*(moved(a, opens + 30 * n * MINUTE, resource="L4") for n, a in enumerate(fractions)))


def double_book_a_machine(case, random):
    fraction = case.any_fraction(random)
    other = random.choice([case.any_fraction(random), case.snapshot.appointment["by-hand-1"]])
    return case.put(into(other, fraction, random, resource=other.resource)) if other != fraction else None


def double_book_a_patient(case, random):
    fractions = case.fractions("new0")
    return (
        case.put(into(case.snapshot.appointment["chemo"], random.choice(fractions), random))
        if fractions
        else None
    )


def call_at_a_wrong_hour(case, random):
    if fractions := case.fractions("new1"):
        fraction = random.choice(fractions)
        return case.put(
            moved(fraction, build.at(day_of(fraction), "12:00") - random.randint(1, 240) * MINUTE)
        )
    return None


def call_while_away(case, random):
    fractions, (away,) = case.fractions("new2"), case.snapshot.patient["p-new2"].away
    return case.put(into(away, random.choice(fractions), random)) if fractions else None


def forget_an_order(case, random):
    return case.without(*case.pick(random)[1])


def list_a_booked_order(case, random):
    listed = Unbooked(course=case.pick(random)[0].id, rule="capacity", message="No room.")
    return Case(case.snapshot, case.schedule.then(Schedule(unbooked=(listed,))))


def mix_up_patients(case, random):
    return case.put(case.any_fraction(random).replace(patient=random.choice(["p-by-hand", None])))


def book_without_an_order(case, random):
    return case.put(
        case.any_fraction(random).replace(id="stray", course=random.choice([None, "gone", "revoked"]))
    )


def keep_a_revoked_fraction(case, random):
    return case.without(random.choice(case.fractions("revoked")))


def touch_a_fixed_appointment(case, random):
    fixed = random.choice([a for a in case.snapshot.appointments if a.fixed])
    later = moved(fixed, fixed.start + random.randint(1, 600) * MINUTE)
    return case.put(random.choice([later, fixed.replace(resource="L2"), fixed.replace(status="cancelled")]))


def book_in_the_past(case, random):
    return case.put(moved(case.any_fraction(random), case.snapshot.now - random.randint(1, 5000) * MINUTE))


DAMAGES = {
    "fraction-count": [drop_a_fraction, add_a_fraction],
    "fraction-length": [shorten],
    "pre-treatment": [start_unprepared],
    "earliest-date": [start_too_soon],
    "start-weekday": [start_on_friday],
    "cadence": [cut_the_rest, leave_the_fixed_weekdays],
    "fractions-per-day": [crowd_a_day],
    "hours-apart": [repeat_too_soon],
    "fractions-per-week": [thin_out_a_week],
    "longest-gap": [pause],
    "allowed-machine": [use_a_forbidden_machine],
    "beam-matched": [leave_the_group],
    "boost-order": [boost_during_the_primary, boost_without_its_primary],
    "boost-interval": [boost_late],
    "start-order": [jump_the_queue],
    "opening-hours": [leave_opening_hours],
    "holiday": [treat_on_a_holiday],
    "downtime": [treat_in_downtime],
    "capacity": [overfill_a_day],
    "machine-overlap": [double_book_a_machine],
    "patient-overlap": [double_book_a_patient],
    "patient-availability": [call_at_a_wrong_hour, call_while_away],
    "every-order": [forget_an_order, list_a_booked_order],
    "right-order": [mix_up_patients, book_without_an_order],
    "revoked-order": [keep_a_revoked_fraction],
    "fixed-appointment": [touch_a_fixed_appointment],
    "no-past-booking": [book_in_the_past],
}
