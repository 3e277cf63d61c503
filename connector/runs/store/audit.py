"""Who ran, approved and viewed what."""

import getpass
from datetime import datetime

from sqlalchemy import Insert, delete, insert, select

from connector.runs.store.database import Section, now
from connector.runs.store.tables import audit
from engine.model import Frozen


class AuditEntry(Frozen):
    number: int
    at: datetime
    actor: str
    action: str
    target: str
    """The id of a run, an offer, a waiver or special hours, or the name of a token or a user."""
    detail: str
    """Never patient data."""


def entry(actor: str, action: str, target: str = "", detail: str = "") -> Insert:
    """For a change that must not happen without its record, and so shares a transaction with it."""
    return insert(audit).values(at=now(), actor=actor, action=action, target=target, detail=detail)


class Audit(Section):
    def record(self, actor: str, action: str, target: str = "", detail: str = "") -> None:
        self._db.change(entry(actor, action, target, detail))

    def page(self, limit: int = 100, *, before: int | None = None, **filters: str | None) -> list[AuditEntry]:
        """The newest first. `before` is an entry's number, and the filters are actor, action and target."""
        wanted = [audit.c[name] == value for name, value in filters.items() if value is not None]
        if before is not None:
            wanted.append(audit.c.number < min(before, 2**31 - 1))
        query = select(audit).where(*wanted).order_by(audit.c.number.desc()).limit(limit)
        return [AuditEntry(**row) for row in self._db.rows(query)]

    def purge(self, cutoff: datetime) -> None:
        self._db.change(delete(audit).where(audit.c.at < cutoff))


def local_actor() -> str:
    try:
        return f"cli:{getpass.getuser()}"
    except (KeyError, OSError):  # a container's user may have no name
        return "cli"
