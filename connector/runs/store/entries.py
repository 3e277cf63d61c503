"""What people have entered about patients and orders."""

from collections.abc import Set
from datetime import datetime

from sqlalchemy import delete, select, update

from connector.runs.entries import Entry
from connector.runs.store.audit import entry as audit_entry
from connector.runs.store.database import Section, now
from connector.runs.store.tables import entries
from engine.model import Frozen


class StoredEntry(Frozen):
    id: str
    """That of the run that stored it."""
    patient: str
    course: str | None
    entry: Entry
    actor: str
    entered: datetime
    lapsed: datetime | None = None
    """Since when runs no longer need it."""


_ENTRIES = select(*(entries.c[name] for name in StoredEntry.model_fields)).order_by(entries.c.number)


class Entries(Section):
    def add(self, stored: StoredEntry) -> None:
        """Adding it again changes nothing."""
        values = stored.model_dump() | {"entry": stored.entry.model_dump(mode="json")}
        with self._db.transaction() as connection:
            if self._db.insert_new(connection, entries, **values):
                connection.execute(audit_entry(stored.actor, "enter", stored.id, stored.entry.kind))

    def all(self) -> list[StoredEntry]:
        """The oldest first, as a later one overrules an earlier."""
        return [StoredEntry(**row) for row in self._db.rows(_ENTRIES)]

    def find(self, name: str) -> StoredEntry | None:
        row = self._db.row(_ENTRIES.where(entries.c.id == name))
        return StoredEntry(**row) if row else None

    def take_back(self, name: str, actor: str, why: str) -> None:
        with self._db.transaction() as connection:
            if connection.execute(delete(entries).where(entries.c.id == name)).rowcount:
                connection.execute(audit_entry(actor, "take-back-entry", name, why))

    def note_lapsed(self, needed: Set[str]) -> None:
        """Those that lapse together are purged together, so that no withdrawal goes before its entry."""
        is_needed, is_lapsed = entries.c.id.in_(needed), entries.c.lapsed.is_not(None)
        with self._db.transaction() as connection:
            connection.execute(update(entries).where(is_needed, is_lapsed).values(lapsed=None))
            connection.execute(update(entries).where(~is_needed, ~is_lapsed).values(lapsed=now()))

    def purge(self, cutoff: datetime) -> int:
        return self._db.change(delete(entries).where(entries.c.lapsed < cutoff))
