"""How full each machine is on each day."""

from collections.abc import Iterator
from datetime import date
from typing import Literal

from connector.report.model import Load
from engine.model import Snapshot
from engine.model.calendar import DAY
from engine.model.opening import MachineDays

_Kinds = tuple[Literal["make-up", "on-call"], ...]


def loads(snapshot: Snapshot) -> Iterator[Load]:
    """Each machine on each open day that is not over, up to the last appointment."""
    machines, today = MachineDays(snapshot), snapshot.today
    last = max((day for _, day in machines.booked), default=today)
    days = [today + n * DAY for n in range((last - today).days + 1)]
    kinds = _special_in_use(machines)
    is_over = all(
        end <= snapshot.now
        for machine, own in machines.opening.items()
        for _, end in own.intervals(today, *kinds.get((machine, today), ()))
    )
    for machine, opening in machines.opening.items():
        for day in days[is_over:]:
            also = kinds.get((machine, day), ())
            if hours := opening.on(day, *also):
                yield Load(
                    machine=machine,
                    day=day,
                    opens=hours[0][0],
                    closes=hours[-1][1],
                    available_minutes=int(_available(machines, machine, day, also)),
                    booked_minutes=round(machines.booked.get((machine, day), 0)),
                )


def _available(machines: MachineDays, machine: str, day: date, also: _Kinds) -> float:
    """The few further minutes are simply counted, as downtime may overlap itself."""
    usual, opening = machines.available_minutes(machine, day), machines.opening[machine]
    if not also:
        return usual
    with_them, without = (
        {minute for start, end in hours for minute in range(start, end)}
        for hours in (opening.on(day, *also), opening.on(day))
    )
    moments = (opening.calendar.at(day, minute) for minute in with_them - without)
    return usual + sum(all(not d.start <= at < d.end for d in machines.downtime[machine]) for at in moments)


def _special_in_use(machines: MachineDays) -> dict[tuple[str, date], _Kinds]:
    """Make-up and on-call hours count as open only on the days on which somebody is booked in them."""
    used: dict[tuple[str, date], _Kinds] = {}
    for a in machines.snapshot.appointments if machines.snapshot.all_special_hours else ():
        if a.is_live and a.resource in machines.opening:
            opening, day = machines.opening[a.resource], machines.day_of(a)
            for also in ((), ("make-up",), ("on-call",)):
                if any(start <= a.start and a.end <= end for start, end in opening.intervals(day, *also)):
                    used[a.resource, day] = (*used.get((a.resource, day), ()), *also)
                    break
    return used
