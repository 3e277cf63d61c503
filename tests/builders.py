"""Tiny clinics for tests. Every builder takes overrides for any field."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from engine.model import Appointment, Calendar, Clinic, Course, Hours, Linac, Protocol, Site, Snapshot

ZONE = "Europe/Brussels"
FRIDAY = date(2025, 1, 3)
MONDAY = date(2025, 1, 6)


def at(day, clock="00:00"):
    """A local time. `day` is a date, or a number of calendar days from MONDAY."""
    day = MONDAY + timedelta(day) if isinstance(day, int) else day
    return datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=ZoneInfo(ZONE))


def calendar(**overrides):
    hours = (Hours(start="08:00", end="17:00"),)
    return Calendar(**{"timezone": ZONE, "hours": hours, "windows": ("08:00", "12:30"), **overrides})


def protocol(**overrides):
    return Protocol(**{"id": "standard", **overrides})


def clinic(**overrides):
    """L1 and L2 match completely, L3 matches them partially, and L4 matches none."""
    sites = {"L1": "north", "L2": "north", "L3": "south", "L4": "south"}
    fields = {
        "name": "Test clinic",
        "calendar": calendar(),
        "sites": (Site(id="north"), Site(id="south")),
        "linacs": tuple(Linac(id=name, site=site) for name, site in sites.items()),
        "beam_matched": (("L1", "L2", "L3"),),
        "protocols": (protocol(),),
    }
    return Clinic(**{**fields, **overrides})


def course(name="c1", **overrides):
    fields = {"id": name, "patient": f"p-{name}", "protocol": "standard", "priority": "B", "fractions": 3}
    return Course(**{**fields, "first_minutes": 24, "later_minutes": 12, "ordered_on": FRIDAY, **overrides})


def appointment(name, day, clock="09:00", minutes=12, **overrides):
    start = at(day, clock)
    fields = {"id": name, "start": start, "end": start + timedelta(minutes=minutes), "resource": "L1"}
    return Appointment(**{**fields, **overrides})


def fractions(of, days, clock="09:00", **overrides):
    """One fraction of the course `of` on each of `days`, with the ids c1-1, c1-2 and so on."""
    fields = {"course": of.id, "patient": of.patient, **overrides}
    return tuple(
        appointment(f"{of.id}-{n + 1}", day, clock, of.later_minutes if n else of.first_minutes, **fields)
        for n, day in enumerate(days)
    )


def snapshot(**overrides):
    """The test clinic on the evening of FRIDAY."""
    return Snapshot(**{"clinic": clinic(), "now": at(FRIDAY, "22:00"), **overrides})
