"""Rules for each machine, piece of equipment and person."""

from collections import defaultdict
from functools import cache
from math import ceil

from engine.model import Appointment
from validators.nightly.view import View, clashes, overlap
from validators.rule import Breach, Cases


def _is_own_affair(view: View, resource: str, appointment: Appointment) -> bool:
    """A person's work that has nothing to do with a course."""
    return appointment.kind == "other" and any(person.id == resource for person in view.clinic.staff)


def downtime(view: View) -> Cases:
    """Nothing is booked on a machine while it is down or out of service. That holds for a course's past
    fractions too until they are marked done, since they may not have been given."""
    down, past = (
        cache(view.downtime_of),
        "fell in downtime: mark it fulfilled, or cancel it to have it made up",
    )
    for appointment in (a for a in view.not_yet_given if not a.is_block):
        problem = past if appointment.start < view.after.now else "falls in downtime"
        for resource in (r for r in appointment.resources if not _is_own_affair(view, r, appointment)):
            is_down = any(overlap(appointment, span) for span in down(resource))
            yield view.breach(appointment, problem, resource) if is_down else None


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
                beyond = ceil(booked - linac.capacity_minutes)
                yield Breach(message, placed, resource=linac.id).bent(day, day, beyond, machine=linac.id)


def _are_nested_blocks(one: Appointment, other: Appointment) -> bool:
    short, long = sorted((one, other), key=lambda appointment: appointment.minutes)
    inside = long.start <= short.start and short.end <= long.end and short.minutes < long.minutes
    return inside and one.is_block and other.is_block


def machine_overlap(view: View) -> Cases:
    """A machine has one appointment at a time. A block without a patient may cover a shorter one."""
    staff = {person.id for person in view.clinic.staff}
    for resource, diary in view.by_resource.items():
        for appointment, running in clashes(diary):
            clashing = [earlier for earlier in running if not _are_nested_blocks(earlier, appointment)]
            if resource in staff and appointment.fixed:
                clashing = [earlier for earlier in clashing if not earlier.fixed]
            if not clashing:
                yield None
            for earlier in clashing:
                times = f"{view.when(earlier.start)} and {view.when(appointment.start)}"
                message = f"{resource}: the appointments of {times} overlap."
                yield Breach(message, (earlier.id, appointment.id), resource=resource)
