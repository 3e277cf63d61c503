"""Starting a run, and seeing that it ends with a report. What each kind of run does is in `kinds`."""

import logging
import traceback
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path

from connector.config import Config
from connector.errors import BusyError, FractioError, InputError
from connector.fhir.transport.connect import connect
from connector.fhir.transport.server import Server
from connector.report.model import Outcome, Report, RunKind
from connector.runs import kinds
from connector.runs.errors import BadEventError
from connector.runs.queue import give_up, reap, sign_of_life
from connector.runs.reporting.build import make_report
from connector.runs.reporting.log import RunLog, resumed_log
from connector.runs.reporting.publish import publish
from connector.runs.reporting.retention import purge
from connector.runs.request import RunRequest
from connector.runs.stages.choices import chosen
from connector.runs.stages.hours import change_hours
from connector.runs.stages.reverse import check_undoable
from connector.runs.steps import Cancelled, Progress, Steps
from connector.runs.store import RunRecord, RunStore, local_actor, using_store
from connector.runs.store.database import StoreError
from connector.runs.store.locks import Lock
from connector.runs.store.runs import new_run_id

logger = logging.getLogger(__name__)

_WORK: dict[RunKind, Callable[[Steps], Report]] = {
    "nightly": kinds.plan_and_write,
    "repair": kinds.plan_and_write,
    "beam-day": kinds.plan_and_write,
    "enter": kinds.enter,
    "validate": kinds.validate_bookings,
    "book": kinds.book_offer,
    "undo": kinds.undo_run,
    "accept": kinds.accept_option,
}


def run(
    config: Config,
    request: RunRequest | None = None,
    *,
    actor: str | None = None,
    key: str | None = None,
    wait: float = 0,
    progress: Progress | None = None,
    store: RunStore | None = None,
    server: Server | None = None,
) -> Report:
    """Do a run here and now, and store it. The default request is the nightly job.

    A failure comes back as a report. Only bad input raises (InputError), and so does another run that is
    still writing after `wait` seconds (BusyError). The same `actor` and `key` give the first run's report.
    """
    return logged_run(config, request or RunRequest(), RunLog(), actor, key, wait, progress, store, server)


def logged_run(
    config: Config,
    request: RunRequest,
    log: RunLog,
    actor: str | None,
    key: str | None = None,
    wait: float = 0,
    progress: Progress | None = None,
    store: RunStore | None = None,
    server: Server | None = None,
) -> Report:
    """`run`, for a caller who also wants what the run has read."""
    actor, run_id = actor or local_actor(), new_run_id()
    request.check(config.clinic)
    with using_store(config.store, store) as store, ExitStack() as locks:
        if earlier := store.runs.with_key(request, actor, key):
            return _report_of(store, earlier)
        if request.undoes:
            check_undoable(store, request.undoes)
        if request.option:
            chosen(store, request.option)
        if request.ends_hours:
            store.hours.get(request.ends_hours)
        if request.changes_breakdown:
            store.breakdowns.get(request.changes_breakdown, request.moment(config.clinic))
        writer = locks.enter_context(store.writer(wait)) if request.writes else None
        locks.enter_context(sign_of_life(store, run_id))
        record, created = store.runs.add(request, actor=actor, key=key, run_id=run_id, status="running")
        if not created:
            return _report_of(store, record)
        store.audit.record(actor, "run", run_id, request.title)
        return _start(config, store, record, request, writer, log, progress, server)


def _report_of(store: RunStore, record: RunRecord) -> Report:
    if record.status != "finished":
        raise BusyError(f"run {record.id} has this idempotency key and has not finished: ask again later")
    return store.documents.report(record.id)


def run_queued(config: Config, store: RunStore, run_id: str, *, wait: float = 0) -> None:
    """Do a run from the queue. It stays there if the clinic is still busy after `wait` seconds."""
    request = store.documents.request(run_id)
    with suppress(BusyError, InputError), ExitStack() as locks:
        writer = locks.enter_context(store.writer(wait)) if request.writes else None
        if locks.enter_context(sign_of_life(store, run_id, wait)) and store.runs.claim(run_id):
            _start(config, store, store.runs.get(run_id), request, writer, RunLog())


def _start(
    config: Config,
    store: RunStore,
    record: RunRecord,
    request: RunRequest,
    writer: Lock | None,
    log: RunLog,
    progress: Progress | None = None,
    given: Server | None = None,
) -> Report:
    def work() -> Report:
        with nullcontext(given) if given else connect(config.fhir) as server:
            return _WORK[request.kind](Steps(config, store, record, request, writer, progress, server, log))

    return carry_out(config, store, record, request, log, work)


def carry_out(
    config: Config,
    store: RunStore,
    record: RunRecord,
    request: RunRequest,
    log: RunLog,
    work: Callable[[], Report],
) -> Report:
    """However the work ends, the run gets its report, from what its log holds by then."""

    def stopped(outcome: Outcome, error: str | None = None, alarm: bool = True) -> Report:
        report = make_report(config.clinic, record, request, log, outcome, error)
        return publish(config, store, report, log, alarm=alarm)

    try:
        reap(config, store)
        request.check(config.clinic)  # the config may have changed while the run was queued
        if request.writes and request.breakdown:
            store.breakdowns.add(
                request.breakdown, record.id, is_open=request.end_unknown, replaces=request.changes_breakdown
            )
        # A plan that waited for approval changed its hours when it was made.
        if (request.special_hours or request.ends_hours) and not log.last(Report):
            log.add(change_hours(store, config.clinic, record, request))
        report = work()
    except Cancelled:
        return stopped("cancelled")
    except KeyboardInterrupt:
        stopped("cancelled", "The run was stopped from the keyboard.")
        raise
    except InputError as error:
        stopped("failed", str(error), alarm=not isinstance(error, BadEventError))
        raise
    except Exception as error:
        return stopped("failed", _explain(record.id, error))
    report = publish(config, store, report, log)
    with suppress(StoreError):  # the next run tidies up just as well
        if request.writes and report.run.outcome in ("written", "unchanged", "awaiting-approval"):
            _supersede(config, store, record)
        purge(config, store)
    return report


def _explain(run_id: str, error: Exception) -> str:
    if isinstance(error, FractioError | OSError):
        return str(error)
    # Only the first line: later ones may quote the data that caused it.
    what = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    frames = traceback.extract_tb(error.__traceback__)
    logger.error("Run %s met an internal error.\n%s%s", run_id, "".join(frames.format()), what)
    return f"Internal error, please report it: {what} ({Path(frames[-1].filename).name}:{frames[-1].lineno})"


def _supersede(config: Config, store: RunStore, later: RunRecord) -> None:
    """A plan that still waits for approval gives way to a later one of its kind."""
    for record in store.runs.having(kind=later.kind, outcome="awaiting-approval", purged=False):
        if record.number < later.number:
            dismiss(config, store, record.id, "stale", f"Run {later.id} has planned anew since.")


def dismiss(
    config: Config, store: RunStore, run_id: str, outcome: Outcome, note: str, actor: str | None = None
) -> Report | None:
    """End a run that awaits approval, without writing. None if it does not await approval."""
    with sign_of_life(store, run_id, wait=1) as free:
        if not free:
            return None
        log = resumed_log(store.documents.report(run_id), note)
        return give_up(config, store, run_id, outcome, log=log) if store.runs.reopen(run_id, actor) else None
