"""Gives fractions that have their times all that goes with them: what they need, and their steps."""

from collections.abc import Iterator, Mapping, Sequence, Set
from datetime import date
from operator import attrgetter
from typing import NamedTuple

from engine import chains
from engine.breach import Breach
from engine.model import Appointment, Course, Snapshot, Step, Waiver
from engine.model.timing import is_movable
from engine.model.words import counted
from engine.pathway.chemotherapy import Infusions
from engine.pathway.diary import PathwayDiary
from engine.pathway.follow_up import follow_up
from engine.pathway.lead_up import LeadUp, Start
from engine.pathway.reviews import Reviews
from engine.pathway.slots import CourseSlots
from engine.preparation import appointment_for


class Misfit(NamedTuple):
    """Why a course cannot have its fractions at these times."""

    rule: str
    cause: str


def has_pathway(snapshot: Snapshot, course: Course) -> bool:
    """Whether anything goes with its fractions, or did when they were booked."""
    clinic, protocol = snapshot.clinic, snapshot.clinic.protocol[course.protocol]
    if protocol.steps or protocol.needs or course.needs or course.chemotherapy:
        return True
    own = snapshot.appointments_of(course.id) if clinic.shared else ()
    left = (a for a in own if a.extra_resources or (a.kind in clinic.step and a.kind not in clinic.ion_steps))
    return any(is_movable(appointment, snapshot) for appointment in left)


class Fitting:
    """One course, with `changes` made to its fractions. Those in `movable` may be changed further."""

    def __init__(
        self,
        diary: PathwayDiary,
        course: Course,
        changes: Sequence[Appointment] = (),
        movable: Set[str] = frozenset(),
        *,
        keeps_told: bool = False,
    ) -> None:
        self.diary, self.snapshot, self.course, self.keeps_told = diary, diary.snapshot, course, keeps_told
        self.changes = {appointment.id: appointment for appointment in changes}
        own = ({a.id: a for a in self.snapshot.fractions_of(course.id)} | self.changes).values()
        self.fractions = sorted(
            (a for a in own if a.kind == "fraction" and a.is_live), key=attrgetter("start")
        )
        mine = (a for a in self.fractions if a.id in movable or a.id in self.changes)
        self.flexible = {a.id for a in mine if is_movable(a, self.snapshot)}
        self.has_begun = bool(
            course.delivered or any(a.start < self.snapshot.now for a in self.fractions[:1])
        )
        self.lead_up: list[Appointment] = []
        self.lacks_a_review = False

    def _slots(self) -> CourseSlots:
        slots = CourseSlots(self.diary, self.course, keeps_told=self.keeps_told)
        slots.settle(a for a in self.fractions if a.end > self.diary.midnight(self.diary.today))
        return slots

    def claim(self, earliest: date | None = None) -> Misfit | None:
        """Take what the fractions cannot do without. A course with none yet could start on `earliest`."""
        slots = self._slots()
        if misfit := self._give_needs(slots):
            return misfit
        if not self.has_begun:
            if isinstance(found := self._lead_up(slots, earliest, late=True), Step):
                if not self.fractions or self.fractions[0].id in self.flexible:
                    return self._without(found)
                # A start that may not move keeps the steps that it has, and the validator tells of the rest.
                found = self._as_booked(slots)
            self.lead_up = found
        self.diary.put(self.course.id, (*self.fractions, *self.lead_up))
        return None

    def _give_needs(self, slots: CourseSlots) -> Misfit | None:
        liked: tuple[str, ...] = ()
        later = slots.pools()
        for place, fraction in enumerate(self.fractions):
            pools = later if place or self.course.delivered else slots.pools(first=True)
            if fraction.id not in self.flexible or not (pools or fraction.extra_resources):
                continue
            if (chosen := slots.choose(pools, fraction, (*fraction.extra_resources, *liked))) is None:
                when = f"{self.diary.calendar.local(fraction.start):%Y-%m-%d %H:%M}"
                needs = self.diary.clinic.needs_of(self.course, first=not (place or self.course.delivered))
                what = " and ".join(need.id for need in needs)
                return Misfit("shared-resource", f"the fraction of {when} cannot have its {what} then")
            if set(liked := chosen) != set(fraction.extra_resources):
                self.fractions[place] = fraction.replace(extra_resources=chosen)
        return None

    def _lead_up(self, slots: CourseSlots, earliest: date | None, *, late: bool) -> list[Appointment] | Step:
        start: Start | date = earliest or self.diary.today
        if self.fractions:
            day = self.diary.day_of(self.fractions[0])
            start = Start(day, self.diary.edges(self.fractions[0], day)[0])
        return LeadUp(slots).place(start, late=late)

    def _as_booked(self, slots: CourseSlots) -> list[Appointment]:
        before = self.diary.clinic.protocol[self.course.protocol].steps
        return [
            a for a in slots.booked if a.kind in before and self.diary.clinic.step[a.kind].when == "before"
        ]

    def _without(self, step: Step) -> Misfit:
        visit = appointment_for(self.snapshot, self.course, step)
        day = self.diary.day_of(visit) if visit else self.course.scanned_on
        if day and (not visit or not is_movable(visit, self.snapshot)) and self.fractions:
            return Misfit("step-lag", f"its start does not go with its {step.title} of {day}")
        return Misfit(
            "step-missing",
            f"no time is free for its {step.title}{' before its start' * bool(self.fractions)}",
        )

    def finish(
        self, earliest: date | None = None, *, may_shift: bool = False, all_served: bool = True
    ) -> list[Appointment]:
        """After `claim`: all that changes.

        With `may_shift`, a fraction moves within its day for a review. Unless `all_served`, some course is
        still to claim, and this one leaves it the early times.
        """
        course, slots = self.course, self._slots()
        steps, known = self.lead_up, self.snapshot.appointment
        if self.has_begun:
            steps = self._as_booked(slots)
        elif all_served and any(visit != known.get(visit.id) for visit in steps):
            # Every course has its steps now, so one with time to spare can take a sooner day.
            sooner = self._lead_up(slots, earliest, late=False)
            steps, slots = steps if isinstance(sooner, Step) else sooner, self._slots()
        named = {step.id for step in self.diary.clinic.steps_of(course, "before")} - {a.kind for a in steps}
        steps = steps + [a for a in slots.booked if a.kind in named]
        slots.settle(steps)
        shares_visits = course.same_visit_as or any(
            c.same_visit_as == course.id for c in self.snapshot.courses if may_shift
        )
        flexible = self.flexible if may_shift and not shares_visits else frozenset()
        for step in self.diary.clinic.steps_of(course, "during"):
            reviews = Reviews(slots, step, self.fractions, flexible)
            steps += reviews.fill()
            self.lacks_a_review |= any(reviews.lacking())
        for step in self.diary.clinic.steps_of(course, "after") if self.fractions else ():
            if visit := follow_up(slots, step, self.fractions[-1]):
                steps.append(visit)
                slots.settle([visit])
        self.diary.put(course.id, (*self.fractions, *steps))
        unused = {
            a.id: a.replace(status="cancelled")
            for a in slots.booked
            if slots.may_move(a) and a.id not in {s.id for s in steps}
        }
        changed = {a.id: a for a in (*self.fractions, *steps) if a.id in self.changes or a != known.get(a.id)}
        return list((self.changes | unused | changed).values())


