"""Copies of a snapshot in which some courses have looser rules, and the plans that these allow."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from typing import Literal

from engine.booking.course_rules import allowed_linacs, earliest_day, horizon_of
from engine.booking.options import Options
from engine.booking.policy.notification import announce
from engine.booking.policy.repair import mend
from engine.chains import last_day
from engine.model import (
    WEEKDAYS,
    Clinic,
    Course,
    Effort,
    Hours,
    Protocol,
    Schedule,
    Snapshot,
    SpecialHours,
    Waiver,
)
from engine.model.calendar import DAY, minute_of
from engine.overall_time import planned_end
from engine.pathway.chemotherapy import START, TIMING
from engine.pathway.fit import fixed_steps

Leeway = Mapping[str, int]
"""By rule: how far it may be broken, in the unit of its waivers."""
ANY = 120
"""As much leeway as any course could use."""
Chain = tuple[Course, ...]
"""A course, and those that go along with it: its boosts, and the courses of its visits."""

_EVENING_MINUTES, _LAST_MINUTE, _LONGEST = 120, 24 * 60 - 1, 400
_SPARE_DAYS = 28


@dataclass(frozen=True)
class Opened:
    """What the clinic gives beyond its rules, to all the courses of one search."""

    hours: Literal["", "closed-days", "evenings"] = ""
    kind: Literal["make-up", "extra"] = "make-up"
    """Make-up hours cost something, and so are used least. They cannot hold a first fraction."""
    capacity: bool = False
    start_order: bool = False


def has_cap(course: Course, protocol: Protocol) -> bool:
    caps = course.max_days, course.max_extra_days, protocol.max_days, protocol.max_extra_days
    return any(cap is not None for cap in caps)


def _looser_protocol(protocol: Protocol, name: str, leeway: Leeway) -> Protocol:
    fields: dict[str, object] = {
        "id": name,
        "max_gap_days": protocol.max_gap_days + leeway.get("longest-gap", 0),
        "min_per_week": max(protocol.min_per_week - leeway.get("fractions-per-week", 0), 0),
        "max_boost_gap_days": protocol.max_boost_gap_days + leeway.get("boost-interval", 0),
    }
    dropped: dict[str, dict[str, object]] = {
        "start-weekday": {"start_weekdays": WEEKDAYS},
        "cadence": {"weekdays": WEEKDAYS, "cadence": protocol.cadence.replace("fixed-weekdays", "daily")},
        "protocol-hours": {"hours": ()},
        "preferred-per-week": {"preferred_per_week": None},
        "fractions-per-day": {"max_per_day": 2},
    }
    for rule in dropped:
        fields |= dropped[rule] if leeway.get(rule) else {}
    return protocol.model_copy(update=fields)


def _looser_course(course: Course, protocol: Protocol, name: str, leeway: Leeway, opened: Opened) -> Course:
    longer, length = leeway.get("overall-time", 0), course.max_days or protocol.max_days
    extra = protocol.max_extra_days if course.max_extra_days is None else course.max_extra_days
    if opened.hours and opened.kind == "make-up" and not has_cap(course, protocol):
        length = _LONGEST  # A cap that never binds lets it into the make-up hours.
    fields = {
        "protocol": name,
        "max_days": length and length + longer,
        "max_extra_days": None if extra is None else extra + longer,
        "latest_start": course.latest_start and course.latest_start + leeway.get("latest-start", 0) * DAY,
        "same_visit_as": None if leeway.get("same-visit") else course.same_visit_as,
    }
    return course.model_copy(update=fields)


def _more_hours(snapshot: Snapshot, opened: Opened) -> tuple[SpecialHours, ...]:
    clinic, found = snapshot.clinic, []
    week = {day for hours in clinic.calendar.hours for day in hours.days}
    for linac in clinic.linac if opened.hours else ():
        usual = clinic.hours_of(linac)
        opens, closes = min(hours.start for hours in usual), max(hours.end for hours in usual)
        if opened.hours == "evenings":
            end = time(*divmod(min(minute_of(closes) + _EVENING_MINUTES, _LAST_MINUTE), 60))
            start, days = min(hours.end for hours in usual), tuple(day for day in WEEKDAYS if day in week)
        else:
            start, end, days = opens, closes, tuple(day for day in WEEKDAYS if day not in week)
        if start < end and days:
            hours = Hours(start=start, end=end, days=days)
            found.append(SpecialHours(kind=opened.kind, hours=(hours,), machines=(linac,)))
    return tuple(found)


def _looser_clinic(clinic: Clinic, protocols: Sequence[Protocol], opened: Opened) -> Clinic:
    linacs = tuple(m.replace(capacity_minutes=None) for m in clinic.linacs) if opened.capacity else None
    ways = dict.fromkeys((*clinic.booking.make_up, *(["make-up-hours"] if opened.hours else [])))
    in_order = clinic.booking.start_order and not opened.start_order
    fields = {
        "protocols": (*clinic.protocols, *protocols),
        "linacs": linacs or clinic.linacs,
        "booking": clinic.booking.replace(make_up=tuple(ways), start_order=in_order),
    }
    return clinic.replace(**fields)


def _as_waivers(snapshot: Snapshot, course: Course, leeway: Leeway) -> Iterator[Waiver]:
    """The leeway on the pathway's rules. A step that can move gets none, since it need not grow old."""
    about: list[tuple[str, str | None]] = [(START, None), (TIMING, None)] if course.chemotherapy else []
    about += [("step-lag", step.id) for step in fixed_steps(snapshot, course)]
    days = {"first": snapshot.today, "last": horizon_of(snapshot)}
    for rule, step in about:
        if amount := leeway.get(rule):
            yield Waiver(rule=rule, course=course.id, machine=step, amount=amount, **days)


