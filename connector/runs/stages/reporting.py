"""Ending a run: its report, the report's files, and the alarm."""

import logging
import os
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter

from connector.config import Config
from connector.report.build import build_report, restate
from connector.report.html import render
from connector.report.model import Attention, Call, Outcome, Report, RunInfo
from connector.runs.context import Run
from connector.runs.stages import webhook
from connector.runs.stages.planning import schedule_of
from connector.runs.store.database import StoreError, now
from engine.model import Calendar, Change, Schedule

log = logging.getLogger(__name__)

Format = Literal["html", "json"]
FORMATS: tuple[Format, ...] = ("html", "json")

_CHANGES = TypeAdapter(tuple[Change, ...])
_LONG_LISTS = {"changes", "late", "occupancy", "appointments", "skipped", "violations"}
# With these, the report shows the plan. With any other, it shows what was written.
_PLAN_ONLY = ("dry-run", "awaiting-approval", "blocked")


def report_path(config: Config, run_id: str, form: Format = "html") -> Path:
    return config.store.reports / f"{run_id}.{form}"


def conclude(run: Run, outcome: Outcome, error: str | None = None, *, alarm: bool = True) -> Report:
    """Make and store the report. If the store fails, the report says so, and the next run recovers."""
    report = _build(run, outcome, error)
    texts = _texts(run, report)
    try:
        for form in FORMATS:
            save_privately(report_path(run.config, run.id, form), texts[form])
    except OSError as trouble:
        message = f"The report's files could not be saved in {run.config.store.reports}: {trouble.strerror}."
        report = restate(report, report.run, [Attention(kind="write", message=message)])
        texts = _texts(run, report)
    try:
        run.store.runs.finish(report, texts)
        # A run that could not read has not passed on whom to phone.
        for run_id in run.settled_runs if run.snapshot else ():
            run.store.journal.close(run_id)
    except StoreError as trouble:
        failed = report.run.replace(
            outcome="incomplete" if run.landed else "failed", error=error or str(trouble)
        )
        report = restate(report, failed)
    log.info("Run %s (%s): %s", run.id, run.request.kind, report.headline)
    if alarm and report.verdict in ("failed", "blocked"):
        webhook.notify(run.config.jobs, report)
    return report


def _build(run: Run, outcome: Outcome, error: str | None) -> Report:
    clinic = run.config.clinic
    if run.landed or run.unwritten:
        whole = outcome in ("written", "unchanged") and not run.unwritten
        outcome = "written" if whole else "incomplete"
    info = RunInfo(
        id=run.id,
        kind=run.request.kind,
        outcome=outcome,
        started=run.record.started or run.record.created,
        finished=now(),
        written=len(run.landed),
        error=error,
        notes=tuple(run.notes),
        seconds=run.seconds,
    )
    attention = [*run.attention, *run.unwritten.values()]
    if run.earlier_report and outcome in ("rejected", "stale"):
        return _with_inherited_calls(run, restate(run.earlier_report.replace(calls=()), info, attention))
    stands = run.plan and outcome in (*_PLAN_ONLY, "written", "unchanged", "incomplete")
    report = build_report(
        info,
        clinic,
        run.snapshot.today if run.snapshot else clinic.calendar.local(run.request.moment(clinic)).date(),
        snapshot=run.snapshot,
        schedule=_shown(run, outcome) if stands else None,
        validation=run.validation,
        attention=attention,
        beam_day=run.plan.beam_day if run.plan and stands else None,
    )
    return _with_inherited_calls(run, report)


def _shown(run: Run, outcome: Outcome) -> Schedule:
    planned = run.plan.schedule if run.plan else Schedule()
    if outcome in _PLAN_ONLY:
        return planned
    return planned.replace(appointments=schedule_of(run.landed.values()).appointments)


def _with_inherited_calls(run: Run, report: Report) -> Report:
    if not run.inherited_calls:
        return report
    if report.run.outcome in ("written", "incomplete", "unchanged"):
        by_patient = {call.patient: call.changes for call in run.inherited_calls}
        for call in report.calls:
            by_patient[call.patient] = by_patient.get(call.patient, ()) + call.changes
        calls = tuple(Call(patient=patient, changes=changes) for patient, changes in by_patient.items())
        return restate(report.replace(calls=calls), report.run)
    # The calls of this report are only planned, so those that are due must stand apart from them.
    calendar = run.config.clinic.calendar
    return restate(report, report.run, [_call_as_attention(call, calendar) for call in run.inherited_calls])


def _call_as_attention(call: Call, calendar: Calendar) -> Attention:
    times = ", ".join(
        f"{change.action} {calendar.local(change.after.start):%Y-%m-%d %H:%M}" for change in call.changes
    )
    message = f"Phone the patient, whose times an interrupted run changed: {times}."
    return Attention(kind="write", message=message, patient=call.patient, course=call.changes[0].after.course)


def _texts(run: Run, report: Report) -> dict[str, str]:
    """Every rendering is made once, here, so that serving one costs nothing."""
    named = {item.course for item in report.attention}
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
    if run.plan and (run.plan.beam_day or report.run.outcome == "awaiting-approval"):
        texts["plan"] = run.plan.model_dump_json()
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
