"""What `fractio check` looks at."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from tempfile import TemporaryFile
from typing import Literal

from pydantic import BaseModel

from connector.config import Config
from connector.errors import FractioError
from connector.fhir.check import check_connection
from connector.files.cells.text import collisions, listed, told_apart
from connector.report.verdict import counted
from connector.runs.store import RunStore
from connector.settings import Secret
from engine.model import Calendar, Clinic, Frozen, Protocol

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
    for note in (*config.notes, *_doubts(clinic)):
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
    if lacking := [p.id for p in clinic.protocols if p.later_minutes is None and p.ion is None]:
        yield f"orders must give their own lengths for these protocols, which have none: {listed(lacking)}"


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
