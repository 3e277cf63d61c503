"""Sending batches: each is journalled first, and ends up whole on the server or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from connector.errors import ServerError
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Receipt, WriteUnit
from connector.fhir.write.changes import provenance
from connector.fhir.write.send import reverse, send
from connector.fhir.write.upload import store as store_resources
from connector.report.model import Attention
from connector.runs.context import Run, add_changes
from connector.runs.stages.batch import Batch
from connector.runs.store import RunRecord
from connector.runs.store.database import StoreError, now

# After this many batches in a row without a clear answer, the server is taken to be down.
_PATIENCE = 3
_AGAIN = "The next run plans it again."
_UNSURE = "The next run checks what the server has, and then keeps the course whole or takes it back."


class NotTakenBackError(ServerError):
    """The server answers, but does not accept the reversal of a half-written course."""


@dataclass
class Sent:
    conflicts: int = 0
    """Batches that somebody else's change was in the way of."""
    unsure: int = 0
    """Batches of which any part may be on the server. They stay open in the journal."""


def write_batches(run: Run, server: Server, batches: Sequence[Batch]) -> Sent:
    """One that fails holds back only those that depend on it."""
    sent, unsure_in_a_row = Sent(), 0
    failed: set[str] = set()
    for batch in batches:
        _unwritten(run, batch, f"The run stopped before this order was known to be written. {_UNSURE}")
    for place, batch in enumerate(batches):
        run.tell(f"Writing {place + 1} of {len(batches)}")
        if batch.depends_on & failed:
            _unwritten(run, batch, f"Not written: it depends on an order that was not written. {_AGAIN}")
        elif unsure_in_a_row >= _PATIENCE:
            _unwritten(run, batch, f"Not written: the server had stopped answering. {_AGAIN}")
        else:
            unsure_before = sent.unsure
            if _write(run, server, batch, sent):
                unsure_in_a_row = 0
                continue
            unsure_in_a_row += sent.unsure - unsure_before
        failed |= batch.courses
    return sent


def _write(run: Run, server: Server, batch: Batch, sent: Sent) -> bool:
    if run.writer is None or not run.writer.is_held():
        raise StoreError("the run lost its lock on the clinic, as the run store restarted: run it again")
    number = run.store.journal.open(run.id, batch.model_dump_json())
    receipts: list[Receipt] = []
    for unit in batch.units:
        receipts.append(send(server, unit))
        if receipts[-1].state != "written":
            break
    batch = batch.with_receipts(receipts)
    tell_of_lost_edits(run, batch.units, receipts)
    if batch.is_whole:
        add_changes(run.landed, batch.changes)
        run.references += batch.references
        for course in batch.courses:
            run.unwritten.pop(course, None)
        run.store.journal.advance(number, "written", batch.model_dump_json())
        return True

    last = receipts[-1]
    cause = f"Not written: {last.message.rstrip('.')}."
    states = {result.state for result in last.results}
    try:
        # A request that got no answer may still be carried out, so it is too early to take the rest back.
        if last.state in ("unknown", "absent") or "unknown" in states:
            raise ServerError(last.message)
        run.references += take_back(run, server, number, batch).references
    except StoreError:
        raise
    except ServerError:
        sent.unsure += 1
        _unwritten(run, batch, f"{cause} {_UNSURE}")
    else:
        sent.conflicts += "conflict" in states
        _unwritten(run, batch, f"{cause} {_AGAIN}")
    return False


def take_back(run: Run, server: Server, number: int, batch: Batch) -> Batch:
    """Reverse whatever part of a batch is on the server, except what somebody has edited since."""
    run.store.journal.advance(number, "reversing", batch.model_dump_json())
    for unit, receipt in reversed(list(zip_longest(batch.units, batch.receipts))):
        if (reversal := reverse(server, unit, receipt).unit).writes:
            answer = send(server, reversal)
            tell_of_lost_edits(run, [reversal], [answer])
            if answer.state != "written":
                kind = ServerError if answer.state == "unknown" else NotTakenBackError
                raise kind(f"a half-written course could not be taken back: {answer.message}")
            batch = batch.with_references([answer])
    run.store.journal.advance(number, "dropped", batch.model_dump_json())
    return batch


def tell_of_lost_edits(run: Run, units: Sequence[WriteUnit], receipts: Sequence[Receipt]) -> None:
    run.attention += [
        Attention(kind="write", message=result.lost, course=unit.course, patient=unit.patient)
        for unit, receipt in zip(units, receipts, strict=False)
        for result in receipt.results
        if result.lost
    ]


def _unwritten(run: Run, batch: Batch, message: str) -> None:
    for unit in batch.units:
        item = Attention(kind="write", message=message, course=unit.course, patient=unit.patient)
        run.unwritten[unit.course] = item


def write_provenance(server: Server, record: RunRecord, references: Sequence[str]) -> str | None:
    """Record on the server what a run wrote. If that fails, a note that says so."""
    try:
        if references and server.supports("Provenance"):
            store_resources(server, [provenance(record.id, record.kind, record.started or now(), references)])
    except ServerError as error:
        return f"The Provenance of run {record.id} was not written: {error}"
    return None
