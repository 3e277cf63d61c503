"""The times and resources that one course can have for a step, or for what a fraction needs."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import reduce
from operator import or_

from engine.breach import is_waived
from engine.model import Appointment, Course, Step, Waiver
from engine.model.timing import is_movable
from engine.pathway import minutes
from engine.pathway.diary import PathwayDiary

Pool = tuple[str, ...]


class CourseSlots:
    """`own` holds the course's appointments that are settled so far. The patient is not free during them."""

    def __init__(self, diary: PathwayDiary, course: Course, *, keeps_told: bool = False) -> None:
        self.diary, self.snapshot, self.clinic = diary, diary.snapshot, diary.clinic
        self.course, self.keeps_told = course, keeps_told
        self.protocol = self.clinic.protocol[course.protocol]
        self.waivers = [waiver for waiver in self.snapshot.waivers if waiver.course == course.id]
        patient = self.snapshot.patient.get(course.patient)
        self._available, self._away = (
            diary.within(patient.available if patient else ()),
            patient.away if patient else (),
        )
        steps = [a for a in self.snapshot.appointments_of(course.id) if a.is_step]
        self.booked = [a for a in steps if a.is_live and a.kind not in self.clinic.ion_steps]
        """Its live appointments for the protocols' steps, in order of time."""
        self._called_off = [a for a in steps if a.status == "missed" or (a.fixed and not a.is_live)]
        self.own: dict[str, tuple[date, Appointment]] = {}
        self.settle(a for a in steps if a.is_live and not self.may_move(a))

    def may_move(self, step: Appointment) -> bool:
        is_kept = step.kind in self.clinic.ion_steps or (self.keeps_told and step.status != "proposed")
        return is_movable(step, self.snapshot) and not is_kept

    def settle(self, appointments: Iterable[Appointment]) -> None:
        self.own |= {a.id: (self.diary.day_of(a), a) for a in appointments}

    def is_waived(self, rule: str, day: date, about: str | None = None, last: date | None = None) -> bool:
        if not self.waivers:
            return False
        needed = Waiver(rule=rule, course=self.course.id, machine=about, first=day, last=last or day)
        return is_waived(self.waivers, needed)

    def patient(self, day: date, but: str = "") -> int:
        """When the patient is free, were it not for the appointment with the id `but`."""
        diary, free = self.diary, minutes.WHOLE_DAY
        if not self.is_waived("patient-availability", day):
            free = diary.during(self._available, day)
            for away in self._away:
                free &= ~diary.minutes_of(away, day)
        for its_day, appointment in self.own.values():
            if its_day == day and appointment.id != but:
                free &= ~diary.minutes_of(appointment, day)
        return free & ~diary.patient_busy(day, self.course)

    def pools(self, step: Step | None = None, *, first: bool = False) -> list[Pool]:
        """What a step takes, or else what a fraction takes besides its machine."""
        needs = [need.pool for need in self.clinic.needs_of(self.course, step, first=first)]
        return [step.pool, *needs] if step else needs

    def _free(self, name: str, day: date, is_needed: bool) -> int:
        return self.diary.free(name, day, self.course, any_time=is_needed)

    def together(self, pools: Sequence[Pool], day: date, within: int, *, for_step: bool = False) -> set[int]:
        """For each choice of one resource from each pool: when all of them are free."""
        found: set[tuple[int, frozenset[str]]] = {(within, frozenset())} if within else set()
        for number, pool in enumerate(pools):
            later = {name for other in pools[number + 1 :] for name in other}
            free = {name: self._free(name, day, bool(number or not for_step)) for name in pool if found}
            found = {
                (both, (used | {name}) & later)
                for so_far, used in found
                for name in pool
                if name not in used and (both := so_far & free[name])
            }
        return {both for both, _ in found}

    def choose(
        self, pools: Sequence[Pool], visit: Appointment, liked: Sequence[str], used: Pool = ()
    ) -> Pool | None:
        """A resource from each pool for all of a visit: the liked ones first, then the own oncologist."""
        if len(used) == len(pools):
            return used
        day, order = self.diary.day_of(visit), [*liked, self.course.oncologist]
        wanted, is_needed = self.diary.minutes_of(visit, day), bool(used) or not visit.is_step
        for name in sorted(
            pools[len(used)], key=lambda name: order.index(name) if name in order else len(order)
        ):
            is_free = name not in used and not wanted & ~self._free(name, day, is_needed)
            if is_free and (chosen := self.choose(pools, visit, liked, (*used, name))):
                return chosen
        return None

    def starts(self, step: Step, day: date, *, pool: Pool = (), but: str = "") -> int:
        """When a new appointment for a step could start. `pool` narrows the step's own."""
        if day < self.course.ordered_on or not (bookable := self.diary.bookable(day)):
            return 0
        free = self.patient(day, but) & bookable
        for lost in self._called_off:
            if lost.kind == step.id and self.diary.day_of(lost) == day:
                free &= ~self.diary.minutes_of(lost, day) if self.course.emergency else 0
        pools = [pool or step.pool, *self.pools(step)[1:]]
        ways = self.together(pools, day, free, for_step=True)
        return reduce(or_, (minutes.fitting(way, step.minutes) for way in ways), 0)

    def kept(self, step: Step, visit: Appointment) -> Appointment | None:
        """An appointment at the time that it has, with other resources if need be. None if it cannot stay."""
        day = self.diary.day_of(visit)
        if visit.minutes < step.minutes or self.diary.minutes_of(visit, day) & ~self.patient(day):
            return None
        return self._staffed(step, visit, visit.resources)

    def _staffed(self, step: Step, visit: Appointment, liked: Sequence[str]) -> Appointment | None:
        if (chosen := self.choose(self.pools(step), visit, liked)) is None:
            return None
        return (
            visit
            if chosen == visit.resources
            else visit.replace(resource=chosen[0], extra_resources=chosen[1:])
        )

    def placed(self, step: Step, day: date, minute: int, old: Appointment | None) -> Appointment:
        """The old appointment, or a new one, at one of the step's `starts`."""
        times = {
            "start": self.diary.instant(day, minute),
            "end": self.diary.instant(day, minute + step.minutes),
        }
        if old is None:
            name = next(name for name in self.snapshot.new_ids(self.course, step.id) if name not in self.own)
            fields = {"id": name, "kind": step.id, "patient": self.course.patient, "course": self.course.id}
            old = Appointment.model_validate(fields | times)
        staffed = self._staffed(step, old.replace(**times), ())
        assert staffed is not None
        return staffed
