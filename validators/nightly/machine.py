"""Rules for each machine, piece of equipment and person."""

from bisect import bisect_left
from collections import defaultdict
from functools import cache
from itertools import accumulate
from math import ceil
from operator import attrgetter

from engine.model import Appointment
from validators.nightly.view import View, clashes
from validators.rule import Breach, Cases


def downtime(view: View) -> Cases:
    """Nothing is booked on a machine while it is down or out of service. That holds for a course's past
    fractions too until they are marked done, since they may not have been given."""
    staff = {person.id for person in view.clinic.staff}
    past = "fell in downtime: mark it fulfilled, or cancel it to have it made up"
    down = cache(lambda resource: sorted(view.downtime_of(resource), key=attrgetter("start")))
    starts = cache(lambda resource: [span.start for span in down(resource)])
    latest_ends = cache(lambda resource: list(accumulate((span.end for span in down(resource)), max)))
    for appointment in view.not_yet_given:
        for resource in appointment.resources:
            if appointment.kind == "other" and (appointment.is_block or resource in staff):
                continue  # A person's other work has nothing to do with a course.
            begun = bisect_left(starts(resource), appointment.end)
            if begun and latest_ends(resource)[begun - 1] > appointment.start:
                problem = past if appointment.start < view.after.now else "falls in downtime"
                yield view.breach(appointment, problem, resource)
            else:
                yield None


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
            clashing = running and [other for other in running if not _are_nested_blocks(other, appointment)]
            if resource in staff and appointment.fixed:
                clashing = [earlier for earlier in clashing if not earlier.fixed]
            if not clashing:
                yield None
            for earlier in clashing:
                times = f"{view.when(earlier.start)} and {view.when(appointment.start)}"
                message = f"{resource}: the appointments of {times} overlap."
                yield Breach(message, (earlier.id, appointment.id), resource=resource)
