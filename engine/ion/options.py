"""The ways to spend one day of a course: keep what it has, drop it, or give it new times."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple

from engine.ion.diary import MINUTE, Diary, Owner, treatment_of
from engine.ion.needs import is_new, may_treat, room_costs
from engine.ion.openings import Openings
from engine.model import Appointment, Course
from engine.model.ion import FollowUp

CHANGE = 1e9
"""The cost of changing one appointment: more than any other, so that repair changes the fewest."""
CALLED_OFF = 100 * CHANGE
"""The cost of a treatment on a day whose treatment was missed or cancelled: the last resort."""
SLIGHT = 0.001
"""The cost of a follow-up, so that none is booked needlessly."""


class Option(NamedTuple):
    cost: float
    appointments: tuple[Appointment, ...]
    """The day's movable appointments."""
    treatment: bool
    """Whether a movable treatment is among them."""
    pet: bool
    """Whether the day has a PET, movable or not."""
    exam: bool


def follow_up_rules(diary: Diary, follow_up: Appointment) -> FollowUp:
    return diary.centre.pet if follow_up.kind == "pet" else diary.centre.exam


def lag(diary: Diary, before: Appointment, follow_up: Appointment) -> float:
    """The minutes to a follow-up from the end of the beam, or of the PET, before it."""
    return (
        follow_up.start - (diary.beam_of(before)[1] if before.kind == "fraction" else before.end)
    ) / MINUTE


def lateness(diary: Diary, before: Appointment, follow_up: Appointment) -> float:
    return max(0, lag(diary, before, follow_up) - follow_up_rules(diary, follow_up).max_lag_minutes)


