"""How full each machine is on each day."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta

from connector.report.model import Load
from engine.model import Downtime, Snapshot
from engine.model.calendar import stretches


def _available(snapshot: Snapshot, day: date, hours: list[tuple[int, int]], down: Iterable[Downtime]) -> int:
    """The open minutes that no downtime covers."""
    total = timedelta()
    for opens, closes in hours:
        free_from, end = (snapshot.clinic.calendar.at(day, minute) for minute in (opens, closes))
        for span in down:
            if span.start < end and span.end > free_from:
                total += max(span.start - free_from, timedelta())
                free_from = span.end
        total += max(end - free_from, timedelta())
    return total // timedelta(minutes=1)


def loads(snapshot: Snapshot) -> Iterator[Load]:
    """Each machine on each working day that is not over, up to the last appointment."""
    clinic, calendar = snapshot.clinic, snapshot.clinic.calendar
    booked: dict[tuple[str, date], float] = defaultdict(float)
    machines = set(clinic.machines)
    for appointment in snapshot.appointments:
        if appointment.is_live and appointment.resource in machines:
            booked[appointment.resource, calendar.local(appointment.start).date()] += appointment.minutes
    last = max((day for _, day in booked), default=snapshot.today)
    closing = max(
        (end for m in machines for _, end in stretches(clinic.hours_of(m), snapshot.today)), default=0
    )
    is_over = snapshot.now >= calendar.at(snapshot.today, closing)
    days = calendar.working_days(snapshot.today + timedelta(is_over), last + timedelta(1))
    for machine in clinic.machines:
        linac = clinic.linac.get(machine)
        stops = {machine} if linac or not clinic.ion else {machine, clinic.ion.beam}
        down = sorted((d for d in snapshot.all_downtime if d.machine in stops), key=lambda span: span.start)
        for day in days:
            if hours := stretches(clinic.hours_of(machine), day):
                available = _available(snapshot, day, hours, down)
                yield Load(
                    machine=machine,
                    day=day,
                    opens=hours[0][0],
                    closes=hours[-1][1],
                    available_minutes=min(available, (linac and linac.capacity_minutes) or available),
                    booked_minutes=round(booked.get((machine, day), 0)),
                )
