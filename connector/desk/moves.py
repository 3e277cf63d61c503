"""The times of one day to which an appointment can be moved."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from connector.config import Config
from connector.desk.seen import unpacked
from connector.runs.errors import BadEntryError
from connector.runs.stages.entries.moving import moved, objections
from connector.runs.stages.entries.names import appointment_named
from engine.booking.course_rules import allowed_linacs
from engine.model import Appointment, Course, Frozen, Instant, Snapshot, Span
from engine.model.calendar import DAY
from engine.model.opening import opening_of
from validators import Violation

_GRID = timedelta(minutes=5)
# A clerk wants a few times in each part of the day, and each costs a check by the validator.
_APART_ON_ITS_OWN, _APART_ELSEWHERE = timedelta(minutes=20), timedelta(minutes=60)
_MOST_TRIED = 70


class FreeTime(Frozen):
    start: Instant
    resource: str


class FreeTimes(Frozen):
    day: date
    times: tuple[FreeTime, ...]
    """Each has passed the validator. Other minutes may be free too."""
    in_the_way: Violation | None = None
    """If there are none, the rule that most free times would break."""


def free_times(config: Config, content: bytes, moment: datetime, name: str, day: date | None) -> FreeTimes:
    whole = unpacked(content).snapshot
    try:
        before, course = appointment_named(whole, name)
    except LookupError as error:
        raise BadEntryError(error.args[0]) from None
    day = day or config.clinic.calendar.local(before.start).date()
    snapshot, good, broken = _around(whole, course, day, moment), list[FreeTime](), list[Violation]()
    for resource in _resources(snapshot, course, before):
        apart = _APART_ON_ITS_OWN if resource == before.resource else _APART_ELSEWHERE
        length = (own := moved(snapshot, course, before, before.start, resource)).end - own.start
        for start in _starts(snapshot, before, resource, day, length, apart):
            if (start, resource) != (before.start, before.resource) and len(good + broken) < _MOST_TRIED:
                errors = objections(snapshot, moved(snapshot, course, before, start, resource))
                broken += errors[:1]
                good += [] if errors else [FreeTime(start=start, resource=resource)]
    often = Counter(error.rule for error in broken)
    in_the_way = None if good else max(broken, key=lambda error: often[error.rule], default=None)
    return FreeTimes(day=day, times=tuple(good), in_the_way=in_the_way)


def _around(snapshot: Snapshot, course: Course, day: date, moment: datetime) -> Snapshot:
    """Only the patient and that day can speak against a move."""
    first, last = (snapshot.clinic.calendar.at(edge) for edge in (day, day + DAY))
    return snapshot.replace(
        now=moment,
        appointments=tuple(
            a
            for a in snapshot.appointments
            if a.patient == course.patient or (a.start < last and a.end > first)
        ),
    )


def _resources(snapshot: Snapshot, course: Course, before: Appointment) -> list[str]:
    """Its own first, then those at the same site."""
    clinic, own = snapshot.clinic, before.resource or ""
    if own in clinic.linac:
        matched = next((group for group in clinic.beam_matched if own in group), ())
        site = clinic.linac[own].site
        usable = sorted(allowed_linacs(clinic, course).intersection(matched))
        others = sorted(usable, key=lambda name: clinic.linac[name].site != site)
    else:
        others = list(clinic.step[before.kind].pool) if before.kind in clinic.step else []
    return [name for name in dict.fromkeys([own, *others]) if name in clinic.resources]


def _starts(
    snapshot: Snapshot, before: Appointment, resource: str, day: date, length: timedelta, apart: timedelta
) -> Iterator[datetime]:
    taken: list[Span] = [down for down in snapshot.all_downtime if down.machine == resource]
    taken += (a for a in snapshot.appointments if a.is_live and resource in a.resources and a.id != before.id)
    midnight, soonest = snapshot.clinic.calendar.at(day), snapshot.now
    opening = opening_of(snapshot.clinic, resource, snapshot.special_hours)
    for opens, closes in opening.intervals(day, "make-up", "on-call"):
        start = max(opens, midnight - (midnight - soonest) // _GRID * _GRID)
        while start + length <= closes:
            if ends := [a.end for a in taken if a.start < start + length and start < a.end]:
                start = max(ends)
            else:
                yield start
                start += apart
