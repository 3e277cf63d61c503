"""Where a report goes: its files, the run store, and the alarm."""

import logging
import os
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter

from connector.config import Config
from connector.report.build import restate
from connector.report.choices import orders_in
from connector.report.html import render
from connector.report.model import Attention, Call, Report
from connector.runs.reporting import webhook
from connector.runs.reporting.log import RunLog
from connector.runs.reporting.tasks import update_tasks
from connector.runs.stages.choices import ORDERS
from connector.runs.stages.plan import Proposal, schedule_of
from connector.runs.stages.recover import Settled
from connector.runs.store import RunStore
from connector.runs.store.database import StoreError
from engine.model import Change, Snapshot

logger = logging.getLogger(__name__)

Format = Literal["html", "json"]
FORMATS: tuple[Format, ...] = ("html", "json")

_CHANGES = TypeAdapter(tuple[Change, ...])
_LONG_LISTS = {"changes", "late", "occupancy", "appointments", "skipped", "violations"}


def report_path(config: Config, run_id: str, form: Format = "html") -> Path:
    return config.store.reports / f"{run_id}.{form}"


def publish(config: Config, store: RunStore, report: Report, log: RunLog, *, alarm: bool = True) -> Report:
    """If the store fails, the report says so, and the next run recovers."""
    texts = _texts(report, log)
    try:
        for form in FORMATS:
            save_privately(report_path(config, report.run.id, form), texts[form])
    except OSError as trouble:
        message = f"The report's files could not be saved in {config.store.reports}: {trouble.strerror}."
        report = restate(report, report.run, [Attention(kind="write", message=message)])
        texts = _texts(report, log)
    try:
        with store.tasks.in_turn():
            _pass_on_tasks(store, report, log)
            store.runs.finish(report, texts)
        # A run that could not read has not passed on whom to phone.
        for settled in log.all(Settled) if log.last(Snapshot) else ():
            store.journal.close(settled.run)
    except StoreError as trouble:
        outcome = "incomplete" if report.run.written else "failed"
        report = restate(report, report.run.replace(outcome=outcome, error=report.run.error or str(trouble)))
    logger.info("Run %s (%s): %s", report.run.id, report.run.kind, report.headline)
    if alarm and report.verdict in ("failed", "blocked"):
        webhook.notify(config.jobs, report)
    return report


def _pass_on_tasks(store: RunStore, report: Report, log: RunLog) -> None:
    if (snapshot := log.last(Snapshot)) is None or store.runs.get(report.run.id).dry_run:
        return
    after, run = snapshot.apply(schedule_of(landed := log.landed())), report.run
    # Whoever books an offer has just agreed its times with the patient.
    written = [*(c for settled in log.all(Settled) for c in settled.untold), *(landed * (run.kind != "book"))]
    calls = report.calls if run.is_on_server else log.all(Call)
    update_tasks(store, after, report, calls=calls, written=None if run.kind == "validate" else written)


def _texts(report: Report, log: RunLog) -> dict[str, str]:
    """Every rendering is made once, here, so that serving one costs nothing."""
    named = {item.course for item in report.attention} | orders_in(report.attention)
    named |= {change.after.course for call in report.calls for change in call.changes}
    people = {item.patient for item in report.attention} | {call.patient for call in report.calls}
    brief = report.model_copy(
        update={
            "courses": tuple(course for course in report.courses if course.id in named),
            "patients": tuple(person for person in report.patients if person.id in people),
        }
    )
    texts = {
        "html": render(report),
        "json": report.model_dump_json(),
        "brief": brief.model_dump_json(exclude=_LONG_LISTS),
        "changes": _CHANGES.dump_json(report.changes).decode(),
    }
    unplanned = [item for item in report.attention if item.is_unplanned and item.options]
    # A run that is taken up again keeps the orders as it first read them.
    if unplanned and (snapshot := log.last(Snapshot)) and not log.last(Report):
        concerned = orders_in(unplanned) | {item.course for item in unplanned}
        texts["orders"] = ORDERS.dump_json(tuple(c for c in snapshot.courses if c.id in concerned)).decode()
    if (plan := log.last(Proposal)) and (plan.beam_day or report.run.outcome == "awaiting-approval"):
        texts["plan"] = plan.model_dump_json()
    return texts


def save_privately(path: Path, text: str) -> None:
    """Whole or not at all, and closed to other users of the machine, as it holds patient data."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.part")
    try:
        with open(
            draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o640)
        ) as file:
            file.write(text)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
