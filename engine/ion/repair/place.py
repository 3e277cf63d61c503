"""One course at a time, with all others where they are: check it, mend it, or say what stops it."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from engine.ion.problem import orders, waivers
from engine.ion.problem.bends import bends
from engine.ion.problem.diary import CentreDiary
from engine.ion.repair.day_choices import CourseDay
from engine.ion.repair.openings import BEND, CHANGE, EMERGENCY_WAIT, Openings, best_time
from engine.ion.repair.path import Rhythm, Stage, cheapest
from engine.model import Appointment, Course, Unbooked
from engine.model.calendar import DAY
from engine.particles import has_cap

NEAR_STARTS = 10
"""How many start days are tried before all that the horizon holds."""

_OBSTACLES = {
    "overall-time": "It cannot end within its overall time. Add make-up hours, or make room.",
    "protocol-hours": "Its protocol's hours have no room on a day that it needs. Widen them, or make room.",
    "patient-availability": "The times at which the patient can come leave too few days. Ask for more.",
    "patient-overlap": "The patient's other appointments leave no time on a day that it needs. Move one.",
    "downtime": "Downtime takes more days than the course may miss, or its start, PET or exam. "
    "Allow another room, or book it by hand.",
    "pet-interval": "No scanner is free after a treatment often enough. Free one, or extend the hours.",
    "exam-interval": "No oncologist is free after a treatment often enough. Free one, or extend the hours.",
    "boost-order": "It cannot end in time for the course that follows it. Move that course.",
    "due-day": "There is no room for it to start by its due day. Set a later target date, or make room.",
    "latest-start": "There is no room for it to start by its latest start. Set a later one, or make room.",
    "boost-interval": "There is no room for it to start soon enough after the course that it follows.",
    "machine-overlap": "Its rooms or the beam are full on a day that it needs. Make room, or add hours.",
    "opening-hours": "A treatment does not fit into the opening hours. Check its minutes.",
}


def _rhythm(diary: CentreDiary, course: Course) -> Rhythm:
    centre = diary.centre
    pinned = sum(not diary.is_movable(treatment) for treatment in diary.treatments(course.id))
    steps = (kind for kind in orders.steps(diary, course) if f"{kind}-interval" not in diary.ignored)
    return Rhythm(
        treatments=course.fractions - course.delivered - pinned,
        span_days=centre.span_days,
        days_off=diary.days_off,
        every={kind: diary.steps[kind].every_days for kind in steps},
        wait_cost=_wait_cost(diary, course),
        day_off_cost=centre.weights.day_off + 0.1,
        may_overrun="overall-time" in diary.bent,
        is_emergency=course.emergency,
    )


def _wait_cost(diary: CentreDiary, course: Course) -> float:
    """A start that may be too late is as early as it can be, even if the times are then worse."""
    is_pressing = course.emergency or "due-day" in diary.bent
    return EMERGENCY_WAIT if is_pressing else orders.wait_cost(diary, course) + 0.1


class _CourseSearch:
    """The search for one course's appointments, in a diary without its movable ones."""

    def __init__(self, diary: CentreDiary, course: Course, staying: Sequence[Course]) -> None:
        self.course, self.waivers = course, waivers.of_course(diary.snapshot, course)
        self.ends = orders.end_days(diary, course, () if "boost-order" in diary.ignored else staying)
        self.rhythm, self.treatments = _rhythm(diary, course), diary.treatments(course.id)
        self.own: dict[date, list[Appointment]] = defaultdict(list)
        for appointment in diary.appointments(course.id):
            self.own[diary.day(appointment.start)].append(appointment)
        self.given = [diary.day(a.start) for a in self.treatments if not diary.is_movable(a)]
        # A pinned treatment may stay the first, but become the first only on a day on which it may start.
        self.pinned_starts = [diary.day(a.start) for a in self.treatments[:1] if not diary.is_movable(a)]
        if course.delivered and course.last_delivered:
            self.given.append(course.last_delivered)
            self.pinned_starts.append(course.last_delivered)
        self.starts = (
            [] if orders.cannot_start(diary, course) else orders.start_days(diary, course, special=True)
        )
        self.diary = diary.copy()
        self.diary.put(course.id, [])

    def as_it_is(self) -> list[Appointment] | None:
        """The most of its appointments that keep the rules without any new time."""
        known = [*self.own, *self.given]
        return self._run(min(known, default=date.max), max(known, default=date.max), {})

    def with_new_times(self, starts: int) -> list[Appointment] | None:
        """The cheapest appointments, with the first among so many start days unless it has one."""
        begun = [day for day in self.given if day <= self.diary.today]
        first_days = begun or [*self.starts[:starts], *self.given]
        if not first_days:
            return None
        treatments = self.rhythm.treatments + len(self.given) - len(begun)
        longest = orders.longest_days(self.diary, treatments + 1) + 1
        first, known = min([*first_days, *self.own]), max([*first_days, *self.own])
        counted, openings = set(self.diary.days), {}
        for day in (day for day in orders.usable_days(self.diary, self.course) if day >= first):
            if longest <= 0 and day > known:
                break
            openings[day] = Openings(self.diary, self.course, day)
            if day >= max(first_days) and day in counted:
                longest -= not self._more_off(day, openings[day])
        return self._run(first, max([known, *openings]), openings)

    def _more_off(self, day: date, openings: Openings | None) -> int:
        """An option takes a day off beyond the limit only if the day has no room."""
        may_bend = openings and "days-off" in self.diary.bent
        if (
            openings
            and may_bend
            and not (openings.has_room and orders.may_treat(self.diary, self.course, day))
        ):
            return self.rhythm.span_days
        return waivers.allowance(self.waivers, "days-off", day)

    def _overdue(self, day: date) -> dict[str, float]:
        rules = {kind: f"{kind}-interval" for kind in self.rhythm.every}
        waived = {kind: 0.0 for kind, rule in rules.items() if waivers.allowance(self.waivers, rule, day)}
        # A step stays overdue in the days off after its waiver, which the rule does not count.
        may_bend = self.diary.bent | {waiver.rule for waiver in self.waivers}
        return {kind: BEND for kind, rule in rules.items() if rule in may_bend} | waived

    def _usual(self, day: date) -> tuple[float, str | None]:
        """The minute and room of the treatment nearest to a day."""
        nearest = min(self.treatments, key=lambda a: abs(self.diary.day(a.start) - day))
        beam_on = self.diary.beam_of(nearest)[0]
        return self.diary.minute(self.diary.day(nearest.start), beam_on), nearest.resource

    def _run(self, first: date, last: date, openings: dict[date, Openings]) -> list[Appointment] | None:
        diary, course, starts = self.diary, self.course, {*self.starts, *self.pinned_starts}
        open_days = set(diary.hours.counted_days(first, min(last, diary.horizon) + DAY))
        usual: tuple[float, str | None] = (0, None)
        if openings and not self.treatments:
            days = [openings[day] for day in openings if day in open_days] or list(openings.values())
            usual = best_time(days[: self.rhythm.treatments + 1])
        stages = []
        for day in sorted({*open_days, *openings, *self.own, *self.given}):
            own = CourseDay(diary, course, day, self.own.get(day, ()))
            near, home = self._usual(day) if day in openings and self.treatments else usual
            choices = own.choices(CHANGE if self.own else 0, openings.get(day), near, home)
            stage = Stage(
                choices,
                own.treated,
                is_open=day in open_days,
                is_ahead=day > diary.today,
                may_start=day in starts,
                may_end=self.ends.holds(day),
                day=day,
                last_day=orders.last_day(diary, course, day),
                more_off=self._more_off(day, openings.get(day)),
                overdue=self._overdue(day),
            )
            stages.append(stage)
        if (chosen := cheapest(stages, self.rhythm)) is None:
            return None
        found = [a for choice in chosen for a in choice.appointments]
        return found if self._bends_nothing(found) else None

    def _bends_nothing(self, appointments: list[Appointment]) -> bool:
        """The search goes day by day. Only the whole plan shows whether each span lies within a waiver, and
        whether the course has lost a day and so may use make-up hours."""
        in_doubt = self.waivers or "make-up" in orders.hour_kinds(self.diary, self.course)
        if not in_doubt or self.diary.bent or self.diary.ignored:
            return True
        planned = self.diary.copy()
        planned.put(self.course.id, appointments)
        return not bends(planned, self.course)