def loosened(snapshot: Snapshot, asked: Mapping[Chain, Leeway], opened: Opened) -> Snapshot:
    """Each course of these chains gets a protocol of its own."""
    courses, patients, protocols = dict(snapshot.course), dict(snapshot.patient), []
    waivers = list(snapshot.waivers)
    for chain, leeway in asked.items():
        for course in chain if leeway or opened.hours else ():
            protocol, name = snapshot.clinic.protocol[course.protocol], f"{course.protocol} for {course.id}"
            protocols.append(_looser_protocol(protocol, name, leeway))
            courses[course.id] = _looser_course(course, protocol, name, leeway, opened)
            waivers += _as_waivers(snapshot, course, leeway)
            if leeway.get("patient-availability") and (patient := patients.get(course.patient)):
                patients[patient.id] = patient.replace(available=())
    return snapshot.replace(
        clinic=_looser_clinic(snapshot.clinic, protocols, opened),
        courses=tuple(courses.values()),
        patients=tuple(patients.values()),
        waivers=tuple(waivers),
        special_hours=snapshot.special_hours + _more_hours(snapshot, opened),
    )


def narrowed(snapshot: Snapshot, chains: Sequence[Chain]) -> Snapshot:
    """Only what bears on these chains, up to some weeks after they could end. Searches in it are quicker."""
    clinic, courses = snapshot.clinic, [course for chain in chains for course in chain]
    days = (max(_soonest_end(snapshot, chain) for chain in chains) - snapshot.today).days + _SPARE_DAYS
    days += max((step.most_days or 0 for c in courses for step in clinic.steps_of(c, "after")), default=0)
    booking = clinic.booking.replace(horizon_days=min(days, clinic.booking.horizon_days))
    near = snapshot.replace(clinic=clinic.replace(booking=booking))
    if booking.start_order:
        return near
    patients = {course.patient for course in courses}
    used = {name for course in courses for name in allowed_linacs(clinic, course)} | clinic.shared.keys()
    midnight = clinic.calendar.at(snapshot.today)
    others = (a for a in near.appointments if a.patient not in patients)
    near = near.without({a.id for a in others if a.end <= midnight or used.isdisjoint(a.resources)})
    return near.replace(courses=tuple(course for course in near.courses if course.patient in patients))


def _soonest_end(snapshot: Snapshot, chain: Chain) -> date:
    end = snapshot.today
    for course in chain:
        start = max(end, earliest_day(snapshot, course))
        end = max(planned_end(snapshot.clinic, course, start), last_day(snapshot, course) or start)
    return end


def attempt(
    snapshot: Snapshot, asked: Mapping[Chain, Leeway], opened: Opened, effort: Effort
) -> dict[Chain, Schedule]:
    """The changes for each chain whose first course can be booked, all in one search."""
    names = [course.id for chain in asked for course in chain]
    schedule = mend(loosened(snapshot, asked, opened), names, effort, Options(explain=False))
    failed, marked = {entry.course for entry in schedule.unbooked}, announce(snapshot, schedule)
    changed = [change.after for change in snapshot.changes(marked)]
    return {
        chain: Schedule(
            appointments=tuple(a for a in changed if any(a.course == course.id for course in chain)),
            unbooked=tuple(u for u in schedule.unbooked if any(u.course == course.id for course in chain)),
        )
        for chain in asked
        if chain[0].id not in failed
    }
