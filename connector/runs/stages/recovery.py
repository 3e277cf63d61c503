"""Settling what an earlier run left open in the journal."""

from collections import Counter
from datetime import datetime

from connector.errors import ServerError
from connector.fhir.transport.server import Server
from connector.fhir.write.overwritten import mend_overwritten
from connector.fhir.write.send import confirm
from connector.report import attention
from connector.report.verdict import counted
from connector.runs.context import Run, without
from connector.runs.stages.batch import Batch
from connector.runs.stages.writing import NotTakenBackError, take_back, tell_of_lost_edits, write_provenance
from connector.runs.store.journal import LANDED, Entry
from engine.model import Change, Snapshot

_FATES = {
    "written": "written whole",
    "reversed": "half written and now taken back",
    "absent": "not written",
    "begun": "half written and left so, as treatment has begun",
    "stuck": "half written and left so, as the server refuses to take it back",
}


def recover(run: Run, server: Server, moment: datetime) -> list[Change]:
    """Leave each course of an interrupted run whole, or as it was. Gives the changes that no report tells of.

    The caller holds the writer's lock, so every other run in the journal is over.
    """
    untold: list[Change] = []
    for run_id in run.store.journal.unclosed_runs():
        record, fates = run.store.runs.get(run_id), Counter[str]()
        references: list[str] = []
        for entry in run.store.journal.of_run(run_id):
            fate, batch = _settle(run, server, entry, moment)
            references += batch.references
            told = record.outcome in ("written", "incomplete") and entry.state in ("written", "dropped")
            if not told:
                tell_of_lost_edits(run, batch.units, batch.receipts)
                fates[fate] += len(batch.units)
                untold += batch.changes if fate == "written" else ()
        if fates:
            found = ", ".join(f"{counted(count, 'order')} {_FATES[fate]}" for fate, count in fates.items())
            run.notes.append(f"Run {run_id} was interrupted while writing. Recovered: {found}.")
        if problem := write_provenance(server, record, references):
            run.notes.append(problem)
        run.settled_runs.append(run_id)
    return untold


def _settle(run: Run, server: Server, entry: Entry, moment: datetime) -> tuple[str, Batch]:
    batch = Batch.model_validate_json(entry.batch)
    if entry.state in (*LANDED, "dropped"):
        return "written" if entry.state in LANDED else "absent", batch
    if entry.state == "sending":
        receipts = [mend_overwritten(server, unit, confirm(server, unit), {}) for unit in batch.units]
        batch = batch.with_receipts(receipts)
        if unsure := next((receipt for receipt in batch.receipts if receipt.state == "unknown"), None):
            raise ServerError(f"an interrupted write could not be checked: {unsure.message}")
        if batch.is_whole:
            run.store.journal.advance(entry.number, "recovered", batch.model_dump_json())
            return "written", batch
    landed = {result.id for receipt in batch.receipts for result in receipt.landed}
    fate = "absent"
    if any(has_begun(change, moment) for change in batch.changes if change.after.id in landed):
        fate = "begun"  # the past is never rewritten
    elif landed:
        try:
            return "reversed", take_back(run, server, entry.number, batch)
        except NotTakenBackError:
            fate = "stuck"  # one course must not stop every run from now on
    # The planner completes a course that is left half written, or hands it to a person.
    run.store.journal.advance(entry.number, "dropped", batch.model_dump_json())
    return fate, batch


def has_begun(change: Change, moment: datetime) -> bool:
    return any(side.start < moment for side in (change.before, change.after) if side)


def inherit_calls(run: Run, snapshot: Snapshot, untold: list[Change]) -> None:
    """An interrupted run may have moved patients, and then its report never said whom to phone."""
    standing = [change for change in untold if snapshot.appointment.get(change.after.id) == change.after]
    if standing:
        run.inherited_calls += attention.calls(without(snapshot, standing), standing)
