"""The one path of every run: read, plan, validate, write, report."""

import logging
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from connector.config import Config
from connector.errors import BusyError, FractioError, InputError
from connector.fhir.transport.server import Server
from connector.report.model import Outcome, Report, RunKind
from connector.runs.context import Cancelled, Progress, Run, local_actor, using_store
from connector.runs.errors import BadEventError
from connector.runs.kinds import plan_and_write as steps
from connector.runs.kinds.booking import book_offer
from connector.runs.kinds.undo import check_undoable, undo_run
from connector.runs.queue import reap, sign_of_life
from connector.runs.request import RunRequest
from connector.runs.stages.reading import using_server
from connector.runs.stages.reporting import conclude
from connector.runs.stages.retention import purge
from connector.runs.stages.writing import write_provenance
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.database import StoreError
from connector.runs.store.runs import new_run_id

log = logging.getLogger(__name__)

Work = Callable[[Run, Server], Outcome]

_WORK: dict[RunKind, Work] = {
    "nightly": steps.plan_and_write,
    "repair": steps.plan_and_write,
    "beam-day": steps.plan_and_write,
    "validate": steps.audit,
    "book": book_offer,
    "undo": undo_run,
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
    request, actor, run_id = request or RunRequest(), actor or local_actor(), new_run_id()
    request.check(config.clinic)
    with using_store(config, store) as store, ExitStack() as locks:
        if earlier := store.runs.with_key(request, actor, key):
            return _report_of(store, earlier)
        if request.undoes:
            check_undoable(store, request.undoes)
        writer = locks.enter_context(store.writer(wait)) if request.writes else None
        locks.enter_context(sign_of_life(store, run_id))
        record, created = store.runs.add(request, actor=actor, key=key, run_id=run_id, status="running")
        if not created:
            return _report_of(store, record)
        store.audit.record(actor, "run", run_id, request.title)
        return carry_out(Run(config, store, record, request, writer, progress), _WORK[request.kind], server)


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
            carry_out(Run(config, store, store.runs.get(run_id), request, writer), _WORK[request.kind])


def carry_out(run: Run, work: Work, server: Server | None = None) -> Report:
    """However the work ends, the run gets its report."""
    try:
        outcome = _attempt(run, work, server)
    except Cancelled:
        return conclude(run, "cancelled")
    except KeyboardInterrupt:
        conclude(run, "cancelled", "The run was stopped from the keyboard.")
        raise
    except InputError as error:
        conclude(run, "failed", str(error), alarm=not isinstance(error, BadEventError))
        raise
    except Exception as error:
        return conclude(run, "failed", _explain(run, error))
    run.tell("Reporting")
    report = conclude(run, outcome)
    with suppress(StoreError):  # the next run tidies up just as well
        _supersede(run, report)
        purge(run.config, run.store)
    return report


def _attempt(run: Run, work: Work, given: Server | None) -> Outcome:
    reap(run.config, run.store)
    run.request.check(run.config.clinic)  # the config may have changed while the run was queued
    if run.writer and run.request.breakdown:
        run.store.breakdowns.add(run.request.breakdown, run.id)
    with using_server(run.config, given) as server:
        outcome = work(run, server)
        problem = write_provenance(server, run.record, run.references)
    if problem:
        run.notes.append(f"{problem} The next run tries again.")
    elif run.writer and not run.store.journal.is_unsettled(run.id):
        run.settled_runs.append(run.id)
    return outcome


def _explain(run: Run, error: Exception) -> str:
    if isinstance(error, FractioError | OSError):
        return str(error)
    # Only the first line: later ones may quote the data that caused it.
    what = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    frames = traceback.extract_tb(error.__traceback__)
    log.error("Run %s met an internal error.\n%s%s", run.id, "".join(frames.format()), what)
    return f"Internal error, please report it: {what} ({Path(frames[-1].filename).name}:{frames[-1].lineno})"


def _supersede(run: Run, report: Report) -> None:
    """A plan that still waits for approval gives way to a later one of its kind."""
    if not run.writer or report.run.outcome not in ("written", "unchanged", "awaiting-approval"):
        return
    for record in run.store.runs.having(kind=run.request.kind, outcome="awaiting-approval", purged=False):
        if record.number < run.record.number:
            dismiss(run.config, run.store, record.id, "stale", f"Run {run.id} has planned anew since.")


def dismiss(
    config: Config, store: RunStore, run_id: str, outcome: Outcome, note: str, actor: str | None = None
) -> Report | None:
    """End a run that awaits approval, without writing. None if it does not await approval."""
    with sign_of_life(store, run_id, wait=1) as free:
        if not free:
            return None
        earlier, request = store.documents.report(run_id), store.documents.request(run_id)
        if not store.runs.reopen(run_id, actor):
            return None
        waiting = Run(config, store, store.runs.get(run_id), request, earlier_report=earlier)
        waiting.notes, waiting.seconds = [*earlier.run.notes, note], dict(earlier.run.seconds)
        return conclude(waiting, outcome)
