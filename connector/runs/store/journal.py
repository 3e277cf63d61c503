"""Every write, stored before it is sent."""

import gzip
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple
from uuid import uuid4

from sqlalchemy import ColumnElement, delete, insert, select, update

from connector.runs.store.database import Database, now
from connector.runs.store.documents import pack
from connector.runs.store.tables import journal

# Open: it may or may not be on the server. Dropped: it is not, or it was taken back.
State = Literal["open", "written", "dropped"]


class Batch(NamedTuple):
    """Write units, as JSON, that stand or fall together."""

    id: str
    run: str
    state: State
    units: list[str]


class Journal:
    def __init__(self, database: Database) -> None:
        self._db = database

    def open(self, run_id: str, units: Sequence[str]) -> Batch:
        batch = Batch(uuid4().hex, run_id, "open", list(units))
        shared = {"run": run_id, "batch": batch.id, "state": "open", "closed": False, "changed": now()}
        with self._db.transaction() as connection:
            connection.execute(insert(journal), [{**shared, "unit": pack(unit)} for unit in units])
        return batch

    def settle(self, batch: Batch, state: State) -> None:
        mine = (journal.c.run == batch.run, journal.c.batch == batch.id)
        self._db.change(update(journal).where(*mine).values(state=state, changed=now()))

    def close(self, run_id: str) -> None:
        """Every batch of the run is settled, and its Provenance is written."""
        self._db.change(update(journal).where(journal.c.run == run_id).values(closed=True))

    def unclosed_runs(self) -> list[str]:
        query = select(journal.c.run).where(~journal.c.closed).order_by(journal.c.number)
        return list(dict.fromkeys(row["run"] for row in self._db.rows(query)))

    def of_run(self, run_id: str) -> list[Batch]:
        return self._batches(journal.c.run == run_id)

    def written_since(self, moment: datetime) -> list[Batch]:
        return self._batches((journal.c.changed >= moment) & (journal.c.state == "written"))

    def _batches(self, wanted: ColumnElement[bool]) -> list[Batch]:
        found: dict[str, Batch] = {}
        for row in self._db.rows(select(journal).where(wanted).order_by(journal.c.number)):
            batch = found.setdefault(row["batch"], Batch(row["batch"], row["run"], row["state"], []))
            batch.units.append(gzip.decompress(row["unit"]).decode())
        return list(found.values())

    def purge(self, cutoff: datetime) -> None:
        """What recovery still needs stays."""
        self._db.change(delete(journal).where(journal.c.closed, journal.c.changed < cutoff))
