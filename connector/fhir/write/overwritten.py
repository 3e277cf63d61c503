"""A server that ignores If-Match lets a write replace somebody's edit. The versions in between show it."""

from collections.abc import Mapping
from contextlib import suppress

from connector.errors import FractioError
from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.ids import content_digest, version_of
from connector.fhir.transport.partial import label_of
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Receipt, Write, WriteResult, WriteUnit
from connector.fhir.write.server_copies import author_of, booking_of


def mend_overwritten(server: Server, unit: WriteUnit, receipt: Receipt, made: Mapping[str, str]) -> Receipt:
    """Put back each edit that the unit replaced, which makes that write a conflict. Else say that it is lost.

    `made` has the version that each write made, where the server told it.
    """
    pairs = zip(unit.writes, receipt.results, strict=True)
    return Receipt(results=tuple(_mended(server, w, result, made.get(w.id, "")) for w, result in pairs))


def _mended(server: Server, write: Write, result: WriteResult, made: str) -> WriteResult:
    if server.is_local or not write.version or result.state not in ("written", "changed"):
        return result
    steps = _steps(write.version, made or result.version)
    if steps is not None and steps <= 1:
        return result
    versions = _since_read(server, write)
    if (ours := _ours(write, versions, made)) is None:
        return result if steps is None else _lost(write, result, "may have replaced")
    if not (edits := _edits(write, versions[:ours])):
        return result
    if ours == len(versions) - 1 and _put_back(server, write, edits[-1], versions[-1]):
        message = f"someone changed {result.reference} after it was read"
        return WriteResult(id=write.id, state="conflict", reference=result.reference, message=message)
    return _lost(write, result, "has replaced")


def _steps(earlier: str, later: str) -> int | None:
    """None where versions are not numbers."""
    if not later or later == earlier:
        return 0
    return int(later) - int(earlier) if earlier.isdecimal() and later.isdecimal() else None


def _since_read(server: Server, write: Write) -> list[Resource]:
    """The versions after the one that was read, the oldest first. Empty if the server does not tell them."""
    with suppress(FractioError):
        history = server.history(write.reference)
        numbers = list(map(version_of, history))
        return history[: numbers.index(write.version)][::-1] if write.version in numbers else []
    return []


def _ours(write: Write, versions: list[Resource], made: str) -> int | None:
    """The place of the version that the write made."""
    for place, version in enumerate(versions):
        if version_of(version) == made if made else _is_alike(version, write.after):
            return place
    return None


def _is_alike(version: Resource, written: Resource) -> bool:
    return booking_of(version) == booking_of(written) and author_of(version) in (author_of(written), None)


def _edits(write: Write, between: list[Resource]) -> list[Resource]:
    """None if the last says what was read or what was written, as after a new tag or a repeated request."""
    known = {content_digest(write.before or {}), content_digest(write.after)}
    return between if between and content_digest(between[-1]) not in known else []


def _put_back(server: Server, write: Write, edit: Resource, current: Resource) -> bool:
    if label_of(edit):
        return False
    meta = {**edit["meta"], "versionId": version_of(current)}
    with suppress(FractioError):
        server.write([Write(id=write.id, before=current, after={**edit, "meta": meta})])
    with suppress(FractioError):
        now = server.read([write.reference]).get(write.reference, {})
        return bool(now) and content_digest(now) == content_digest(edit)
    return False


def _lost(write: Write, result: WriteResult, verb: str) -> WriteResult:
    return result.replace(
        lost=f"Someone changed {result.reference} while it was written, and the server did not refuse the "
        f"write, which {verb} that change. Look at what followed version {write.version}, and enter it again."
    )
