"""Rules for the steps that a protocol lists."""

from collections.abc import Iterator
from datetime import date

from engine.model import Appointment, Course, Step
from engine.model.calendar import DAY
from validators.nightly.course import about
from validators.nightly.preparation import is_settled, released, the_visit, visits
from validators.nightly.view import MINUTE, View
from validators.rule import Breach, Cases


def _name(view: View, step: Step, visit: Appointment) -> str:
    return f"the {step.title} of {view.when(visit.start)}"


def _coming(view: View) -> Iterator[tuple[Course, Step, Appointment]]:
    steps = {step.id: step for step in view.clinic.steps}
    for course in view.courses:
        for visit in view.after.appointments_of(course.id):
            if (
                visit.kind in steps
                and visit.is_live
                and (visit.start >= view.after.now or visit.id in view.placed)
            ):
                yield course, steps[visit.kind], visit


def _has_begun(view: View, course: Course) -> bool:
    return bool(course.delivered) or any(first.start < view.after.now for first in view.fractions(course)[:1])


def _is_whole(view: View, course: Course) -> bool:
    return course.delivered + len(view.fractions(course)) >= course.fractions


def _later_steps(view: View, step: Step) -> Iterator[Step]:
    while step.next_step:
        yield (step := view.clinic.step[step.next_step])


def _scanned_on(view: View, course: Course, step: Step) -> date | None:
    """The day that the order gives for a scan without an appointment."""
    stands_for_it = step == view.clinic.scan_of(course) and not visits(view, course, step)
    return course.scanned_on if stands_for_it else None


def _lacking(course: Course, step: Step, *, only_warns: bool) -> Breach:
    breach = about(course, f"it has no {step.title}.")
    return breach.bent(course.ordered_on, machine=step.id, is_past=only_warns)


def _is_let_go(view: View, course: Course, step: Step) -> bool:
    own = (w for w in view.after.waivers if (w.rule, w.course) == ("step-missing", course.id))
    waived = any(w.machine in (None, step.id) and w.first <= course.ordered_on <= w.last for w in own)
    return waived and not visits(view, course, step)


def _before(view: View, course: Course) -> Cases:
    first = view.fractions(course)[:1]
    for step in view.clinic.steps_of(course, "before"):
        later = list(_later_steps(view, step))
        if visits(view, course, step) or any(_scanned_on(view, course, one) for one in (step, *later)):
            yield None
        elif not any(_is_let_go(view, course, one) for one in later):
            too_late = any(a.start < view.after.now for one in later for a in visits(view, course, one))
            yield _lacking(course, step, only_warns=too_late)._replace(
                appointments=tuple(a.id for a in first)
            )


def step_missing(view: View) -> Cases:
    """A course has each step that its protocol lists before or after the fractions, once. Those before are
    asked for until it has begun, also while it awaits approval. One after the fractions that finds no time
    keeps nobody from treatment, and is a warning for as long as it could still be held."""
    listed = {unbooked.course for unbooked in view.schedule.unbooked}
    for course in (course for course in view.courses if view.protocol(course).steps):
        fractions, primary = view.fractions(course), view.after.course.get(course.follows or "")
        is_next = primary is None or primary.status == "closed" or _is_whole(view, primary)
        awaits = released(view, course) is None and is_next and view.complete and course.id not in listed
        if not _has_begun(view, course) and (fractions or awaits):
            yield from _before(view, course)
        for step in view.clinic.steps_of(course, "after") if fractions and _is_whole(view, course) else ():
            end, horizon = view.day(fractions[-1].start), view.clinic.booking.horizon_days * DAY
            is_due = view.after.today <= end + (step.most_days or 0) * DAY <= view.after.today + horizon
            is_lacking = is_due and not visits(view, course, step)
            yield _lacking(course, step, only_warns=True) if is_lacking else None
    for course, step, visit in _coming(view):
        is_surplus = step.when != "during" and len(visits(view, course, step)) > 1
        if visit.id in view.placed and (is_surplus or step.id not in view.protocol(course).steps):
            yield about(course, f"{_name(view, step, visit)} is one more than its protocol lists.", visit)


def step_length(view: View) -> Cases:
    """A step has at least its minutes."""
    for course, step, visit in _coming(view):
        breach = about(course, f"{_name(view, step, visit)} needs {step.minutes} minutes.", visit)
        yield breach.bent(view.day(visit.start), machine=step.id) if visit.minutes < step.minutes else None


def step_resource(view: View) -> Cases:
    """A step is on equipment, or with a person, of its pool."""
    for course, step, visit in _coming(view):
        message = f"{_name(view, step, visit)} is with none of: {', '.join(step.pool)}."
        breach = about(course, message, visit).bent(view.day(visit.start), machine=step.id)
        yield breach if set(visit.resources).isdisjoint(step.pool) else None


