"""Send a course, confirm it by read, and take it back."""

import time
from collections.abc import Iterable, Sequence

from connector.errors import FractioError
from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.extensions import PLANNED, Planned, with_extensions
from connector.fhir.mapping.ids import content_digest, name_of, version_of
from connector.fhir.transport.partial import why_partial
from connector.fhir.transport.server import Reply, Server
from connector.fhir.transport.writes import Receipt, Reversal, Write, WriteResult, WriteUnit
from connector.fhir.write.overwritten import mend_overwritten
from connector.fhir.write.server_copies import author_of, booking_of, locate


def send(server: Server, unit: WriteUnit) -> Receipt:
    """Write what the server still lacks of a unit, unless someone has changed any of it. Never rolls back."""
    made: dict[str, str] = {}
    places: dict[str, str] = {}
    replies: dict[str, Reply] = {}
    attempt, left = 0, len(unit.writes)
    while True:
        receipt = _confirm(server, unit.writes, places)
        pairs = list(zip(unit.writes, receipt.results, strict=True))
        pending = [write for write, result in pairs if result.state == "absent"]
        blocked = any(result.state in ("conflict", "unknown") for result in receipt.results)
        unsettled = [(write, replies[write.id]) for write in pending if write.id in replies]
        if len(pending) < left:
            attempt = min(attempt, 1)  # A server that throttles is given time for as long as it takes some.
        left = len(pending)
        if blocked or not pending or attempt > server.settings.retries or _is_final(server, unsettled):
            results = tuple(_explained(server, w, r, replies.get(w.id)) for w, r in pairs)
            return mend_overwritten(server, unit, Receipt(results=results), made)
        replies = transmit(server, pending)
        made |= {key: reply.version for key, reply in replies.items() if reply.version}
        places |= {key: reply.reference for key, reply in replies.items() if reply.reference}
        attempt += 1
        if attempt <= server.settings.retries and any(
            r.state in ("busy", "unknown") for r in replies.values()
        ):
            pause(server, attempt, replies.values())


def transmit(server: Server, writes: Sequence[Write]) -> dict[str, Reply]:
    """The replies by id, request by request up to the first that fails."""
    replies = {
        write.id: Reply("refused", message=f"{write.reference} is not written back, since {why}")
        for write in writes
        if (why := why_partial(write.before or {}))
    }
    pending = [] if replies else list(writes)
    while pending:
        size = server.request_size
        sent, pending = pending[:size], pending[size:]
        try:
            answers = server.write(sent)
        except FractioError as error:
            answers = [Reply("unknown", message=str(error))] * len(sent)
        pairs = list(zip(sent, answers, strict=True))
        replies |= {write.id: reply for write, reply in pairs if reply.state != "resend"}
        pending = [write for write, reply in pairs if reply.state == "resend"] + pending
        if any(reply.state not in ("written", "resend") for reply in answers):
            break
    return replies


def pause(server: Server, attempt: int, replies: Iterable[Reply]) -> None:
    asked = max((reply.retry_after for reply in replies), default=0)
    time.sleep(server.settings.pause_before(attempt, asked))


def may_double(server: Server, write: Write, reply: Reply) -> bool:
    """Whether a write that can't be found may yet be there, so that sending it again would make two."""
    return reply.state == "unknown" and write.before is None and not server.creates_once


def _is_final(server: Server, unsettled: list[tuple[Write, Reply]]) -> bool:
    return any(
        reply.state in ("refused", "written") or may_double(server, write, reply)
        for write, reply in unsettled
    )


def _explained(server: Server, write: Write, result: WriteResult, reply: Reply | None) -> WriteResult:
    if reply is None or result.state not in ("absent", "unknown"):
        return result
    if result.state == "unknown":
        return result.replace(reference=reply.reference or result.reference)
    if reply.state == "written":
        message = f"the server accepted {write.reference}, but does not show it when read"
        return result.replace(state="unknown", reference=reply.reference or result.reference, message=message)
    if may_double(server, write, reply):
        return result.replace(state="unknown", message=reply.message)
    state = reply.state if reply.state in ("refused", "conflict") else "absent"
    return result.replace(state=state, message=reply.message)


def confirm(server: Server, unit: WriteUnit, receipt: Receipt | None = None) -> Receipt:
    """What the server holds of a unit now. An earlier receipt spares a search for ids that it assigned."""
    return _confirm(server, unit.writes, _places(receipt))


def _places(receipt: Receipt | None) -> dict[str, str]:
    return {result.id: result.reference for result in receipt.results} if receipt else {}


def _confirm(server: Server, writes: Sequence[Write], places: dict[str, str]) -> Receipt:
    try:
        held = locate(server, writes, places)
    except FractioError as error:
        references = ((write.id, places.get(write.id, write.reference)) for write in writes)
        results = [
            WriteResult(id=key, state="unknown", reference=at, message=str(error)) for key, at in references
        ]
    else:
        results = [_judge(server, write, held.get(write.id)) for write in writes]
    return Receipt(results=tuple(results))


def _is_as_read(server: Server, before: Resource, current: Resource) -> bool:
    """A file can be edited without a new version, and some servers keep none."""
    if version_of(before) and not server.is_local:
        return version_of(current) == version_of(before)
    return version_of(current) == version_of(before) and content_digest(current) == content_digest(before)


def _judge(server: Server, write: Write, current: Resource | None) -> WriteResult:
    if current is None and write.before is None:
        return WriteResult(id=write.id, state="absent", reference=write.reference)
    if current is None:
        message = f"{write.reference} was deleted after it was read"
        return WriteResult(id=write.id, state="conflict", reference=write.reference, message=message)
    result = WriteResult(
        id=write.id, state="written", reference=name_of(current), version=version_of(current)
    )
    before, mark = write.before, author_of(write.after)
    if before and _is_as_read(server, before, current):
        return result.replace(state="absent")
    if booking_of(current) == booking_of(write.after) and author_of(current) in (mark, None):
        return result.replace(digest=content_digest(current))
    if mark and author_of(current) == mark != author_of(before or {}):
        return result.replace(state="changed")
    return result.replace(state="conflict", message=f"someone changed {name_of(current)} after it was read")


def reverse(server: Server, unit: WriteUnit, receipt: Receipt | None = None) -> Reversal:
    """The unit that takes back whatever of `unit` is on the server and untouched. It only reads."""
    held = locate(server, unit.writes, _places(receipt))
    earlier = {result.id: result for result in receipt.landed} if receipt else {}
    writes, kept = [], []
    for write in unit.writes:
        current = held.get(write.id)
        now, then = _judge(server, write, current), earlier.get(write.id)
        if current and now.state == "written" and (then is None or then.digest == now.digest):
            writes.append(Write(id=write.id, before=current, after=_restored(write, current)))
        elif current and _is_restored(write, current):
            continue
        elif now.state == "changed" or then:
            kept.append(now.replace(state="changed", message=f"{now.reference} has been changed since"))
    return Reversal(unit=unit.replace(writes=tuple(writes), depends_on=()), kept=tuple(kept))


def _restored(write: Write, current: Resource) -> Resource:
    if write.before:
        return {**write.before, "meta": current["meta"]} if "meta" in current else write.before
    cancelled = {**current, "status": "cancelled"}
    if planned := PLANNED.read(write.after):
        return with_extensions(cancelled, {PLANNED: Planned(**{**planned, "status": "cancelled"})})
    return cancelled


def _is_restored(write: Write, current: Resource) -> bool:
    restored = _restored(write, current)
    return (booking_of(current), author_of(current)) == (booking_of(restored), author_of(restored))
