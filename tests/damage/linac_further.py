"""Planned linac schedules under special hours, caps and the rarer rules, and ways to break each of those."""

from functools import cache
from random import Random

from engine.model import Effort, Hours, SpecialHours
from engine.planner import plan
from tests import builders as build
from tests.damage.linac import DAY, FURTHER, MINUTE, Case, check, day_of, delayed, moved, on_day  # noqa: F401
from validators.nightly import book

RULES = [rule for rule in book.RULES if rule.name in FURTHER]

PROTOCOLS = (
    build.protocol(id="plain"),
    build.protocol(id="capped", max_extra_days=2),
    build.protocol(id="brief", max_days=10),
    build.protocol(id="third", cadence="every-n-days", every_days=3),
    build.protocol(id="split", planned_break={"after_fractions": 2, "days": 7}),
    build.protocol(id="four", preferred_per_week=4, min_per_week=3),
    build.protocol(id="noon", hours=[Hours(start="11:00", end="14:00")]),
)
MAKE_UP = SpecialHours(kind="make-up", hours=[Hours(start="08:00", end="12:00", days=["sat"])])
ON_CALL = SpecialHours(kind="on-call", hours=[Hours(start="18:00", end="22:00")])


def random_snapshot(seed):
    random = Random(seed)
    late = SpecialHours(
        kind="instead",
        hours=[Hours(start="10:00", end="17:00")],
        first=build.MONDAY + random.randrange(4) * DAY,
    )
    holiday = build.MONDAY + random.randrange(7, 12) * DAY
    clinic = build.clinic(
        calendar=build.calendar(holidays={holiday}), protocols=PROTOCOLS, special_hours=(MAKE_UP, ON_CALL)
    )
    lengths = {"capped": range(6, 12), "four": range(9, 12)}
    courses = [
        build.course(f"new-{p.id}", protocol=p.id, fractions=random.choice(lengths.get(p.id, range(3, 6))))
        for p in PROTOCOLS
    ]
    slower = [{"machine": name, "later_minutes": random.choice([15, 20])} for name in clinic.linac]
    orders = {
        "new-slow": {"machine_minutes": slower},
        "new-choosy": {"excluded_machines": random.sample(["L1", "L2", "L3"], 2)},
        "new-pressed": {"latest_start": build.MONDAY + random.randrange(3) * DAY},
        "new-beside": {"patient": "p-new-plain", "same_visit_as": "new-plain"},
        "new-emergency": {"emergency": True, "fractions": 1},
    }
    courses += (build.course(name, protocol="plain", **fields) for name, fields in orders.items())
    return build.snapshot(clinic=clinic, courses=courses, special_hours=(late,))


@cache
def valid_cases():
    snapshots = map(random_snapshot, range(10))
    return [Case(snapshot, plan(snapshot, Effort(work=0.05, bound=False))) for snapshot in snapshots]


def take_the_usual_minutes(case, random):
    fraction = random.choice(case.fractions("new-slow")[1:])
    return case.put(
        fraction.replace(end=fraction.start + random.randrange(12, int(fraction.minutes)) * MINUTE)
    )


def use_an_excluded_linac(case, random):
    excluded = random.choice(case.snapshot.course["new-choosy"].excluded_machines)
    return case.put(random.choice(case.fractions("new-choosy")).replace(resource=excluded))


def start_too_late(case, random):
    fractions = case.fractions("new-pressed")
    by = case.snapshot.course["new-pressed"].latest_start - day_of(fractions[0]) + random.randint(1, 7) * DAY
    return case.put(*(moved(fraction, fraction.start + by) for fraction in fractions))


def come_back_too_soon(case, random):
    fractions = case.fractions("new-third")
    n = random.randrange(1, len(fractions))
    return case.put(on_day(fractions[n], day_of(fractions[n - 1]) + random.randint(1, 2) * DAY))


def cut_the_break(case, random):
    _, before, after, *_ = case.fractions("new-split")
    return case.put(on_day(after, day_of(before) + random.randint(1, 7) * DAY))


def fill_a_week(case, random):
    fractions = case.fractions("new-four")
    monday = build.MONDAY + 7 * random.randrange(3) * DAY
    return case.put(*(on_day(a, monday + n * DAY) for n, a in enumerate(random.sample(fractions, 5))))


def draw_out(case, random):
    fractions = case.fractions("new-capped")
    return case.put(*delayed(fractions[random.randrange(1, len(fractions)) :], random.randint(1, 2)))


def end_past_the_length(case, random):
    first, *_, last = case.fractions("new-brief")
    return case.put(on_day(last, day_of(first) + random.randint(10, 12) * DAY))


def leave_the_protocol_s_hours(case, random):
    fraction, by = random.choice(case.fractions("new-noon")), random.randint(1, 60) * MINUTE
    early, late = (build.at(day_of(fraction), clock) for clock in ("11:00", "14:00"))
    return case.put(moved(fraction, random.choice([early - by, late - (fraction.end - fraction.start) + by])))


def split_a_visit(case, random):
    lead, beside = random.choice(case.fractions("new-plain")), case.fractions("new-beside")
    follower = next((a for a in beside if day_of(a) == day_of(lead)), beside[0])
    elsewhere = random.choice([name for name in case.snapshot.clinic.linac if name != lead.resource])
    later = moved(follower, lead.end + random.randint(1, 90) * MINUTE, resource=lead.resource)
    return case.put(random.choice([later, moved(follower, lead.end, resource=elsewhere)]))


def start_in_make_up_hours(case, random):
    return case.put(
        moved(case.pick(random, least=2)[1][0], build.at(-2, "08:00") + random.randrange(200) * MINUTE)
    )


def make_up_for_nothing(case, random):
    """Thursday, Friday and Saturday: no day is lost."""
    times = (build.at(day, "10:00") + random.randrange(90) * MINUTE for day in (3, 4, 5))
    return case.put(*map(moved, case.fractions("new-choosy"), times))


def call_in_the_team(case, random):
    _, fractions = case.pick(random, having=lambda course: not course.emergency)
    evening = build.at(random.randrange(5), "18:00") + random.randrange(200) * MINUTE
    return case.put(moved(random.choice(fractions), evening))


def keep_the_old_hours(case, random):
    day = case.snapshot.special_hours[0].first + random.choice([0, 1, 14]) * DAY
    return case.put(
        moved(case.any_fraction(random), build.at(day, "10:00") - random.randint(1, 120) * MINUTE)
    )


DAMAGES = {
    "machine-minutes": [take_the_usual_minutes],
    "excluded-machine": [use_an_excluded_linac],
    "latest-start": [start_too_late],
    "every-n-days": [come_back_too_soon],
    "planned-break": [cut_the_break],
    "preferred-per-week": [fill_a_week],
    "overall-time": [draw_out, end_past_the_length],
    "protocol-hours": [leave_the_protocol_s_hours],
    "same-visit": [split_a_visit],
    "make-up-hours": [start_in_make_up_hours, make_up_for_nothing],
    "on-call-hours": [call_in_the_team],
    "opening-hours": [keep_the_old_hours],
}
