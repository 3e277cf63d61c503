"""Iridium's real files through the product: the importer, then the nightly job, evening by evening."""

import json
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks import iridium
from connector.config import Config, load_config
from connector.errors import InputError
from connector.files.appointments import read_appointments
from connector.files.importer import import_tables
from connector.files.orders import read_orders
from connector.report.model import Report
from connector.runs.pipeline import run
from connector.runs.request import RunRequest
from engine.model import Effort
from engine.model.calendar import DAY


def write_config(folder: Path, url: str, out: Path) -> Config:
    """The run store and the reports go beside it, so that every command can be tried on the result."""
    out.mkdir(parents=True, exist_ok=True)
    path = out / "clinic.toml"
    path.write_text(f"{iridium.config_text(folder)}\n[fhir]\nurl = {json.dumps(url)}\n", encoding="utf-8")
    return load_config(path)


def nights(folder: Path, config: Config, until: date, method: str | None, effort: Effort) -> Iterator[Report]:
    """Each evening's orders reach the server only on that evening."""
    orders = read_orders(folder / iridium.ORDERS, config.clinic, config.imports, config.unusable_protocols)
    carried_over = read_appointments(folder / iridium.CARRIED_OVER, config.clinic, config.imports)
    first = min(course.ordered_on for course in orders.courses)
    if until < first:
        raise InputError(f"the first order is of {first}: give a later --until")
    for day in (first + n * DAY for n in range((until - first).days + 1)):
        appointments = carried_over if day == first else None
        imported = import_tables(config, orders=orders, appointments=appointments, since=day, until=day)
        if problems := (*config.problems, *imported.problems):
            raise InputError("\n".join(map(str, problems)))
        yield run(config, RunRequest(today=day, method=method, effort=effort), actor="benchmark")


HEADER = ("Evening", "Outcome", "Written", "Not booked", "Read (s)", "Plan + validate (s)", "Write (s)")


def row(report: Report) -> tuple[object, ...]:
    seconds = report.run.seconds
    stages = (("reading",), ("planning", "validating"), ("writing", "confirming"))
    return (
        report.today,
        report.run.outcome,
        report.run.written,
        sum(item.kind != "existing" for item in report.attention),
        *(f"{sum(seconds.get(stage, 0) for stage in group):.1f}" for group in stages),
    )
