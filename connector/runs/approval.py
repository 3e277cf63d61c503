"""Approving and rejecting a plan that waits for an admin."""

from connector.config import Config
from connector.fhir.transport.connect import connect
from connector.report.model import Report
from connector.runs.errors import ConflictError
from connector.runs.kinds import clock_of, write_approved
from connector.runs.pipeline import carry_out, dismiss
from connector.runs.queue import sign_of_life
from connector.runs.reporting.log import resumed_log
from connector.runs.stages.plan import Proposal
from connector.runs.steps import Progress, Steps
from connector.runs.store import RunRecord, RunStore, local_actor, using_store


def approve(
    config: Config,
    run_id: str,
    *,
    actor: str | None = None,
    wait: float = 0,
    progress: Progress | None = None,
    store: RunStore | None = None,
) -> Report:
    """Read the server again, and write the plan unless it has gone stale.

    If the server cannot be read, this raises and the plan goes on waiting.
    """
    actor = actor or local_actor()
    with using_store(config.store, store) as store:
        record = _waiting(store, run_id)
        plan = Proposal.model_validate_json(store.documents.text(run_id, "plan"))
        log = resumed_log(store.documents.report(run_id), f"Approved by {actor}.")
        with store.writer(wait) as writer, sign_of_life(store, run_id, wait=1) as free:
            if not free or store.runs.get(run_id).outcome != "awaiting-approval":
                raise _not_waiting(store.runs.get(run_id))
            request = store.documents.request(run_id)
            with connect(config.fhir) as server:
                steps = Steps(config, store, record, request, writer, progress, server, log)
                steps.recover(moment := clock_of(config, store, record))
                state = steps.read(moment)
                store.runs.reopen(run_id, actor)
                store.audit.record(actor, "approve", run_id)
                return carry_out(
                    config, store, record, request, log, lambda: write_approved(steps, state, plan)
                )


def reject(
    config: Config, run_id: str, *, actor: str | None = None, reason: str = "", store: RunStore | None = None
) -> Report:
    actor = actor or local_actor()
    with using_store(config.store, store) as store:
        _waiting(store, run_id)
        note = f"Rejected by {actor}: {reason}" if reason else f"Rejected by {actor}."
        if (report := dismiss(config, store, run_id, "rejected", note, actor)) is None:
            raise _not_waiting(store.runs.get(run_id))
        store.audit.record(actor, "reject", run_id)
        return report


def _waiting(store: RunStore, run_id: str) -> RunRecord:
    record = store.runs.get(run_id)
    if record.outcome != "awaiting-approval":
        raise _not_waiting(record)
    return record


def _not_waiting(record: RunRecord) -> ConflictError:
    state = "being decided" if record.outcome == "awaiting-approval" else record.outcome or record.status
    return ConflictError(f"run {record.id} does not wait for approval: it is {state}")
