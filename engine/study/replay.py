"""A clinic's arrivals, run through the nightly planner evening by evening, in memory."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime
from time import perf_counter, process_time
from typing import NamedTuple, Protocol

from engine.isolation import Planner
from engine.model import Appointment, Course, Effort, Frozen, Option, Patient, Schedule, Snapshot, Unbooked
from engine.model.calendar import DAY
from engine.planner import plan, repair
from engine.study.approvals import Approvals, Hide, unapproved
from engine.study.figures import Figures, figures_of, occupancy_of
from engine.study.history import EVENING, forget_finished
from engine.study.interruptions import Interruptions, interruptions_of
from engine.study.trouble import Chance, Trouble

_LONGEST_APPROVAL = 60
"""The days for which a replay goes on after its last order, while approvals are to come."""
# Passed only with trouble or options, so that a plain replay can use a validator without this argument.
_INCOMPLETE = {"complete": False}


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

    def __call__(
        self, snapshot: Snapshot, schedule: Schedule, *, touched_only: bool, complete: bool = True
    ) -> _Verdict: ...


class Evening(Frozen):
    """One run of the nightly job, or one repair."""

    day: date
    orders: int
    """Orders that arrived since the run before."""
    booked: int
    """Courses that got their first appointments."""
    moved: int
    """Courses of which an appointment was moved."""
    unbooked: int
    accepted: int = 0
    """Of those, the courses whose first option was accepted."""
    errors: tuple[str, ...] = ()
    """What the validator found. As in the nightly job, such a plan is not applied."""
    seconds: float
    planning_seconds: float = 0
    """The planner's part of them, with its options."""
    planning_cpu_seconds: float = 0


class Summary(Frozen):
    """How the arrivals fared."""

    figures: Figures
    occupancy: dict[str, float]
    """The share of each linac's available minutes that was booked, from the first evening to the last."""
    unbooked: tuple[Unbooked, ...]
    """The courses that the last evening left to a person."""
    evenings: tuple[Evening, ...]
    repairs: tuple[Evening, ...] = ()
    """One at the start of each breakdown."""
    interruptions: Interruptions = Interruptions()

    @property
    def blocked(self) -> list[Evening]:
        return [evening for evening in self.evenings + self.repairs if evening.errors]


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
    trouble: Trouble | None = None,
    accept_first: bool = False,
    before_approval: Hide = unapproved,
) -> Replay:
    """Plan at `minute` of each working day, and of any other day with an order, from the day of `start`.

    `start` holds the clinic, what is booked already and the patients. An arrival is hidden from the
    planner until the day of its order, and is shown as `before_approval` gives it until its plan is approved.
    The replay ends on `until`, or else with the last arrival and the approvals that then follow.

    `trouble` is drawn with the effort's seed, and hidden until it happens. A breakdown is repaired at once,
    and any day on which a fraction was lost has a run. `accept_first` takes every first option.
    """
    effort = (effort or Effort()).replace(bound=False)
    calendar = start.clinic.calendar
    due: dict[date, list[Course]] = defaultdict(list)
    for course in arrivals:
        due[max(course.ordered_on, start.today)].append(course)
    last = until or max(due, default=start.today)
    days = {start.today, *calendar.working_days(start.today, last + DAY), *(d for d in due if d <= last)}

    chance = Chance(trouble or Trouble(), effort.seed)
    arrived = tuple(course for day in sorted(days) for course in due[day])
    newcomers = {course.patient for course in arrived} - {course.patient for course in start.courses}
    start = chance.with_half_days(start, sorted(newcomers))
    clinic = _Clinic(start, validate, effort, chance, accept_first, Approvals(before_approval))
    evenings, repairs, final = [], [], max(days)
    for day in (start.today + n * DAY for n in range((final - start.today).days + 1 + _LONGEST_APPROVAL)):
        if day > final and (until or not clinic.approvals.pending):
            break
        days |= {day} if day > final and calendar.is_working(day) else set()
        now = max(start.now, calendar.at(day, minute))
        # A run at the start of a day comes before that day's breakdowns.
        for down in chance.breakdowns(clinic.state, day - DAY) + chance.breakdowns(clinic.state, day):
            if down.start <= now:
                clinic.state = clinic.state.replace(downtime=(*clinic.state.downtime, down))
                clinic.go_on_to(down.start)
                repairs.append(clinic.run(repair, ()))
        if (day in days or chance.trouble.interrupts) and (clinic.go_on_to(now) or day in days):
            evenings.append(clinic.run(plan, due[day]))
            on_evening(evenings[-1])

    end = clinic.state.replace(
        courses=tuple(clinic.known[course.id] for course in start.courses + arrived),
        patients=tuple(clinic.patients.values()),
        appointments=tuple(clinic.appointments.values()),
    )
    summary = Summary(
        figures=figures_of(end, end.courses[len(start.courses) :]),
        occupancy=occupancy_of(end, start.today + DAY, final + DAY),
        unbooked=clinic.unbooked,
        evenings=tuple(evenings),
        repairs=tuple(repairs),
        interruptions=interruptions_of(end, end.courses, clinic.listed),
    )
    return Replay(summary, end)


