"""What `fractio check` looks at."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from tempfile import TemporaryFile
from typing import Literal

from pydantic import BaseModel

from connector.cli.pathway_checks import impossible
from connector.config import Config
from connector.errors import FractioError
from connector.fhir.check import check_connection
from connector.fhir.mapping.lengths import usual_minutes
from connector.files.cells.text import collisions, listed, told_apart
from connector.runs.store import RunStore
from connector.settings import Secret
from engine.model import WEEKDAYS, Calendar, Clinic, Course, Frozen, Protocol
from engine.model.calendar import stretches
from engine.model.opening import opening_of
from engine.model.words import counted
from engine.overall_time import planned_end

Status = Literal["ok", "note", "failed"]


class Finding(Frozen):
    part: str
    status: Status
    message: str


def run_checks(config: Config) -> list[Finding]:
    parts = {"config": _config, "fhir": _fhir, "store": _store}
    return [
        Finding(part=part, status=status, message=text)
        for part in parts
        for status, text in parts[part](config)
    ]


def _config(config: Config) -> Iterator[tuple[Status, str]]:
    clinic = config.clinic
    machines = [counted(len(clinic.linacs), "linac")] if clinic.linacs else []
    machines += [counted(len(clinic.ion.rooms), "ion room")] if clinic.ion else []
    parts = ", ".join((*machines, counted(len(clinic.protocols), "protocol"), clinic.calendar.timezone))
    yield "ok", f"{clinic.name}: {parts}"
    yield "ok", _closed_days(clinic.calendar)
    for failure in (*map(str, config.problems), *_colliding_names(clinic), *_missing_secrets(config)):
        yield "failed", failure
    for note in (*config.notes, *_doubts(clinic), *_doubtful_hours(clinic)):
        yield "note", note


def _closed_days(calendar: Calendar) -> str:
    today = calendar.local(datetime.now(UTC)).date()
    closed = [day for n in range(366) if calendar.is_holiday(day := today + timedelta(days=n))]
    return f"closed days in the coming year: {listed((f'{day:%a %Y-%m-%d}' for day in closed), 366)}"


def _colliding_names(clinic: Clinic) -> Iterator[str]:
    for what, names in (
        ("protocols", clinic.protocol),
        ("machines", clinic.resources),
        ("sites", clinic.site),
    ):
        for group in collisions(names):
            yield f"the {what} {told_apart(group)}, so a table may mean either: rename one"


def _missing_secrets(settings: BaseModel, section: str = "") -> Iterator[str]:
    for key, value in settings:
        if isinstance(value, Secret):
            try:
                value.reveal()
            except FractioError as error:
                yield f"{section}{key}: {error}"
        elif isinstance(value, BaseModel):
            yield from _missing_secrets(value, f"{section}{key}.")


def _doubts(clinic: Clinic) -> Iterator[str]:
    """What is allowed, but probably not meant."""
    calendar = clinic.calendar
    if not clinic.protocols:
        yield "there is no protocol, so no order can be booked: add [[protocols]] or protocols_file"
    today = calendar.local(datetime.now(UTC)).date()
    if not calendar.country and not any(day >= today for day in calendar.holidays):
        yield "no holiday lies ahead, so none is kept free: set country or holidays under [calendar]"
    if warning := calendar.holiday_warning(today.year):
        yield warning
    open_days = {day for hours in calendar.hours for day in hours.days}
    for machine in clinic.machines:
        if extra := sorted({day for hours in clinic.hours_of(machine) for day in hours.days} - open_days):
            yield f"{machine} has hours on {listed(extra)}, when the clinic is closed: add to [calendar]"
    for protocol in clinic.protocols:
        if not _machines_for(protocol, clinic):
            yield f"protocol {protocol.id} allows no machine that gives {protocol.modality}s: add one"
        if open_days.isdisjoint(set(protocol.start_weekdays) & set(protocol.weekdays)):
            yield f"protocol {protocol.id} starts only on weekdays when the clinic is closed: add another"
        for doubt in (*_doubtful_rules(protocol, clinic, today), *impossible(protocol, clinic, today)):
            yield f"protocol {protocol.id} {doubt}"
    if lacking := [p.id for p in clinic.protocols if usual_minutes(p) is None and p.ion is None]:
        yield f"orders must give their own lengths for these protocols, which have none: {listed(lacking)}"


def _doubtful_rules(protocol: Protocol, clinic: Clinic, today: date) -> Iterator[str]:
    machines, week = _machines_for(protocol, clinic), [today + timedelta(n) for n in range(7)]
    untimed = sorted(machines - {entry.machine for entry in protocol.machine_minutes})
    if protocol.machine_minutes and untimed and not protocol.later_minutes:
        yield f"has no minutes for {listed(untimed)}, so its longest are taken there: set later_minutes"
    openings = [opening_of(clinic, machine) for machine in machines]
    hours = tuple(h for o in openings for h in (*o.hours, *(h for entry in o.special for h in entry.hours)))
    if protocol.hours and not any(
        start < closes and opens < end
        for day in week
        for start, end in stretches(protocol.hours, day)
        for opens, closes in stretches(hours, day)
    ):
        yield "has hours in which none of its machines is open: correct them"
    if not protocol.fractions:
        return
    if protocol.planned_break and protocol.planned_break.after_fractions >= protocol.fractions:
        yield "has its planned break after its last fraction: lower after_fractions"
    starts = [
        day for day in week if WEEKDAYS[day.weekday()] in {*protocol.start_weekdays} & {*protocol.weekdays}
    ]
    if protocol.max_days and starts:
        course = Course(
            id="-",
            patient="-",
            protocol=protocol.id,
            priority="C",
            ordered_on=today,
            fractions=protocol.fractions,
            first_minutes=1,
            later_minutes=1,
        )
        if (
            days := min((planned_end(clinic, course, day) - day).days + 1 for day in starts)
        ) > protocol.max_days:
            yield f"takes {days} days even when unbroken, but max_days is {protocol.max_days}: raise it"


def _doubtful_hours(clinic: Clinic) -> Iterator[str]:
    """Hours that replace the usual ones do so for the whole week."""
    usual = {day for hours in clinic.calendar.hours for day in hours.days}
    for entry in clinic.special_hours:
        first, last = entry.first, entry.last
        if entry.kind != "instead" or (first and first == last):
            continue
        span = range(min((last - first).days + 1, 7) if first and last else 7)
        covered = [WEEKDAYS[((first.weekday() if first else 0) + n) % 7] for n in span]
        named = {day for hours in entry.hours for day in hours.days}
        which = f"the special hours from {first or 'the start'}"
        if closed := [day for day in covered if day in usual - named]:
            yield f'{which} leave {listed(closed)} closed: add hours for those days, or set kind = "extra"'
        if opened := [day for day in covered if day in named - usual]:
            yield f'{which} also open {listed(opened)}: if that is not meant, start them with "mon-fri"'


def _machines_for(protocol: Protocol, clinic: Clinic) -> set[str]:
    named = protocol.preferred_machines + protocol.allowed_machines
    return set(clinic.machines_with(protocol.modality)).intersection(named or clinic.machines)


def _fhir(config: Config) -> Iterator[tuple[Status, str]]:
    try:
        for finding in check_connection(config.fhir, config.clinic):
            yield "ok" if finding.ok else "failed", finding.message
    except FractioError as error:
        yield "failed", str(error)


def _store(config: Config) -> Iterator[tuple[Status, str]]:
    settings = config.store
    try:
        with RunStore(settings) as store:
            runs = counted(store.runs.count(), "run")
        yield "ok", f"{settings.url or settings.path} holds {runs}"
    except FractioError as error:
        yield "failed", str(error)
    folder = next(
        place for place in (settings.reports, *settings.reports.absolute().parents) if place.exists()
    )
    try:
        TemporaryFile(dir=folder).close()
        yield "ok", f"reports go to {settings.reports}"
    except OSError as error:
        message = f"cannot write reports to {settings.reports}: {error.strerror}. Set reports under [store]"
        yield "failed", message
