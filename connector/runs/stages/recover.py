"""Settling what an earlier run left open in the journal."""

from collections import Counter
from collections.abc import Generator
from datetime import datetime
from typing import NamedTuple

from connector.errors import ServerError
from connector.fhir.transport.server import Server
from connector.fhir.write.overwritten import mend_overwritten
from connector.fhir.write.send import confirm
from connector.report import attention
from connector.report.model import Attention, Call
from connector.runs.stages.batch import WriteBatch, has_begun, without
from connector.runs.stages.write import NotTakenBackError, lost_edits, take_back, write_provenance
from connector.runs.store import RunStore
from connector.runs.store.journal import LANDED, Journal, JournalEntry
from engine.model import Change, Snapshot
from engine.model.words import counted

NOT_WRITTEN = "its changes were not written"
_FATES = {
    "written": "written whole",
    "reversed": "half written and now taken back",
    "absent": "not written",
    "begun": "half written and left so, as treatment has begun",
    "stuck": "half written and left so, as the server refuses to take it back",
}


class Settled(NamedTuple):
    """A run whose journal can be closed, once the report of the run under way is stored."""

    run: str
    untold: tuple[Change, ...] = ()
    """What it wrote that no report tells of."""


def recover(
    server: Server, store: RunStore, moment: datetime
) -> Generator[Settled | Attention | str, None, None]:
    """Leave each course of an interrupted run whole, or as it was.

    The caller holds the writer's lock, so every other run in the journal is over.
    """
    for run_id in store.journal.unclosed_runs():
        record, fates = store.runs.get(run_id), Counter[str]()
        references: list[str] = []
        untold: list[Change] = []
        on_server: set[str] = set()
        for entry in store.journal.of_run(run_id):
            fate, batch = yield from _settle(server, store.journal, entry, moment)
            references += batch.references
            on_server |= set() if fate in ("absent", "reversed") else batch.courses
            told = record.outcome in ("written", "incomplete") and entry.state in ("written", "dropped")
            if not told:
                yield from lost_edits(batch.units, batch.receipts)
                fates[fate] += len(batch.units)
                untold += batch.changes if fate == "written" else ()
        if fates:
            found = ", ".join(f"{counted(count, 'order')} {_FATES[fate]}" for fate, count in fates.items())
            yield f"Run {run_id} was interrupted while writing. Recovered: {found}."
        decision = store.decisions.find(run_id)
        is_void = decision and record.outcome != "written" and decision.course not in on_server
        if is_void and store.decisions.withdraw(run_id, record.actor, NOT_WRITTEN):
            yield f"Waiver {run_id} is withdrawn, as its changes are not on the server."
        if problem := write_provenance(server, store, record, references):
            yield problem
        yield Settled(run_id, tuple(untold))


def _settle(
    server: Server, journal: Journal, entry: JournalEntry, moment: datetime
) -> Generator[Attention, None, tuple[str, WriteBatch]]:
    batch = WriteBatch.model_validate_json(entry.batch)
    if entry.state in (*LANDED, "dropped"):
        return "written" if entry.state in LANDED else "absent", batch
    if entry.state == "sending":
        receipts = [mend_overwritten(server, unit, confirm(server, unit), {}) for unit in batch.units]
        batch = batch.with_receipts(receipts)
        if unsure := next((receipt for receipt in batch.receipts if receipt.state == "unknown"), None):
            raise ServerError(f"an interrupted write could not be checked: {unsure.message}")
        if batch.is_whole:
            journal.advance(entry.number, "recovered", batch.model_dump_json())
            return "written", batch
    landed = {result.id for receipt in batch.receipts for result in receipt.landed}
    fate = "absent"
    if any(has_begun(change, moment) for change in batch.changes if change.after.id in landed):
        fate = "begun"  # the past is never rewritten
    elif landed:
        try:
            return "reversed", (yield from take_back(server, journal, entry.number, batch))
        except NotTakenBackError:
            fate = "stuck"  # one course must not stop every run from now on
    # The planner completes a course that is left half written, or hands it to a person.
    journal.advance(entry.number, "dropped", batch.model_dump_json())
    return fate, batch


def inherited_calls(snapshot: Snapshot, settled: list[Settled]) -> tuple[Call, ...]:
    """An interrupted run may have moved patients, and then its report never said whom to phone."""
    still_so = [c for run in settled for c in run.untold if snapshot.appointment.get(c.after.id) == c.after]
    return attention.calls(without(snapshot, still_so), still_so) if still_so else ()
