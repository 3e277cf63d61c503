"""What its order and protocol allow a course: its linacs, and the days that it is measured by."""

from datetime import date, timedelta

from engine.chains import earliest_after, last_day, primary_of
from engine.model import WEEKDAYS, Calendar, Clinic, Course, Protocol, Snapshot
from engine.overall_time import rest_days


def is_active_on_linacs(course: Course) -> bool:
    return course.status == "active" and not course.is_particle


def allowed_linacs(clinic: Clinic, course: Course) -> frozenset[str]:
    protocol = clinic.protocol[course.protocol]
    linacs = frozenset(clinic.machines_with(course.modality)).intersection(clinic.linac)
    named = protocol.preferred_machines + protocol.allowed_machines
    return linacs.intersection(named or linacs, course.machines or linacs)


def horizon_of(snapshot: Snapshot) -> date:
    """The last day on which anything is booked."""
    return snapshot.today + timedelta(snapshot.clinic.booking.horizon_days)


def unused_days(calendar: Calendar, protocol: Protocol, before: date, after: date) -> int:
    """The treatment days between two fractions on which the cadence would have allowed one."""
    if (after - before).days <= (rest := rest_days(protocol)):
        return 0
    days = calendar.working_days(before + timedelta(rest), after)
    return sum(WEEKDAYS[day.weekday()] in protocol.weekdays for day in days)


def earliest_day(snapshot: Snapshot, course: Course) -> date:
    """The day from which waiting is counted. For a boost, it lies after the primary's end."""
    primary = primary_of(snapshot, course)
    return earliest_after(snapshot, course, last_day(snapshot, primary) if primary else None)


def target_day(snapshot: Snapshot, course: Course) -> date | None:
    """The day by which a course should start, if it has one."""
    days = snapshot.clinic.protocol[course.protocol].target_days
    if course.target or days is None:
        return course.target
    return snapshot.clinic.calendar.add_working_days(earliest_day(snapshot, course), days)
