"""Every write, stored before it is sent."""

import gzip
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, delete, insert, select, update

from connector.runs.store.database import Section, now
from connector.runs.store.documents import pack
from connector.runs.store.tables import journal

# Sending: any part of the batch may be on the server. Recovered: a later run found it written.
State = Literal["sending", "written", "recovered", "reversing", "dropped"]
LANDED: tuple[State, ...] = ("written", "recovered")


class JournalEntry(NamedTuple):
    number: int
    state: State
    batch: str
    """As JSON."""


class Journal(Section):
    def open(self, run_id: str, batch: str) -> int:
        row = {"run": run_id, "state": "sending", "closed": False, "changed": now(), "batch": pack(batch)}
        return int(self._db.rows(insert(journal).values(row).returning(journal.c.number))[0]["number"])

    def advance(self, number: int, state: State, batch: str) -> None:
        values = {"state": state, "changed": now(), "batch": pack(batch)}
        self._db.change(update(journal).where(journal.c.number == number).values(values))

    def is_unsettled(self, run_id: str) -> bool:
        unsettled = journal.c.state.in_(("sending", "reversing"))
        return bool(self._db.row(select(journal.c.number).where(journal.c.run == run_id, unsettled).limit(1)))

    def close(self, run_id: str) -> None:
        """Every batch of the run is settled, has its Provenance, and is told of in a stored report."""
        self._db.change(update(journal).where(journal.c.run == run_id).values(closed=True))

    def unclosed_runs(self) -> list[str]:
        query = select(journal.c.run).where(~journal.c.closed).order_by(journal.c.number)
        return list(dict.fromkeys(row["run"] for row in self._db.rows(query)))

    def of_run(self, run_id: str) -> list[JournalEntry]:
        return self._entries(journal.c.run == run_id)

    def since(self, moment: datetime) -> list[JournalEntry]:
        return self._entries(journal.c.changed >= moment)

    def _entries(self, wanted: ColumnElement[bool]) -> list[JournalEntry]:
        rows = self._db.rows(select(journal).where(wanted).order_by(journal.c.number))
        return [
            JournalEntry(row["number"], row["state"], gzip.decompress(row["batch"]).decode()) for row in rows
        ]

    def purge(self, cutoff: datetime) -> None:
        """What recovery still needs stays."""
        self._db.change(delete(journal).where(journal.c.closed, journal.c.changed < cutoff))
