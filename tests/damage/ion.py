"""Planned ion schedules, and ways to break each rule in them."""

from datetime import timedelta
from functools import cache
from random import Random
from typing import NamedTuple

from engine.model import WEEKDAYS, Downtime, Hours, Schedule, Snapshot, Span, SpecialHours
from engine.planner import plan
from tests import builders as build
from tests import ion_builders as ion
from tests.ion_builders import MINUTE, shifted
from validators import validate
from validators.nightly.book import ION_RULES as RULES  # noqa: F401


class Case(NamedTuple):
    snapshot: Snapshot
    schedule: Schedule

    def put(self, *appointments):
        return self._replace(schedule=self.schedule.then(Schedule(appointments=appointments)))

    def without(self, appointments):
        kept = tuple(a for a in self.schedule.appointments if a not in appointments)
        return self._replace(schedule=self.schedule.replace(appointments=kept))

    def with_course(self, course, **changes):
        courses = tuple(c.replace(**changes) if c is course else c for c in self.snapshot.courses)
        return self._replace(snapshot=self.snapshot.replace(courses=courses))

    def with_clinic(self, **changes):
        clinic = self.snapshot.clinic.replace(**changes)
        return self._replace(snapshot=self.snapshot.replace(clinic=clinic))

    def all(self, kind, course=None):
        found = (a for a in self.schedule.appointments if a.kind == kind)
        return sorted((a for a in found if course is None or a.course == course.id), key=lambda a: a.start)

    def course_of(self, appointment):
        return self.snapshot.course[appointment.course]


def _snapshot(seed):
    random = Random(seed)
    courses = [
        ion.course(
            f"c{n}",
            setup=random.choice([12, 22]),
            beam=random.randint(2, 20),
            pet=n != 1,
            modality=["proton", "carbon"][n % 2],
            fractions=random.randint(3, 9) if n else 9,
            target=build.MONDAY + timedelta(random.randrange(3)),
            delivery=ion.ON_A_GANTRY if n == 2 else None,
            oncologist=random.choice(["O1", "O2"]),
        )
        for n in range(3)
    ]
    return ion.snapshot(*courses, clinic=ion.clinic({"warm_up_minutes": 30}))


@cache
def valid_cases():
    return [Case(snapshot, plan(snapshot, ion.QUICK)) for snapshot in map(_snapshot, range(6))]


def check(case):
    return validate(*case)


def start_weeks_late(case, random):
    course, weeks = random.choice(case.snapshot.courses), timedelta(weeks=random.randint(1, 4))
    return case.put(*(shifted(a, weeks) for a in case.schedule.appointments if a.course == course.id))


def bring_the_due_day_forward(case, random):
    course = random.choice(case.snapshot.courses)
    start = case.all("fraction", course)[0].start.date()
    return case.with_course(course, target=start - timedelta(random.randint(1, 3)))


def put_off_two_close_treatments(case, random):
    treatments = case.all("fraction", random.choice(case.snapshot.courses))
    first = random.randint(1, len(treatments) - 2)
    return case.put(*(shifted(a, timedelta(weeks=3)) for a in treatments[first : first + 2]))


def forbid_a_weekday(case, random):
    weekday = WEEKDAYS[random.choice(case.all("fraction")).start.weekday()]
    return case.with_clinic(protocols=(build.protocol(weekdays=[d for d in WEEKDAYS if d != weekday]),))


def shorten_a_part(case, random):
    treatment, by = random.choice(case.all("fraction")), random.choice([0.5, 1]) * MINUTE
    beam = Span(start=treatment.beam.start, end=treatment.beam.end - by)
    cuts = [{"start": treatment.start + by}, {"end": treatment.end - by}, {"beam": beam}, {"beam": None}]
    return case.put(treatment.replace(**random.choice(cuts)))


def use_the_fixed_beam(case, random):
    return case.put(random.choice(case.all("fraction", case.snapshot.course["c2"])).replace(resource="R3"))


def share_the_beam(case, random):
    one, other = random.sample(case.all("fraction"), 2)
    offset = random.randint(1 - int(other.beam.minutes), int(one.beam.minutes) - 1) * MINUTE
    return case.put(shifted(other, one.beam.start + offset - other.beam.start))


def book_the_beam_for_research(case, random):
    beam = random.choice(case.all("fraction")).beam
    times = {"start": beam.end - MINUTE, "end": beam.end + 30 * MINUTE}
    research = build.appointment("research", 0, kind="other", resource="beam", **times)
    return case._replace(snapshot=case.snapshot.replace(appointments=(research,)))