def is_sound(diary: CentreDiary, course: Course, staying: Sequence[Course]) -> bool:
    """Whether a course is whole and its movable appointments keep every rule."""
    if _rhythm(diary, course).treatments < 0:
        return False
    kept = _CourseSearch(diary, course, staying).as_it_is()
    return kept is not None and len(kept) == len(diary.movable(course.id))


def _find(diary: CentreDiary, course: Course, staying: Sequence[Course]) -> list[Appointment] | None:
    search = _CourseSearch(diary, course, staying)
    found = search.with_new_times(NEAR_STARTS)
    if found is None and len(search.starts) > NEAR_STARTS and not search.given:
        found = search.with_new_times(len(search.starts))
    if found is None and "make-up" in orders.hour_kinds(diary, course) and not has_cap(diary.clinic, course):
        diary = diary.copy()
        diary.makes_up = False
        return _find(diary, course, staying)
    return found


def place(diary: CentreDiary, course: Course, staying: Sequence[Course]) -> list[Appointment] | Unbooked:
    """A course's movable appointments, with as few changes to those that it has as the rules allow.

    The courses in `staying` follow this one and keep their times.
    """
    settled = course.fractions - _rhythm(diary, course).treatments
    pinned = settled > course.delivered
    if settled > course.fractions:
        message = f"{settled} fractions are given or fixed, but the order is for {course.fractions}."
        return orders.refusal(
            course, "fraction-count", f"{message} Cancel the surplus, or correct the order."
        )
    if refused := orders.unfit(diary, course) or (None if pinned else orders.cannot_start(diary, course)):
        return refused
    found = _find(diary, course, staying)
    return _obstacle(diary, course, staying) if found is None else found


def _obstacle(diary: CentreDiary, course: Course, staying: Sequence[Course]) -> Unbooked:
    """Leave out one rule after another. The one whose absence lets the course in is what stops it."""
    if diary.bent:
        return orders.refusal(course, min(diary.bent), "Bending this rule does not let it in.")
    applies = {
        "overall-time": has_cap(diary.clinic, course),
        "protocol-hours": bool(diary.clinic.protocol[course.protocol].hours),
        "latest-start": bool(course.latest_start),
    }
    for rule, message in _OBSTACLES.items():
        diary = diary.copy(ignoring=frozenset([rule]))
        if not applies.get(rule, True):
            continue
        if _find(diary, course, staying) is not None:
            return orders.refusal(course, rule, message)
    centre = diary.centre
    rule = f"{centre.min_treatments} treatments in every {centre.span_days} days"
    message = f"Its fixed appointments, its protocol's weekdays or the horizon leave no way to give {rule}."
    return orders.refusal(course, "days-off", f"{message} Change those, or book it by hand.")
