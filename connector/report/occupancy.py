"""How full each machine is on each day."""

from collections.abc import Iterator

from connector.report.model import Load
from engine.model import Snapshot
from engine.model.calendar import DAY
from engine.model.opening import MachineDays


def loads(snapshot: Snapshot) -> Iterator[Load]:
    """Each machine on each working day that is not over, up to the last appointment."""
    machines, today = MachineDays(snapshot), snapshot.today
    last = max((day for _, day in machines.booked), default=today)
    is_over = all(end <= snapshot.now for own in machines.opening.values() for _, end in own.intervals(today))
    days = snapshot.clinic.calendar.working_days(today + is_over * DAY, last + DAY)
    for machine, opening in machines.opening.items():
        for day in days:
            if hours := opening.on(day):
                yield Load(
                    machine=machine,
                    day=day,
                    opens=hours[0][0],
                    closes=hours[-1][1],
                    available_minutes=int(machines.available_minutes(machine, day)),
                    booked_minutes=round(machines.booked.get((machine, day), 0)),
                )