def hurry_the_switch(case, random):
    one, other = random.sample(case.all("fraction"), 2)
    if case.course_of(one).modality == case.course_of(other).modality:
        return None
    return case.put(shifted(other, one.beam.end + random.randrange(3) * MINUTE - other.beam.start))


def use_the_cold_beam(case, random):
    treatment = random.choice(case.all("fraction"))
    on = build.at(treatment.start.date(), "08:00") + random.randrange(30) * MINUTE
    return case.put(shifted(treatment, on - treatment.beam.start))


def take_the_beam_down(case, random):
    beam = random.choice(case.all("fraction")).beam
    start = beam.start + random.randrange(int(beam.minutes)) * MINUTE
    down = Downtime(machine="beam", start=start, end=start + random.randint(1, 200) * MINUTE)
    return case._replace(snapshot=case.snapshot.replace(downtime=(down,)))


def _leave_five_days_without(kind):
    def leave_out(case, random):
        course = case.course_of(random.choice(case.all(kind)))
        days = [a.start.date() for a in case.all("fraction", course)]
        first = random.choice([day for day in days if (days[-1] - day).days >= 6] or days[:1])
        return case.without([a for a in case.all(kind, course) if 0 <= (a.start.date() - first).days < 7])

    return leave_out


def _any_follow_up(case, random):
    return random.choice(case.all("pet") + case.all("exam"))


def shorten_a_follow_up(case, random):
    follow_up = _any_follow_up(case, random)
    return case.put(follow_up.replace(end=follow_up.end - random.randint(1, 9) * MINUTE))


def follow_too_soon(case, random):
    follow_up = _any_follow_up(case, random)
    visit = [a for a in case.schedule.appointments if a.course == follow_up.course]
    visit = {a.kind: a for a in visit if a.start.date() == follow_up.start.date()}
    earliest = visit["fraction"].end
    if follow_up.kind == "exam":
        earliest = (visit.get("pet") or visit["fraction"].beam).end + 15 * MINUTE
    return case.put(shifted(follow_up, earliest - random.randint(1, 60) * MINUTE - follow_up.start))


def follow_no_treatment(case, random):
    return case.put(shifted(_any_follow_up(case, random), timedelta(weeks=5)))


def use_the_wrong_resource(case, random):
    follow_up = _any_follow_up(case, random)
    wrong = random.choice([None, "R1", "O1" if follow_up.kind == "pet" else "PET"])
    return case.put(follow_up.replace(resource=wrong))


def pass_over_the_own_oncologist(case, random):
    exam = random.choice(case.all("exam"))
    if exam.resource != case.course_of(exam).oncologist:
        return None
    return case.put(exam.replace(resource="O1" if exam.resource == "O2" else "O2"))


def draw_out_a_capped_course(case, random):
    course = random.choice(case.snapshot.courses)
    last = shifted(case.all("fraction", course)[-1], timedelta(random.randint(3, 9)))
    return case.with_course(course, max_extra_days=random.randrange(3)).put(last)


def open_later_on_one_day(case, random):
    treatment = random.choice(case.all("fraction"))
    opens = build.calendar().local(treatment.start) + random.randint(1, 60) * MINUTE
    hours = SpecialHours(
        kind="instead",
        hours=[Hours(start=opens.time(), end="23:00")],
        first=opens.date(),
        last=opens.date(),
        machines=[random.choice(["beam", treatment.resource])],
    )
    return case.with_clinic(special_hours=[hours])


DAMAGES = {
    "overall-time": [draw_out_a_capped_course],
    "opening-hours": [open_later_on_one_day],
    "due-day": [start_weeks_late, bring_the_due_day_forward],
    "days-off": [put_off_two_close_treatments],
    "treatment-weekday": [forbid_a_weekday],
    "treatment-length": [shorten_a_part],
    "gantry": [use_the_fixed_beam],
    "beam-overlap": [share_the_beam, book_the_beam_for_research],
    "particle-switch": [hurry_the_switch],
    "beam-warm-up": [use_the_cold_beam],
    "beam-downtime": [take_the_beam_down],
    "pet-interval": [_leave_five_days_without("pet")],
    "exam-interval": [_leave_five_days_without("exam")],
    "follow-up-length": [shorten_a_follow_up],
    "follow-up-lag": [follow_too_soon, follow_no_treatment],
    "follow-up-resource": [use_the_wrong_resource],
    "own-oncologist": [pass_over_the_own_oncologist],
}
