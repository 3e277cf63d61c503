"""The rules that a course's appointments bend: each in words, and with the waiver that would allow it."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from engine.ion.problem import orders, waivers
from engine.ion.problem.diary import CentreDiary
from engine.ion.problem.hours import EVERY_KIND, Stretches
from engine.model import WEEKDAYS, Appointment, Course, Waiver
from engine.model.calendar import DAY
from engine.model.words import counted
from engine.overall_time import latest_end
from engine.particles import Kinds, hour_kinds

_LIMITS = {
    "due-day": ("day", "its due day"),
    "latest-start": ("day", "its latest start"),
    "boost-interval": ("working day", "the last day on which it may follow its primary"),
}
_CLOSED = {
    "opening-hours": "outside opening hours",
    "holiday": "a holiday",
    "make-up-hours": "in make-up hours",
    "on-call-hours": "in on-call hours",
}


class Bend(NamedTuple):
    waiver: Waiver
    words: str


def bends(diary: CentreDiary, course: Course) -> list[Bend]:
    """Those that no waiver covers yet. What has already happened is left out."""
    if not diary.treatments(course.id):
        return []
    allowed = waivers.of_course(diary.snapshot, course)
    found = (b for part in (_start, _days_off, _steps, _overall_time, _times) for b in part(diary, course))
    return [bend for bend in dict.fromkeys(found) if not waivers.is_covered(allowed, bend.waiver)]


def _waiver(course: Course, rule: str, first: date, last: date | None = None, amount: int = 1) -> Waiver:
    return Waiver(rule=rule, course=course.id, first=first, last=last or first, amount=amount)


def _start(diary: CentreDiary, course: Course) -> Iterator[Bend]:
    first = diary.treatments(course.id)[0]
    if course.delivered or not diary.is_movable(first):
        return
    day = diary.day(first.start)
    for limit in orders.start_limits(diary, course)[1]:
        if late := limit.exceeded(diary, day):
            unit, name = _LIMITS[limit.rule]
            words = f"starts on {day}, {counted(late, unit)} after {name}"
            yield Bend(_waiver(course, limit.rule, day, amount=late), words)
    if WEEKDAYS[day.weekday()] not in diary.clinic.protocol[course.protocol].start_weekdays:
        yield Bend(
            _waiver(course, "start-weekday", day), f"starts on a {day:%A}, which its protocol does not"
        )


def _treated(diary: CentreDiary, course: Course) -> set[date]:
    given = [course.last_delivered] if course.delivered and course.last_delivered else []
    return {*diary.treatment_days(course.id), *given}


def _spans(diary: CentreDiary, treated: set[date], length: int) -> list[list[date]]:
    days = diary.hours.counted_days(min(treated), max(treated) + DAY)
    return [days[first : first + length] for first in range(max(len(days) - length, 0) + 1) if days]


def _days_off(diary: CentreDiary, course: Course) -> Iterator[Bend]:
    treated, length, found = _treated(diary, course), diary.centre.span_days, []
    for span in _spans(diary, treated, length):
        off = [day for day in span if day not in treated]
        if len(off) > diary.days_off and off[-1] > diary.today:
            found.append((_waiver(course, "days-off", span[0], span[-1], len(off) - diary.days_off), off))
    lost = sorted({day for _, off in found for day in off})
    for waiver, _ in found:
        words = f"{counted(len(lost), 'day')} without treatment from {lost[0]} to {lost[-1]}"
        yield Bend(waiver, f"{words}, {diary.days_off} in {length} allowed")


def _steps(diary: CentreDiary, course: Course) -> Iterator[Bend]:
    treated = _treated(diary, course)
    for kind in orders.steps(diary, course):
        every, found = diary.steps[kind].every_days, []
        held = [diary.day(a.start) for a in diary.appointments(course.id) if a.kind == kind]
        for span in _spans(diary, treated, every):
            first, last = (span[0], span[-1]) if len(span) == every else (min(treated), max(treated))
            is_ahead = any(day in treated and day > diary.today for day in span)
            if is_ahead and not any(first <= day <= last for day in held):
                found.append(_waiver(course, f"{kind}-interval", first, last))
        for waiver in found:
            words = f"{diary.steps[kind].title}s less often than once in {counted(every, 'day')}"
            yield Bend(waiver, f"{words}, from {found[0].first} to {found[-1].last}")


def _overall_time(diary: CentreDiary, course: Course) -> Iterator[Bend]:
    days = diary.treatment_days(course.id)
    latest = latest_end(diary.clinic, course, days[0])
    if latest and diary.today < latest < days[-1]:
        over = (days[-1] - latest).days
        words = f"lasts {counted(over, 'day')} longer than its overall time allows"
        yield Bend(_waiver(course, "overall-time", days[0], days[-1], over), words)


def _times(diary: CentreDiary, course: Course) -> Iterator[Bend]:
    protocol, treatments = diary.clinic.protocol[course.protocol], diary.treatments(course.id)
    for a in diary.movable(course.id):
        day, machine = diary.day(a.start), a.resource or ""
        when = f"{day:%A} {day} at {diary.calendar.local(a.start):%H:%M}"
        if day in diary.beam_days and a.id in diary.snapshot.appointment:
            continue
        if a.kind == "fraction" and WEEKDAYS[day.weekday()] not in protocol.weekdays:
            yield Bend(_waiver(course, "treatment-weekday", day), f"{day:%A} {day}, no day of its protocol")
        if (
            a.kind == "fraction"
            and protocol.hours
            and not _is_within(diary, a, diary.hours.within(day, protocol.hours))
        ):
            yield Bend(_waiver(course, "protocol-hours", day), f"{when}, outside its protocol's hours")
        kinds = hour_kinds(diary.snapshot, course, treatments, first=a is treatments[0])
        for rule in closing_rules(diary, a, kinds):
            yield Bend(
                _waiver(course, rule, day).replace(machine=machine), f"{when} in {machine}, {_CLOSED[rule]}"
            )


def closing_rules(diary: CentreDiary, appointment: Appointment, kinds: Kinds) -> list[str]:
    """The rules that an appointment breaks by lying outside the open hours and those of these kinds."""
    day, machine = diary.day(appointment.start), appointment.resource or ""

    def fits(kinds: Kinds) -> bool:
        return _is_within(diary, appointment, diary.hours.of(machine, day, kinds))

    if fits(kinds):
        return []
    if fits(EVERY_KIND):
        by_make_up, by_on_call = fits((*kinds, "make-up")), fits((*kinds, "on-call"))
        return ["make-up-hours"] * (by_make_up or not by_on_call) + ["on-call-hours"] * (not by_make_up)
    if not diary.calendar.is_holiday(day):
        return ["opening-hours"]
    as_usual = _is_within(diary, appointment, diary.hours.but_for_holidays(machine, day))
    return ["holiday"] if as_usual else ["holiday", "opening-hours"]


def _is_within(diary: CentreDiary, appointment: Appointment, hours: Stretches) -> bool:
    day = diary.day(appointment.start)
    start, end = diary.minute(day, appointment.start), diary.minute(day, appointment.end)
    return any(opens <= start and end <= closes for opens, closes in hours)
