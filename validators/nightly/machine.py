"""Rules for each linac, room, scanner and oncologist."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import cache

from engine.model import WEEKDAYS, Appointment
from engine.model.calendar import stretches
from validators.nightly.view import View, clashes, overlap
from validators.rule import Breach, Cases


def _booked(view: View) -> Iterator[tuple[str, Appointment]]:
    for resource, diary in view.by_resource.items():
        for appointment in diary:
            yield resource, appointment


def _breach(view: View, appointment: Appointment, problem: str) -> Breach:
    message = f"{appointment.resource}: the appointment of {view.when(appointment.start)} {problem}."
    return Breach(message, (appointment.id,), appointment.course, appointment.patient, appointment.resource)


def _is_ours_to_judge(view: View, appointment: Appointment) -> bool:
    """An oncologist's other work keeps its own hours, and a machine may be blocked at any time."""
    on_machine = appointment.resource in view.clinic.machines
    return appointment.kind != "other" or (on_machine and not appointment.is_block)


def opening_hours(view: View) -> Cases:
    """An appointment lies within the opening hours of its machine."""
    open_weekdays = {weekday for hours in view.calendar.hours for weekday in hours.days}

    @cache
    def open_on(resource: str, day: date) -> list[tuple[int, int]]:
        is_open = WEEKDAYS[day.weekday()] in open_weekdays
        return stretches(view.clinic.hours_of(resource), day) if is_open else []

    for resource, appointment in _booked(view):
        if _is_ours_to_judge(view, appointment):
            start, end = view.minutes(appointment)
            hours = open_on(resource, view.day(appointment.start))
            inside = any(opens <= start and end <= closes for opens, closes in hours)
            yield None if inside else _breach(view, appointment, "is outside opening hours")


def holiday(view: View) -> Cases:
    """Nothing is booked on a holiday."""
    for _, appointment in _booked(view):
        if _is_ours_to_judge(view, appointment):
            closed = view.calendar.is_holiday(view.day(appointment.start))
            yield _breach(view, appointment, "is on a holiday") if closed else None


def downtime(view: View) -> Cases:
    """Nothing is booked on a machine while it is down or out of service. That holds for a course's past
    fractions too until they are marked done, since they may not have been given."""
    down = defaultdict(list)
    for span in view.after.all_downtime:
        down[span.machine].append(span)
    unconfirmed = (a for course in view.courses for a in view.fractions(course) if a.status != "done")
    for appointment in {a.id: a for a in (*view.coming, *unconfirmed)}.values():
        if appointment.resource is None or appointment.is_block or appointment.doubt:
            continue
        if not any(overlap(appointment, span) for span in down[appointment.resource]):
            yield None
        elif appointment.start < view.after.now:
            yield _breach(
                view, appointment, "fell in downtime: mark it fulfilled, or cancel it to have it made up"
            )
        else:
            yield _breach(view, appointment, "falls in downtime")


def capacity(view: View) -> Cases:
    """A linac with a daily capacity is booked for at most that many minutes a day."""
    for linac in view.clinic.linacs:
        if linac.capacity_minutes is None:
            continue
        by_day = defaultdict(list)
        for appointment in view.by_resource.get(linac.id, ()):
            by_day[view.day(appointment.start)].append(appointment)
        for day, appointments in by_day.items():
            booked = sum(appointment.minutes for appointment in appointments)
            if booked <= linac.capacity_minutes or all(appointment.is_block for appointment in appointments):
                yield None
            else:
                # No total in the message: a plan that relieves an overfull day leaves the same breach.
                placed = tuple(a.id for a in appointments if a.id in view.placed)
                message = f"{linac.id} is booked beyond its {linac.capacity_minutes} minutes on {day}."
                yield Breach(message, placed, resource=linac.id)


def _are_nested_blocks(one: Appointment, other: Appointment) -> bool:
    short, long = sorted((one, other), key=lambda appointment: appointment.minutes)
    inside = long.start <= short.start and short.end <= long.end and short.minutes < long.minutes
    return inside and one.is_block and other.is_block


def machine_overlap(view: View) -> Cases:
    """A machine has one appointment at a time. A block without a patient may cover a shorter one."""
    for resource, diary in view.by_resource.items():
        for appointment, running in clashes(diary):
            clashing = [earlier for earlier in running if not _are_nested_blocks(earlier, appointment)]
            if not clashing:
                yield None
            for earlier in clashing:
                times = f"{view.when(earlier.start)} and {view.when(appointment.start)}"
                message = f"{resource}: the appointments of {times} overlap."
                yield Breach(message, (earlier.id, appointment.id), resource=resource)
