"""Finds the coming appointments that cannot take place: the linac or the patient is not there for them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

from engine.booking.policy.hours import around, can_come, closed_by, waiver_for
from engine.breach import is_waived
from engine.model import Appointment, Snapshot
from engine.model.opening import MachineDays
from engine.model.timing import is_movable, overlap

_CLOSED = {
    "holiday": "falls on a holiday",
    "opening-hours": "lies outside the hours of {}",
    "make-up-hours": "lies in hours that {} keeps for making up lost days",
    "on-call-hours": "lies in hours that {} keeps for emergencies",
}


class Hit(NamedTuple):
    rule: str
    reason: str


def find_hits(days: MachineDays) -> dict[str, Hit]:
    """By appointment id. Of two that clash, only the one that is easier to move is hit."""
    snapshot = days.snapshot
    by_machine, by_patient = diaries(snapshot)
    hits: dict[str, Hit] = {}
    for name, diary in by_patient.items():
        if (patient := snapshot.patient.get(name)) and (patient.away or patient.available):
            hit = Hit("patient-availability", "is at a time when the patient cannot come")
            barred = (a for a in diary if not can_come(days, patient, a))
            hits |= {
                a.id: hit for a in barred if not is_waived(snapshot.waivers, waiver_for(days, hit.rule, a))
            }
        for pair in clashing(diary):
            hit = Hit("patient-overlap", "clashes with another appointment of the patient")
            hits[_gives_way(snapshot, pair).id] = hit
    for linac in days.clinic.linac:
        for pair in clashing(by_machine[linac]):
            if not (loser := _gives_way(snapshot, pair)).fixed:
                hits[loser.id] = Hit("machine-overlap", f"clashes with another appointment on {linac}")
        hits |= _while_closed(days, linac, by_machine[linac])
    return hits


def diaries(snapshot: Snapshot) -> tuple[dict[str, list[Appointment]], dict[str, list[Appointment]]]:
    """The live appointments that are not over, in order of time: by machine, and by patient."""
    by_machine, by_patient, now = defaultdict(list), defaultdict(list), snapshot.now
    for appointment in snapshot.appointments:
        if appointment.end > now and appointment.is_live:
            for resource in appointment.resources:
                by_machine[resource].append(appointment)
            by_patient[appointment.patient or ""].append(appointment)
    by_patient.pop("", None)
    for diary in (*by_machine.values(), *by_patient.values()):
        diary.sort(key=attrgetter("start"))
    return by_machine, by_patient


def clashing(diary: list[Appointment]) -> Iterator[tuple[Appointment, Appointment]]:
    """The pairs that overlap in a diary that is in order of time."""
    busy_until: datetime | None = None
    for position, appointment in enumerate(diary):
        if busy_until is None or appointment.start >= busy_until:
            busy_until, first = appointment.end, position
            continue
        busy_until = max(busy_until, appointment.end)
        yield from ((other, appointment) for other in diary[first:position] if other.end > appointment.start)


def _gives_way(snapshot: Snapshot, pair: Iterable[Appointment]) -> Appointment:
    def ease(appointment: Appointment) -> tuple[bool, bool, bool, str]:
        """A step, or what the ion plan can move, gives way to a linac's that no plan may move."""
        course = snapshot.course.get(appointment.course or "")
        if course is None or course.status != "active":
            return False, False, appointment.status == "proposed", appointment.id
        ours = not course.is_particle and appointment.kind == "fraction"
        movable = appointment.kind != "other" and is_movable(appointment, snapshot)
        return movable, ours, appointment.status == "proposed", appointment.id

    return max(pair, key=ease)


def _while_closed(days: MachineDays, linac: str, diary: list[Appointment]) -> dict[str, Hit]:
    hits, stretch = {}, None
    for appointment in diary:
        if stretch and appointment.end <= stretch[1]:
            continue
        day = days.day_of(appointment)
        if stretch := around(appointment, days.usable(linac, day)):
            continue
        if any(overlap(appointment, down) for down in days.downtime[linac]):
            hits[appointment.id] = Hit("downtime", f"falls in downtime of {linac}")
        elif not appointment.fixed:  # Staff may well choose to treat out of hours.
            for rule in reversed(closed_by(days, linac, appointment)):
                if not is_waived(days.snapshot.waivers, waiver_for(days, rule, appointment, linac)):
                    hits[appointment.id] = Hit(rule, _CLOSED[rule].format(linac))
    return hits