class CourseDay:
    """One day of a course. The diary must not hold the course's own movable appointments."""

    def __init__(self, diary: Diary, course: Course, day: date, own: Sequence[Appointment]) -> None:
        self.diary, self.course, self.day = diary, course, day
        self.movable = [a for a in own if diary.is_movable(a)]
        self.pinned = {a.kind: a for a in reversed(own) if not diary.is_movable(a)}
        self.treated = "fraction" in self.pinned or bool(course.delivered and day == course.last_delivered)
        lost = (
            a for a in diary.snapshot.appointments_of(course.id) if a.kind == "fraction" and not a.is_live
        )
        self._called_off = any(diary.day(a.start) == day for a in lost) and not is_new(diary.snapshot, course)
        self._keepable = [a for a in self.movable if self._can_stay(a)]

    def options(
        self, change: float, openings: Openings | None, near: float, home: str | None
    ) -> list[Option]:
        """The cheapest option of each sort, the one without movable appointments first.

        New times come from `openings`, as close as may be to the minute `near` in the room `home`.
        """
        best: dict[frozenset[str], Option] = {frozenset(): self._option([], change, 0)}
        for treatment, cost in self._treatments(openings, near, home):
            for visit, late in self._visits(treatment, openings):
                option = self._option(visit, change, cost + late * self.diary.centre.weights.late_follow_up)
                sort = frozenset(appointment.kind for appointment in option.appointments)
                if sort not in best or option.cost < best[sort].cost:
                    best[sort] = option
        return list(best.values())

    def _option(self, visit: list[Appointment], change: float, cost: float) -> Option:
        chosen = tuple(a for a in visit if self.diary.is_movable(a))
        changes = 0
        for kind in ("fraction", "pet", "exam"):
            before, after = [a for a in self.movable if a.kind == kind], [a for a in chosen if a.kind == kind]
            changes += max(len(before), len(after)) - sum(a is b for a in after for b in before)
        kinds = [a.kind for a in chosen]
        present = {*kinds, *self.pinned}
        total = cost + change * changes + SLIGHT * len(chosen)
        return Option(total, chosen, "fraction" in kinds, "pet" in present, "exam" in present)

    def _treatments(
        self, openings: Openings | None, near: float, home: str | None
    ) -> Iterator[tuple[Appointment, float]]:
        if "fraction" in self.pinned:
            yield self.pinned["fraction"], 0
        elif may_treat(self.diary, self.course, self.day):
            yield from ((a, 0) for a in self._keepable if a.kind == "fraction")
            if openings:
                pinned = [a for a in self.pinned.values() if a.kind != "other"]
                for new, cost in openings.treatments(near, home, pinned):
                    yield new, cost + CALLED_OFF * self._called_off

    def _visits(
        self, treatment: Appointment, openings: Openings | None
    ) -> Iterator[tuple[list[Appointment], float]]:
        """The treatment with each choice of PET and exam, and their minutes of lateness."""
        for pet in self._follow_ups("pet", treatment, openings):
            for exam in self._follow_ups("exam", pet or treatment, openings):
                visit = [a for a in (treatment, pet, exam) if a]
                steps = [(before, after) for n, after in enumerate(visit) for before in visit[:n]]
                if all(self._in_order(before, after) for before, after in steps):
                    yield (
                        visit,
                        sum(lateness(self.diary, *visit[n - 1 : n + 1]) for n in range(1, len(visit))),
                    )

    def _follow_ups(
        self, kind: str, before: Appointment, openings: Openings | None
    ) -> list[Appointment | None]:
        diary, centre = self.diary, self.diary.centre
        if pinned := [a for a in self.pinned.values() if a.kind == kind]:
            return [*pinned]
        choices: list[Appointment | None] = [None, *(a for a in self._keepable if a.kind == kind)]
        if openings:
            end = diary.minute(
                self.day, diary.beam_of(before)[1] if before.kind == "fraction" else before.end
            )
            leaves = diary.minute(self.day, before.end)
            if kind == "pet" and treatment_of(self.course).pet:
                choices += openings.pet(max(leaves, end + centre.pet.min_lag_minutes))
            if kind == "exam":
                choices += openings.exam(
                    max(leaves, end + centre.exam.min_lag_minutes), end + centre.exam.max_lag_minutes
                )
        return choices

    def _in_order(self, before: Appointment, after: Appointment) -> bool:
        diary = self.diary
        if not (diary.is_movable(before) or diary.is_movable(after)):
            return True
        if self.day in diary.beam_days and all(a.id in diary.snapshot.appointment for a in (before, after)):
            return True
        return (
            after.start >= before.end
            and lag(diary, before, after) >= follow_up_rules(diary, after).min_lag_minutes
        )

    def _can_stay(self, appointment: Appointment) -> bool:
        diary, centre = self.diary, self.diary.centre
        whole = (appointment.start, appointment.end)
        claims: list[tuple[Owner, tuple[datetime, datetime]]] = [
            (("resource", appointment.resource or ""), whole),
            (("patient", self.course.patient), whole),
        ]
        if appointment.kind == "fraction":
            claims.append((("beam", self.course.modality), diary.beam_of(appointment)))
            resources = tuple(room_costs(diary, self.course))
        else:
            resources = centre.scanners if appointment.kind == "pet" else centre.oncologists
        # The beam day interleaves fields, and may run over: only what it could not know makes its times void.
        by_beam_day = self.day in diary.beam_days and appointment.id in diary.snapshot.appointment
        tolerated = {"opening-hours", "machine-overlap"} if by_beam_day else set()
        if any(diary.obstacles(owner, *times) - tolerated for owner, times in claims):
            return False
        return appointment.resource in resources and (by_beam_day or self._is_long_enough(appointment))

    def _is_long_enough(self, appointment: Appointment) -> bool:
        if appointment.kind != "fraction":
            return appointment.minutes >= follow_up_rules(self.diary, appointment).minutes
        parts, (on, off) = treatment_of(self.course), self.diary.beam_of(appointment)
        return (
            on - appointment.start >= parts.setup_minutes * MINUTE
            and off - on >= parts.beam_minutes * MINUTE
            and appointment.end - off >= parts.teardown_minutes * MINUTE
        )