def _days_off(days: int, least: int, most: int | None) -> int:
    return max(least - days, days - most if most is not None else 0, 0)


def _fits_the_day(step: Step, earlier: Appointment, later: Appointment, *, has_most: bool = True) -> bool:
    gap = (later.start - earlier.end) / MINUTE
    return gap >= step.min_lag_minutes and (
        step.most_minutes is None or not has_most or gap <= step.most_minutes
    )


def _lags_before(view: View, course: Course) -> Cases:
    for step in view.clinic.steps_of(course, "before"):
        visit, then = the_visit(view, course, step), next(iter(view.fractions(course)), None)
        what = "first fraction"
        if step.next_step:
            then, what = (
                the_visit(view, course, view.clinic.step[step.next_step]),
                view.clinic.step[step.next_step].title,
            )
        day = view.day(visit.start) if visit else _scanned_on(view, course, step)
        if day is None or then is None or (step.next_step and then.start < view.after.now):
            continue
        # What has been held already is not held again for the sake of a later step.
        has_most = not (step.next_step and visit and visit.start < view.after.now)
        days, least = (view.day(then.start) - day).days, 0 if course.emergency else step.min_lag_days
        off = _days_off(days, least, step.most_days if has_most else None)
        if not off and (days or visit is None or _fits_the_day(step, visit, then, has_most=has_most)):
            yield None
            continue
        if days < 0 or (visit and visit.end > then.start):
            how = "not"
        else:
            how = "too long" if days > least and off else "too shortly" if off else "not within its minutes"
        message = f"its {step.title} of {day} is {how} before its {what} of {view.when(then.start)}."
        breach = about(course, message, *filter(None, (visit, then)))
        yield breach.bent(view.day(then.start), amount=max(off, 1), machine=step.id)


def _follows_the_last(view: View, step: Step, last: Appointment, visit: Appointment) -> bool:
    days = (view.day(visit.start) - view.day(last.start)).days
    return not _days_off(days, step.min_lag_days, step.most_days) and (
        days > 0 or _fits_the_day(step, last, visit)
    )


def _is_next_to(view: View, step: Step, fraction: Appointment, visit: Appointment) -> bool:
    pairs = (fraction, visit), (visit, fraction)
    return view.day(fraction.start) == view.day(visit.start) and any(
        _fits_the_day(step, *pair) for pair in pairs
    )


def step_lag(view: View) -> Cases:
    """A step keeps its least and most lags: to the next step or the first fraction, to that day's fraction,
    or from the last. So a planning CT is no older than its protocol allows. An emergency needs no least days.
    A step that has been held, such as a mask, is not held again because the next one comes late.
    A review that a person has set may lie anywhere, and such a follow-up gives at most a warning."""
    for course in view.courses:
        if view.protocol(course).steps and not _has_begun(view, course):
            yield from _lags_before(view, course)
    for course, step, visit in _coming(view):
        fractions, by_hand = view.fractions(course), is_settled(view, visit) and visit.id not in view.placed
        if step.when == "during" and not by_hand:
            is_sound, problem = (
                any(_is_next_to(view, step, a, visit) for a in fractions),
                "is next to no fraction",
            )
        elif step.when == "after" and fractions and visit == the_visit(view, course, step):
            is_sound = _follows_the_last(view, step, fractions[-1], visit)
            problem = f"does not keep its lag from the last fraction, of {view.day(fractions[-1].start)}"
        else:
            continue
        breach = about(course, f"{_name(view, step, visit)} {problem}.", visit)
        yield None if is_sound else breach.bent(view.day(visit.start), machine=step.id, is_past=by_hand)


def step_interval(view: View) -> Cases:
    """Any five fractions in a row, or the step's own number, have a step such as a review, and so does a
    shorter course. A review that finds no time keeps nobody from treatment, and is a warning until those are
    over."""
    for course in view.courses:
        for step in view.clinic.steps_of(course, "during") if _is_whole(view, course) else ():
            days = [view.day(fraction.start) for fraction in view.fractions(course)]
            held, count = (
                [view.day(a.start) for a in visits(view, course, step)],
                min(step.every_fractions, len(days)),
            )
            lacking: list[tuple[date, date]] = []
            for first, last in zip(days, days[count - 1 :], strict=False):
                if last <= view.after.today or any(first <= day <= last for day in held):
                    yield None
                else:
                    lacking.append((lacking.pop()[0] if lacking and first <= lacking[-1][1] else first, last))
            for first, last in lacking:
                advice = f"book one, or give {' or '.join(step.pool)} more hours"
                message = f"it lacks a {step.title} from {first} to {last}: {advice}."
                yield about(course, message).bent(first, last, machine=step.id, is_past=True)
