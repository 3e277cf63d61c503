"""The persistent queue, and what becomes of runs that never finish by themselves."""

from contextlib import AbstractContextManager

from connector.config import Config
from connector.report.model import Outcome, Report
from connector.runs.errors import ConflictError
from connector.runs.reporting.build import make_report
from connector.runs.reporting.log import RunLog
from connector.runs.reporting.publish import publish
from connector.runs.request import RunRequest
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.locks import Lock

_DIED = "The run's process ended before the run did."
_DIED_WRITING = f"{_DIED} The next run that writes leaves each course whole, or as it was."


def sign_of_life(store: RunStore, run_id: str, wait: float = 0) -> AbstractContextManager[Lock | None]:
    """Whoever works on a run holds this lock, so a running run whose lock is free has died."""
    return store.database.lock(f"run-{run_id}", wait=wait, once=True)


def submit(
    config: Config, store: RunStore, request: RunRequest, *, actor: str, key: str | None = None
) -> tuple[RunRecord, bool]:
    """Queue a run, and say whether it is new: the same actor and key give the same run again."""
    request.check(config.clinic)
    if request.ends_hours:
        store.hours.get(request.ends_hours)
    if request.changes_breakdown and not store.runs.with_key(request, actor, key):
        store.breakdowns.get(request.changes_breakdown, request.moment(config.clinic))
    record, created = store.runs.add(request, actor=actor, key=key, retry=True)
    if created:
        store.audit.record(actor, "run", record.id, request.title)
    return record, created


def cancel(config: Config, store: RunStore, run_id: str, *, actor: str) -> RunRecord:
    """A queued run ends at once, and a running one within moments. One that has begun to write goes on."""
    if not store.runs.request_cancel(run_id):
        record = store.runs.get(run_id)
        if record.outcome == "cancelled":
            return record
        if record.outcome == "awaiting-approval":
            raise ConflictError(
                f"run {run_id} has finished, and its plan waits for approval: reject it instead"
            )
        state = "has finished" if record.status == "finished" else "has begun to write"
        raise ConflictError(f"run {run_id} {state}, so it cannot be cancelled: undo takes back what it wrote")
    store.audit.record(actor, "cancel", run_id)
    with sign_of_life(store, run_id) as free:
        if free and store.runs.claim(run_id):
            give_up(config, store, run_id, "cancelled")
    return store.runs.get(run_id)


def give_up(
    config: Config,
    store: RunStore,
    run_id: str,
    outcome: Outcome,
    error: str | None = None,
    log: RunLog | None = None,
) -> Report:
    """End a run on behalf of a process that will not. The caller holds its sign of life."""
    record, request, log = store.runs.get(run_id), store.documents.request(run_id), log or RunLog()
    return publish(config, store, make_report(config.clinic, record, request, log, outcome, error), log)


def reap(config: Config, store: RunStore) -> None:
    """Fail each run whose process has died. One that came from the queue is queued once more."""
    for running in store.runs.having(status="running"):
        with sign_of_life(store, running.id) as free:
            if not free or (record := store.runs.get(running.id)).status != "running":
                continue
            if record.cancel_requested:
                give_up(config, store, record.id, "cancelled")
                continue
            error = _DIED_WRITING if record.writing else _DIED
            if record.retry:
                request = store.documents.request(record.id)
                again, _ = store.runs.add(request, actor=record.actor, key=f"after {record.id}")
                error += f" Run {again.id} takes its place."
            give_up(config, store, record.id, "failed", error)
