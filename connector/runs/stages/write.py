"""Sending batches: each is journalled first, and ends up whole on the server or not at all."""

from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from connector.errors import ServerError
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Receipt, WriteUnit
from connector.fhir.write.changes import provenance, with_waiver
from connector.fhir.write.send import reverse, send
from connector.fhir.write.upload import store as store_resources
from connector.report.model import Attention
from connector.runs.stages.batch import WriteBatch
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.database import StoreError, now
from connector.runs.store.journal import Journal
from connector.runs.store.locks import Lock

# After this many batches in a row without a clear answer, the server is taken to be down.
_PATIENCE = 3
_AGAIN = "The next run plans it again."
_UNSURE = "The next run checks what the server has, and then keeps the course whole or takes it back."


class NotTakenBackError(ServerError):
    """The server answers, but does not accept the reversal of a half-written course."""


class Sent(NamedTuple):
    """How a batch stands. A later word on the same courses replaces an earlier one."""

    batch: WriteBatch
    problem: str | None = None
    """Why it is not known to be on the server. None: it is there, whole."""
    conflict: bool = False
    """Somebody else's change was in its way."""
    unsure: bool = False
    """Any part of it may be on the server. It stays open in the journal."""


def write_batches(
    server: Server,
    journal: Journal,
    writer: Lock | None,
    run_id: str,
    batches: Sequence[WriteBatch],
    tell: Callable[[str], None],
) -> Generator[Sent | Attention, None, list[Sent]]:
    """One that fails holds back only those that depend on it. Returns those that failed."""
    failed: list[Sent] = []
    unsure_in_a_row = 0
    for batch in batches:
        yield Sent(batch, f"The run stopped before this order was known to be written. {_UNSURE}")
    for place, batch in enumerate(batches):
        tell(f"Writing {place + 1} of {len(batches)}")
        if (needed := batch.depends_on) and any(needed & other.batch.courses for other in failed):
            failure = Sent(batch, f"Not written: it depends on an order that was not written. {_AGAIN}")
        elif unsure_in_a_row >= _PATIENCE:
            failure = Sent(batch, f"Not written: the server had stopped answering. {_AGAIN}")
        elif writer is None or not writer.is_held():
            raise StoreError("the run lost its lock on the clinic, as the run store restarted: run it again")
        else:
            number = journal.open(run_id, batch.model_dump_json())
            answered = _send(server, batch)
            yield from lost_edits(batch.units, answered.receipts)
            if answered.is_whole:
                yield Sent(answered)  # first, as it has landed even if the journal now fails
                journal.advance(number, "written", answered.model_dump_json())
                unsure_in_a_row = 0
                continue
            failure = yield from _abandon(server, journal, number, answered)
            unsure_in_a_row += failure.unsure
        failed.append(failure)
        yield failure
    return failed


def _send(server: Server, batch: WriteBatch) -> WriteBatch:
    receipts: list[Receipt] = []
    for unit in batch.units:
        receipts.append(send(server, unit))
        if receipts[-1].state != "written":
            break
    return batch.with_receipts(receipts)


def _abandon(
    server: Server, journal: Journal, number: int, batch: WriteBatch
) -> Generator[Attention, None, Sent]:
    last = batch.receipts[-1]
    cause = f"Not written: {last.message.rstrip('.')}."
    states = {result.state for result in last.results}
    # The run that settles it names its versions in a Provenance.
    unsure = Sent(batch.replace(references=()), f"{cause} {_UNSURE}", unsure=True)
    # A request that got no answer may still be carried out, so it is too early to take the rest back.
    if last.state in ("unknown", "absent") or "unknown" in states:
        return unsure
    try:
        batch = yield from take_back(server, journal, number, batch)
    except StoreError:
        raise
    except ServerError:
        return unsure
    return Sent(batch, f"{cause} {_AGAIN}", conflict="conflict" in states)


def take_back(
    server: Server, journal: Journal, number: int, batch: WriteBatch
) -> Generator[Attention, None, WriteBatch]:
    """Reverse whatever part of a batch is on the server, except what somebody has edited since."""
    journal.advance(number, "reversing", batch.model_dump_json())
    for unit, receipt in reversed(list(zip_longest(batch.units, batch.receipts))):
        if (reversal := reverse(server, unit, receipt).unit).writes:
            answer = send(server, reversal)
            yield from lost_edits([reversal], [answer])
            if answer.state != "written":
                kind = ServerError if answer.state == "unknown" else NotTakenBackError
                raise kind(f"a half-written course could not be taken back: {answer.message}")
            batch = batch.with_references([answer])
    journal.advance(number, "dropped", batch.model_dump_json())
    return batch


def lost_edits(units: Sequence[WriteUnit], receipts: Sequence[Receipt]) -> Iterator[Attention]:
    for unit, receipt in zip(units, receipts, strict=False):
        for result in receipt.results:
            if result.lost:
                yield Attention(kind="write", message=result.lost, course=unit.course, patient=unit.patient)


def write_provenance(
    server: Server, store: RunStore, record: RunRecord, references: Sequence[str]
) -> str | None:
    """Record on the server what a run wrote. If that fails, a note that says so."""
    try:
        if references and server.supports("Provenance"):
            resource = provenance(record.id, record.kind, record.started or now(), references)
            if (made := store.decisions.find(record.id)) and not made.withdrawn:
                resource = with_waiver(resource, made.id, made.text, made.actor, made.reason)
            store_resources(server, [resource])
    except ServerError as error:
        return f"The Provenance of run {record.id} was not written: {error}"
    return None
