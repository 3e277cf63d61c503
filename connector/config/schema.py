"""clinic.toml as people write it. The reference in the docs is generated from these types."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Self

from pydantic import Field, model_validator

from connector.fhir.settings import FhirSettings
from connector.files.settings import ImportSettings
from connector.runs.settings import JobSettings, StoreSettings
from connector.settings import ConfigPath
from connector.web.settings import ServiceSettings
from engine.model import (
    WEEKDAYS,
    ApprovalSettings,
    BeamDaySettings,
    BookingSettings,
    Calendar,
    Chemotherapy,
    Downtime,
    Frozen,
    IonCentre,
    Linac,
    Need,
    Notification,
    Protocol,
    Reservation,
    SharedResource,
    Site,
    SpecialHours,
    Step,
    WaitingTarget,
)
from engine.model.base import Name


class DowntimeEntry(Frozen):
    """Planned downtime, in the clinic's local time."""

    machine: tuple[Name, ...] = Field(min_length=1)
    """A machine, the beam, a piece of equipment or a person, or a list of them."""
    days: tuple[date, ...] = ()
    """The dates on which it is down: all day, unless `start` or `end` gives a time of day."""
    start: datetime | date | time | None = None
    """Without `days`: the first day, or a date and time. With `days`: a time of day."""
    end: datetime | date | time | None = None
    """Without `days`: the last day, which counts in full, or a date and time. Default: the end of the day."""
    reason: str = ""
    """Shown in reports."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        edges = [edge for edge in (self.start, self.end) if edge is not None]
        if self.days and not all(isinstance(edge, time) for edge in edges):
            raise ValueError('beside days, start and end are times of day, such as "13:00"')
        if not self.days and not isinstance(self.start, date):
            raise ValueError("say when: give days = [2030-01-31], or a start such as 2030-01-31 13:00:00")
        if any(not 1990 <= day.year < 2200 for day in (*self.days, *edges) if isinstance(day, date)):
            raise ValueError("a year is not from 1990 to 2199: correct the date")
        return self

    def resolved(self, calendar: Calendar) -> Iterator[Downtime]:
        for day in self.days or [self.start]:
            assert isinstance(day, date)
            day = day.date() if isinstance(day, datetime) else day
            start = _instant(self.start or day, day, calendar)
            last = self.end or day
            end = _instant(last + timedelta(days=1) if type(last) is date else last, day, calendar)
            yield from (Downtime(machine=m, start=start, end=end, reason=self.reason) for m in self.machine)


def _instant(edge: date | time, day: date, calendar: Calendar) -> datetime:
    if isinstance(edge, time):
        edge = datetime.combine(day, edge)
    if not isinstance(edge, datetime):
        return calendar.at(edge)
    return edge if edge.tzinfo else edge.replace(tzinfo=calendar.zone)


class SpecialHoursEntry(SpecialHours):
    days: tuple[date, ...] = ()
    """Single dates, in place of `first` and `last`."""

    @model_validator(mode="after")
    def _ever_hold(self) -> Self:
        if self.days and (self.first or self.last):
            raise ValueError("give either days, or first and last")
        if any(not 1990 <= day.year < 2200 for day in (*self.days, self.first, self.last) if day):
            raise ValueError("a year is not from 1990 to 2199: correct the date")
        weekdays = {day for stretch in self.hours for day in stretch.days}
        for entry in self.resolved():
            if entry.first and entry.last:
                days = (entry.first + timedelta(n) for n in range((entry.last - entry.first).days + 1))
                if weekdays.isdisjoint(WEEKDAYS[day.weekday()] for day in days):
                    raise ValueError(
                        f"the hours name no weekday from {entry.first:%a %Y-%m-%d} to "
                        f"{entry.last:%a %Y-%m-%d}: correct the dates, or leave the weekdays out"
                    )
        return self

    def resolved(self) -> list[SpecialHours]:
        plain = SpecialHours(**{name: getattr(self, name) for name in self.model_fields_set - {"days"}})
        return [plain.replace(first=day, last=day) for day in self.days] or [plain]


class ConfigFile(Frozen):
    name: Name
    """The clinic's name, as reports show it."""
    beam_matched: tuple[tuple[Name, ...], ...] = ()
    """Groups of linacs that can give each other's plans: completely at one site, partially across sites."""
    protocols_file: ConfigPath | None = None
    """A CSV file or workbook of protocols, read at every start as [import.protocols] describes."""
    calendar: Calendar
    """When the clinic treats. A working day has opening hours and is no holiday."""
    sites: tuple[Site, ...] = ()
    """The places where linacs stand."""
    linacs: tuple[Linac, ...] = ()
    """The linear accelerators."""
    equipment: tuple[SharedResource, ...] = ()
    """Scanners, rooms and accessories for steps and needs. Each is a FHIR Device."""
    staff: tuple[SharedResource, ...] = ()
    """The people for steps and needs. Each is a FHIR Practitioner."""
    downtime: tuple[DowntimeEntry, ...] = ()
    """Planned downtime, in local time."""
    special_hours: tuple[SpecialHoursEntry, ...] = ()
    """Hours that differ from the usual week: on some dates, to make up lost days, or on call."""
    waiting_targets: tuple[WaitingTarget, ...] = ()
    """Targets in calendar days, each with the share of courses that must meet it."""
    steps: tuple[Step, ...] = ()
    """The appointments that protocols may list besides the fractions, such as a planning CT."""
    needs: tuple[Need, ...] = ()
    """What fractions and steps may take besides, such as an anaesthetist."""
    chemotherapy: tuple[Chemotherapy, ...] = ()
    """The ways in which an order may be tied to infusions that others book."""
    approval: ApprovalSettings = ApprovalSettings()
    """When a start is fixed, for protocols whose plan must be approved."""
    protocols: tuple[Protocol, ...] = ()
    """How each kind of treatment is given. One with the id of a row in `protocols_file` overrules it."""
    booking: BookingSettings = BookingSettings()
    """How linac courses are booked."""
    reservation: Reservation = Reservation()
    """Capacity kept for urgent patients who have not arrived yet."""
    notification: Notification = Notification()
    """When a patient is told their times, after which the course is pinned."""
    ion: IonCentre | None = None
    """A particle centre: several rooms on one beam."""
    beam_day: BeamDaySettings = BeamDaySettings()
    """How an ion centre's day is planned."""
    fhir: FhirSettings
    """Where orders are read and appointments are written."""
    store: StoreSettings
    """Where runs and their reports are kept."""
    jobs: JobSettings
    """Timed jobs, approval and alerts."""
    service: ServiceSettings
    """The HTTP service."""
    imports: ImportSettings = Field(ImportSettings(), alias="import")
    """How table files are read."""


# Sections that may be left out, but whose default paths must still resolve against the config's folder.
CONNECTOR_SECTIONS = ("fhir", "store", "jobs", "service")
