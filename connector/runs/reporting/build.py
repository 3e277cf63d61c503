"""From a run's log to its report."""

from connector.report.build import build_report, restate
from connector.report.model import Attention, Call, Outcome, Report, RunInfo
from connector.runs.reporting.log import RunLog
from connector.runs.request import RunRequest
from connector.runs.stages.plan import CARRIED_OUT, Proposal, schedule_of
from connector.runs.store import RunRecord
from connector.runs.store.database import now
from engine.model import Calendar, Clinic, Schedule, Snapshot
from validators import Validation

# With these, the report shows the plan.
_PLAN_ONLY = ("dry-run", "awaiting-approval", "blocked")


def make_report(
    clinic: Clinic,
    record: RunRecord,
    request: RunRequest,
    log: RunLog,
    outcome: Outcome,
    error: str | None = None,
) -> Report:
    landed, unwritten = log.landed(), log.unwritten()
    if landed or unwritten:
        outcome = "written" if outcome in ("written", "unchanged") and not unwritten else "incomplete"
    info = RunInfo(
        id=record.id,
        kind=request.kind,
        outcome=outcome,
        started=record.started or record.created,
        finished=now(),
        written=len(landed),
        error=error,
        notes=tuple(log.all(str)),
        seconds=log.seconds(),
    )
    attention, snapshot, plan = [*log.all(Attention), *unwritten], log.last(Snapshot), log.last(Proposal)
    if (waiting := log.last(Report)) and outcome in ("rejected", "stale"):
        report = restate(waiting.replace(calls=()), info, attention)
    else:
        shown: Schedule | None = None
        if plan and outcome in _PLAN_ONLY:
            shown = plan.schedule
        elif plan and outcome in CARRIED_OUT:
            shown = plan.schedule.replace(appointments=schedule_of(landed).appointments)
        report = build_report(
            info,
            clinic,
            snapshot.today if snapshot else clinic.calendar.local(request.moment(clinic)).date(),
            snapshot=snapshot,
            schedule=shown,
            validation=log.last(Validation),
            attention=attention,
            beam_day=plan.beam_day if plan and shown is not None else None,
        )
        if waiting:
            report = _with_options_of(waiting, report)
    return _with_inherited_calls(report, log.all(Call), clinic.calendar)


def _with_options_of(waiting: Report, report: Report) -> Report:
    """An option keeps the appointments that it was planned from, by which a later edit makes it stale."""
    planned = {item.course: item.options for item in waiting.attention if item.is_unplanned}
    items = (i.replace(options=planned.get(i.course, ())) if i.is_unplanned else i for i in report.attention)
    return report.replace(attention=tuple(items))


def _with_inherited_calls(report: Report, inherited: list[Call], calendar: Calendar) -> Report:
    if not inherited:
        return report
    if report.run.outcome in CARRIED_OUT:
        by_patient = {call.patient: call.changes for call in inherited}
        for call in report.calls:
            by_patient[call.patient] = by_patient.get(call.patient, ()) + call.changes
        calls = tuple(Call(patient=patient, changes=changes) for patient, changes in by_patient.items())
        return restate(report.replace(calls=calls), report.run)
    # The calls of this report are only planned, so those that are due must stand apart from them.
    return restate(report, report.run, [_call_as_attention(call, calendar) for call in inherited])


def _call_as_attention(call: Call, calendar: Calendar) -> Attention:
    times = ", ".join(
        f"{change.action} {calendar.local(change.after.start):%Y-%m-%d %H:%M}" for change in call.changes
    )
    message = f"Phone the patient, whose times an interrupted run changed: {times}."
    return Attention(kind="write", message=message, patient=call.patient, course=call.changes[0].after.course)
