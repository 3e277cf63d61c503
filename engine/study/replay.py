"""A clinic's arrivals, run through the nightly planner evening by evening, in memory."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from time import perf_counter
from typing import NamedTuple, Protocol

from engine.model import Appointment, Course, Effort, Frozen, Patient, Schedule, Snapshot, Unbooked
from engine.model.calendar import DAY
from engine.planner import plan
from engine.study.figures import Figures, figures_of, occupancy_of
from engine.study.history import EVENING, forget_finished


class _Error(Protocol):
    @property
    def rule(self) -> str: ...

    @property
    def message(self) -> str: ...


class _Verdict(Protocol):
    @property
    def errors(self) -> Sequence[_Error]: ...


class Validator(Protocol):
    """The shape of `validators.validate`, which the engine may not import."""

    def __call__(self, snapshot: Snapshot, schedule: Schedule, *, touched_only: bool) -> _Verdict: ...


class Evening(Frozen):
    """One run of the nightly job."""

    day: date
    orders: int
    """Orders that arrived since the run before."""
    booked: int
    """Courses that got their first appointments."""
    moved: int
    """Courses of which an appointment was moved."""
    unbooked: int
    errors: tuple[str, ...] = ()
    """What the validator found. As in the nightly job, such a plan is not applied."""
    seconds: float


class Summary(Frozen):
    """How the arrivals fared."""

    figures: Figures
    occupancy: dict[str, float]
    """The share of each linac's available minutes that was booked, from the first evening to the last."""
    unbooked: tuple[Unbooked, ...]
    """The courses that the last evening left to a person."""
    evenings: tuple[Evening, ...]

    @property
    def blocked(self) -> list[Evening]:
        return [evening for evening in self.evenings if evening.errors]


class Replay(NamedTuple):
    summary: Summary
    snapshot: Snapshot
    """The last evening, with every course and appointment since the first."""


def replay(
    start: Snapshot,
    arrivals: Iterable[Course],
    validate: Validator,
    effort: Effort | None = None,
    *,
    until: date | None = None,
    minute: int = EVENING,
    on_evening: Callable[[Evening], None] = lambda evening: None,
) -> Replay:
    """Plan at `minute` of each working day, and of any other day with an order, from the day of `start`.

    `start` holds the clinic, what is booked already and the patients. An arrival is hidden from the
    planner until the day of its order. The replay ends with the last arrival, or on `until`.
    """
    effort = (effort or Effort()).replace(bound=False)
    calendar = start.clinic.calendar
    due: dict[date, list[Course]] = defaultdict(list)
    for course in arrivals:
        due[max(course.ordered_on, start.today)].append(course)
    last = until or max(due, default=start.today)
    days = {start.today, *calendar.working_days(start.today, last + DAY), *(d for d in due if d <= last)}

    state, evenings, schedule = start, [], Schedule()
    appointments: dict[str, Appointment] = dict(start.appointment)
    known: dict[str, Course] = dict(start.course)
    for day in sorted(days):
        began = perf_counter()
        known.update((course.id, course) for course in due[day])
        state = _recall_primaries(state, due[day], known, appointments)
        courses = (*state.courses, *due[day])
        now = max(start.now, calendar.at(day, minute))
        state = state.replace(now=now, courses=courses, patients=_patients_of(courses, start))
        schedule = plan(state, effort)
        errors = tuple(f"{e.rule}: {e.message}" for e in validate(state, schedule, touched_only=True).errors)
        applied = Schedule() if errors else schedule
        booked, moved = _count_courses(state, applied)
        appointments.update((appointment.id, appointment) for appointment in applied.appointments)
        state = forget_finished(state.apply(applied))
        evenings.append(
            Evening(
                day=day,
                orders=len(due[day]),
                booked=booked,
                moved=moved,
                unbooked=len(schedule.unbooked),
                errors=errors,
                seconds=perf_counter() - began,
            )
        )
        on_evening(evenings[-1])

    arrived = tuple(course for day in sorted(days) for course in due[day])
    end = start.replace(
        now=state.now, courses=start.courses + arrived, appointments=tuple(appointments.values())
    )
    summary = Summary(
        figures=figures_of(end, arrived),
        occupancy=occupancy_of(end, start.today + DAY, max(days) + DAY),
        unbooked=schedule.unbooked,
        evenings=tuple(evenings),
    )
    return Replay(summary, end)


def _recall_primaries(
    state: Snapshot,
    orders: Sequence[Course],
    known: Mapping[str, Course],
    appointments: Mapping[str, Appointment],
) -> Snapshot:
    """Bring back finished courses that were forgotten, when an order follows one of them."""
    wanted = {order.follows for order in orders if order.follows in known} - {order.id for order in orders}
    if not (names := {name for name in wanted if name and not state.fractions_of(name)}):
        return state
    recalled = [known[name].replace(status="closed") for name in sorted(names) if name not in state.course]
    theirs = {name: a for name, a in appointments.items() if a.course in names}
    return state.replace(
        courses=(*state.courses, *recalled), appointments=tuple((state.appointment | theirs).values())
    )


def _patients_of(courses: Iterable[Course], start: Snapshot) -> tuple[Patient, ...]:
    names = dict.fromkeys(course.patient for course in courses)
    return tuple(start.patient[name] for name in names if name in start.patient)


def _count_courses(before: Snapshot, schedule: Schedule) -> tuple[int, int]:
    """How many courses a schedule books for the first time, and how many it moves."""
    known = [a for a in schedule.appointments if a.id in before.appointment]
    changes = before.changes(Schedule(appointments=tuple(known)))
    touched = {appointment.course for appointment in schedule.appointments if appointment.course}
    booked = sum(not before.fractions_of(course) for course in touched)
    return booked, len({change.after.course for change in changes if change.action == "move"})
