"""The protocols' steps around the ion plan, which knows of them only as limits on a start."""

from collections.abc import Callable
from datetime import date
from functools import partial

from engine import chains
from engine.breach import is_waived
from engine.model import Course, Option, Schedule, Snapshot, Unbooked
from engine.model.calendar import DAY
from engine.model.timing import is_movable
from engine.pathway.diary import PathwayDiary
from engine.pathway.fit import Fitting, breaches, fixed_steps, has_pathway, most_urgent_first
from engine.pathway.lead_up import LeadUp, Start
from engine.pathway.slots import CourseSlots
from engine.preparation import awaited


def around_ion_plan(snapshot: Snapshot, plan: Callable[[Snapshot], Schedule]) -> Schedule:
    active = [course for course in snapshot.courses if course.is_particle and course.status == "active"]
    waiting = {course.id: course.replace(status="held") for course in active if awaited(snapshot, course)}
    courses = [course for course in active if course.id not in waiting and has_pathway(snapshot, course)]
    if not (waiting or courses):
        return plan(snapshot)
    shown = waiting | _with_limits(snapshot, courses)
    ours = {step.id for step in snapshot.clinic.steps}
    steps = [a for course in active for a in snapshot.appointments_of(course.id) if a.kind in ours]
    # A step that may move gives way afterwards.
    seen = snapshot.without({a.id for a in steps}).apply(
        Schedule(
            appointments=tuple(
                a.replace(kind="other", course=None) for a in steps if not is_movable(a, snapshot)
            )
        )
    )
    schedule = plan(seen.replace(courses=tuple((snapshot.course | shown).values())))
    return _with_steps(snapshot, schedule, courses, shown)


def _with_limits(snapshot: Snapshot, courses: list[Course]) -> dict[str, Course]:
    """The courses with the first start that their steps allow, each after the more urgent, and the last."""
    diary, shown = PathwayDiary(snapshot), {}
    for fitting in sorted(
        (Fitting(diary, course) for course in courses), key=partial(most_urgent_first, snapshot)
    ):
        course, start = fitting.course, chains.first_day(snapshot, fitting.course)
        if fitting.has_begun or (fitting.fractions and not is_movable(fitting.fractions[0], snapshot)):
            continue
        slots = CourseSlots(diary, course)
        lead_up, soonest = (
            LeadUp(slots, {"step-lag"}),
            max(chains.own_earliest_day(snapshot, course), diary.today),
        )
        days = (day for day in diary.working_days if day >= soonest and lead_up.starts(day))
        first = start if start and lead_up.starts(start) else next(days, diary.horizon + DAY)
        if isinstance(visits := lead_up.place(Start(first, 0), late=True), list):
            diary.put(course.id, visits)
        last = min(filter(None, [course.latest_start, _expiry(snapshot, course)]), default=None)
        shown[course.id] = course.replace(latest_start=last)
        if first > soonest:
            shown[course.id] = shown[course.id].replace(not_before=first, target=_due_day(snapshot, course))
    return shown


def _due_day(snapshot: Snapshot, course: Course) -> date | None:
    """The protocol's would otherwise move with the earliest date."""
    days = snapshot.clinic.protocol[course.protocol].target_days
    if course.target or course.follows or days is None:
        return course.target
    return snapshot.clinic.calendar.add_working_days(chains.own_earliest_day(snapshot, course), days)


def _expiry(snapshot: Snapshot, course: Course) -> date | None:
    """The last start that the steps which cannot move allow, with what a person has waived."""
    waived = [w.last for w in snapshot.waivers if (w.rule, w.course) == ("step-lag", course.id)]
    ends = (
        day + s.most_days * DAY for s, day in fixed_steps(snapshot, course).items() if s.most_days is not None
    )
    return max([end, *waived]) if (end := min(ends, default=None)) else None


def _with_steps(
    snapshot: Snapshot, schedule: Schedule, courses: list[Course], shown: dict[str, Course]
) -> Schedule:
    """A course whose steps find no time after all is left as it was, and listed."""
    listed, diary, fittings = {entry.course for entry in schedule.unbooked}, PathwayDiary(snapshot), []
    changes = {
        c.id: [a for a in schedule.appointments if a.course == c.id]
        for c in snapshot.courses
        if c.is_particle
    }
    for name, own in changes.items():
        diary.put(name, own)
    planned = (c for c in courses if c.id not in listed and (changes[c.id] or snapshot.fractions_of(c.id)))
    failed = []
    for fitting in sorted(
        (Fitting(diary, c, changes[c.id]) for c in planned), key=partial(most_urgent_first, snapshot)
    ):
        if misfit := fitting.claim():
            message = f"The ion plan found a start, but {misfit.cause}. Free some time for that."
            failed.append(Unbooked(course=fitting.course.id, rule=misfit.rule, message=message))
        else:
            fittings.append(fitting)
    steps = tuple(appointment for fitting in fittings for appointment in fitting.finish())
    schedule = schedule.then(Schedule(appointments=steps))
    after = snapshot.apply(schedule)
    told = (
        _retold(after, entry, shown[entry.course]) if entry.course in shown else entry
        for entry in schedule.unbooked
    )
    told = (entry.replace(options=_fitted(after, entry)) if entry.options else entry for entry in told)
    return schedule.replace(unbooked=(*told, *failed))


def _retold(snapshot: Snapshot, entry: Unbooked, shown: Course) -> Unbooked:
    course, remarks = snapshot.course[entry.course], []
    if shown.not_before != course.not_before:
        remarks.append(f"Its steps allow no start before {shown.not_before}.")
    if shown.latest_start != course.latest_start:
        remarks.append(
            f"Its steps allow no start after {shown.latest_start}, which counts as its latest start."
        )
    return entry.replace(message=" ".join([*remarks, entry.message]))


def _fitted(snapshot: Snapshot, entry: Unbooked) -> tuple[Option, ...]:
    """The options for which the steps can be had, with these and with what they bend."""
    course, options = snapshot.course[entry.course], []
    if not has_pathway(snapshot, course):
        return entry.options
    for option in entry.options:
        found = breaches(snapshot.apply(Schedule(appointments=option.appointments)), course)
        bent = [breach for breach in found if not is_waived(snapshot.waivers, breach.waiver)]
        waivers = option.waivers + tuple(breach.waiver for breach in bent)
        diary = PathwayDiary(snapshot.replace(waivers=snapshot.waivers + waivers))
        fitting = Fitting(diary, course, [a for a in option.appointments if a.course == course.id])
        if not fitting.claim():
            changes = Schedule(appointments=option.appointments).then(
                Schedule(appointments=tuple(fitting.finish()))
            )
            bends = option.bends + tuple(breach.words for breach in bent)
            options.append(Option(bends=bends, appointments=changes.appointments, waivers=waivers))
    return tuple(options)
