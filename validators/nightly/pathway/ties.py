"""Rules for what fractions are tied to: shared resources, an approved plan, and infusions."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise, permutations

from engine.model import WEEKDAYS, Appointment, Chemotherapy, Course, Need
from validators.nightly.course import about
from validators.nightly.preparation import has_no_fraction, released
from validators.nightly.view import View, diaries
from validators.rule import Cases


def _is_met(needs: Sequence[Need], pools: Sequence[tuple[str, ...]], visit: Appointment) -> bool:
    wanted = [*pools, *(need.pool for need in needs)]
    ways = permutations(
        [name for name in visit.resources if any(name in pool for pool in wanted)], len(wanted)
    )
    return any(all(name in pool for name, pool in zip(way, wanted, strict=True)) for way in ways)


def needs_of(view: View, course: Course, visit: Appointment) -> list[Need]:
    if visit.kind == "fraction":
        is_first = not course.delivered and view.fractions(course)[:1] == [visit]
        return view.clinic.needs_of(course, first=is_first)
    step = view.clinic.step.get(visit.kind)
    return view.clinic.needs_of(course, step) if step else []


def shared_resource(view: View) -> Cases:
    """A coming fraction or step has a person or an accessory of its own for each of its needs. They are then
    held to the rules for machines. What a person has booked without them is a warning."""
    for course in view.courses if view.clinic.needs else ():
        by_hand: dict[str, list[Appointment]] = {}
        for visit in view.after.appointments_of(course.id):
            if (
                not visit.is_live
                or visit.start < view.after.now
                or not (needs := needs_of(view, course, visit))
            ):
                continue
            what = " and ".join(f"{need.id} ({' or '.join(need.pool)})" for need in needs)
            if _is_met(needs, [view.clinic.step[visit.kind].pool] if visit.is_step else [], visit):
                yield None
            elif visit.fixed and visit.id not in view.placed:
                by_hand.setdefault(what, []).append(visit)
            else:
                yield about(course, f"the appointment of {view.when(visit.start)} lacks its {what}.", visit)
        for what, found in by_hand.items():
            more = f", and {len(found) - 1} more," * (len(found) > 1)
            message = (
                f"the appointment of {view.when(found[0].start)}{more} was set by hand without its {what}."
            )
            days = view.day(found[0].start), view.day(found[-1].start)
            yield about(course, message, *found).bent(*days, is_past=True)


def plan_approval(view: View) -> Cases:
    """Where the start is fixed only after approval, a plan books no fraction before the approval is known,
    and none sooner than the clinic's days after it. The report tells of each start that nears without
    approval."""
    for course in view.courses:
        first, day = next(iter(view.fractions(course)), None), released(view, course)
        if first is None or first.id not in view.placed or course.delivered or day == date.min:
            continue
        if day is None:
            is_new = has_no_fraction(view.before, course)
            yield about(course, "it is booked, but its plan is not approved.", first) if is_new else None
        else:
            message = f"it starts on {view.day(first.start)}, but its approval allows that only from {day}."
            yield about(course, message, first) if view.day(first.start) < day else None


def _tied(view: View) -> Iterator[tuple[Course, Chemotherapy, dict[date, Appointment]]]:
    """Each course with chemotherapy, and the infusion that ends last on each day."""
    courses = [course for course in view.courses if course.chemotherapy]
    typed = [a for a in view.after.appointments if a.types and a.is_live] if courses else []
    for course in courses:
        tie = view.clinic.chemotherapy_by_id[course.chemotherapy or ""]
        own = [a for a in typed if a.patient == course.patient and any(code in tie.types for code in a.types)]
        by_day = diaries(own, lambda a: [view.day(a.start)])
        yield course, tie, {day: max(found, key=lambda a: a.end) for day, found in by_day.items()}


def chemotherapy_start(view: View) -> Cases:
    """Where its chemotherapy asks for it, a course starts on the day of the patient's first infusion from the
    order's date and earliest date on. Once that day has come, or if the infusion is cancelled, it is a
    warning."""
    for course, tie, infusions in _tied(view):
        first = next(iter(view.fractions(course)), None)
        if not tie.same_day_start or course.delivered or first is None or first.start < view.after.now:
            continue
        start, since = view.day(first.start), max(course.ordered_on, course.not_before or date.min)
        if (day := min((day for day in infusions if day >= since), default=None)) is None:
            breach = about(course, f"it starts on {start}, but no infusion is booked.", first)
            yield breach.bent(start, is_past=not has_no_fraction(view.before, course))
        else:
            breach = about(course, f"it starts on {start}, but its first infusion is on {day}.", first)
            yield None if start == day else breach.bent(start, is_past=day <= view.after.today)


def _passed_over(view: View, course: Course, day: date) -> bool:
    protocol, days = view.protocol(course), [view.day(a.start) for a in view.fractions(course)]
    is_daily = protocol.cadence in ("daily", "twice-daily") and WEEKDAYS[day.weekday()] in protocol.weekdays
    pause = protocol.planned_break.after_fractions if protocol.planned_break else None
    pairs = enumerate(pairwise(days), course.delivered + 1)
    between = any(before < day < after and given != pause for given, (before, after) in pairs)
    return is_daily and between and day > view.after.today and view.calendar.is_working(day)


def chemotherapy_timing(view: View) -> Cases:
    """Where its chemotherapy gives hours, a coming fraction on the day of an infusion starts within them of
    the infusion's end. A daily course passes over no such treatment day, except in its planned break."""
    for course, tie, infusions in _tied(view):
        fractions = diaries(view.coming_fractions(course), lambda a: [view.day(a.start)])
        for day, infusion in infusions.items() if tie.within_hours else ():
            for fraction in fractions.get(day, ()):
                follows = (
                    timedelta() <= fraction.start - infusion.end <= timedelta(hours=tie.within_hours or 0)
                )
                message = (
                    f"the fraction of {view.when(fraction.start)} does not start within {tie.within_hours:g} "
                    f"hours after the infusion, which ends at {view.when(infusion.end)[-5:]}."
                )
                yield None if follows else about(course, message, fraction).bent(day)
            if day not in fractions and _passed_over(view, course, day):
                yield about(course, f"no fraction follows the infusion of {day}.").bent(day)


def chemotherapy_day(view: View) -> Cases:
    """A course with chemotherapy has no second fraction on the day of an infusion."""
    for course, _, infusions in _tied(view):
        fractions = diaries(view.coming_fractions(course), lambda a: [view.day(a.start)])
        for day in sorted(infusions.keys() & fractions.keys()):
            message = f"it has {len(fractions[day])} fractions on {day}, the day of an infusion."
            yield about(course, message, *fractions[day]) if len(fractions[day]) > 1 else None