class _Clinic:
    """The state that the planner is shown, and the whole record beside it."""

    def __init__(
        self,
        start: Snapshot,
        validate: Validator,
        effort: Effort,
        chance: Chance,
        accept_first: bool,
        approvals: Approvals,
    ) -> None:
        self.state, self.validate, self.effort = start, validate, effort
        self.chance, self.accept_first, self.approvals = chance, accept_first, approvals
        self.appointments, self.known = dict(start.appointment), dict(start.course)
        self.patients = dict(start.patient)
        self.unbooked: tuple[Unbooked, ...] = ()
        self.listed: dict[str, bool] = {}

    def go_on_to(self, now: datetime) -> bool:
        """Let the time pass, and tell whether a fraction was lost or a patient fell ill."""
        lost, ill = self.chance.until(self.state, now)
        self.patients.update((patient.id, patient) for patient in ill)
        self._apply(lost)
        self.state = self.state.replace(now=now, patients=_patients_of(self.state.courses, self.patients))
        return bool(lost.appointments or ill)

    def run(self, planner: Planner, orders: Sequence[Course]) -> Evening:
        began = perf_counter()
        orders = [self.approvals.arrived(self.state, course) for course in orders]
        self.known.update((course.id, course) for course in orders)
        state = _recall_primaries(self.state, orders, self.known, self.appointments)
        courses = (*state.courses, *orders)
        self.state = state = state.replace(courses=courses, patients=_patients_of(courses, self.patients))
        if planner is plan and (approved := self.approvals.given(state)):
            self.known |= approved
            self.state = state = state.replace(courses=tuple(approved.get(c.id, c) for c in courses))
        planning, cpu = perf_counter(), process_time()
        schedule = planner(state, self.effort)
        planning, cpu = perf_counter() - planning, process_time() - cpu
        errors = self._errors(state, schedule, complete=planner is plan)
        applied = Schedule() if errors else schedule
        booked, moved = _count_courses(state, applied)
        self._apply(applied)
        for entry in schedule.unbooked:
            self.listed[entry.course] = self.listed.get(entry.course, True) and bool(entry.options)
        self.unbooked = schedule.unbooked
        if self.accept_first and not errors:
            errors = self._accept_first_options()
        self.state = forget_finished(self.state)
        return Evening(
            day=state.today,
            orders=len(orders),
            booked=booked,
            moved=moved,
            unbooked=len(schedule.unbooked),
            accepted=len(schedule.unbooked) - len(self.unbooked),
            errors=errors,
            seconds=perf_counter() - began,
            planning_seconds=planning,
            planning_cpu_seconds=cpu,
        )

    def _accept_first_options(self) -> tuple[str, ...]:
        """Each is checked as a person's decision is. A boost may share its primary's options."""
        refused: dict[Option, tuple[str, ...]] = {}
        for option in dict.fromkeys(entry.options[0] for entry in self.unbooked if entry.options):
            waived = self.state.replace(waivers=self.state.waivers + option.waivers)
            changes = Schedule(appointments=option.appointments)
            if errors := self._errors(waived, changes, complete=False):
                refused[option] = errors
            else:
                self.state = waived
                self._apply(changes)
        self.unbooked = tuple(u for u in self.unbooked if not u.options or u.options[0] in refused)
        return tuple(f"option refused, {error}" for errors in refused.values() for error in errors)

    def _errors(self, state: Snapshot, schedule: Schedule, *, complete: bool) -> tuple[str, ...]:
        verdict = self.validate(state, schedule, touched_only=True, **({} if complete else _INCOMPLETE))
        return tuple(f"{error.rule}: {error.message}" for error in verdict.errors)

    def _apply(self, schedule: Schedule) -> None:
        self.appointments.update((appointment.id, appointment) for appointment in schedule.appointments)
        self.state = self.state.apply(schedule)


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


def _patients_of(courses: Iterable[Course], patients: Mapping[str, Patient]) -> tuple[Patient, ...]:
    names = dict.fromkeys(course.patient for course in courses)
    return tuple(patients[name] for name in names if name in patients)


def _count_courses(before: Snapshot, schedule: Schedule) -> tuple[int, int]:
    """How many courses a schedule books for the first time, and how many it moves."""
    known = [a for a in schedule.appointments if a.id in before.appointment]
    changes = before.changes(Schedule(appointments=tuple(known)))
    touched = {
        appointment.course
        for appointment in schedule.appointments
        if appointment.course and not appointment.is_step
    }
    booked = sum(not before.fractions_of(course) for course in touched)
    return booked, len({change.after.course for change in changes if change.action == "move"})