def most_urgent_first(snapshot: Snapshot, fitting: Fitting) -> tuple[object, ...]:
    """The order in which courses claim. A primary goes before its boost."""
    course, depth = fitting.course, len(chains.primaries_of(snapshot, fitting.course))
    is_new = not (course.delivered or snapshot.fractions_of(course.id))
    return (
        not course.emergency,
        not fitting.has_begun,
        course.priority,
        is_new,
        depth,
        course.ordered_on,
        course.id,
    )


def breaches(snapshot: Snapshot, course: Course) -> Iterator[Breach]:
    """Of the rules that an option may bend. Waivers are not looked at."""
    fractions, local = snapshot.fractions_of(course.id), snapshot.clinic.calendar.local
    if course.chemotherapy:
        yield from Infusions(snapshot, course).breaches(fractions)
    if course.delivered or not fractions or fractions[0].start < snapshot.now:
        return
    start = local(fractions[0].start).date()
    for step, day in fixed_steps(snapshot, course).items():
        if step.most_days is not None and (over := (start - day).days - step.most_days) > 0:
            waiver = Waiver(
                rule="step-lag", course=course.id, machine=step.id, first=start, last=start, amount=over
            )
            age = counted((start - day).days, "day")
            words = f"starts {age} after its {step.title}, {step.most_days} allowed"
            yield Breach(waiver, words, (fractions[0],))


def fixed_steps(snapshot: Snapshot, course: Course) -> Mapping[Step, date]:
    """The days of the steps that lead to the first fraction, and that no plan may move."""
    clinic, days = snapshot.clinic, {}
    for step in (step for step in clinic.steps_of(course, "before") if not step.next_step):
        if (visit := appointment_for(snapshot, course, step)) and not is_movable(visit, snapshot):
            days[step] = clinic.calendar.local(visit.start).date()
        elif not visit and course.scanned_on and step == clinic.scan_of(course):
            days[step] = course.scanned_on
    return days
