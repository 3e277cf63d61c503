"""Reported breakdowns. They are kept here because many FHIR servers have no Slots to hold them."""

from datetime import datetime

from sqlalchemy import delete, insert, select, update

from connector.runs.store.database import Database
from connector.runs.store.tables import breakdowns
from engine.model import Downtime

_DOWNTIME = select(*(breakdowns.c[name] for name in Downtime.model_fields)).order_by(breakdowns.c.start)


class Breakdowns:
    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, down: Downtime, run_id: str) -> None:
        """Reporting the same breakdown again adds nothing."""
        same = (breakdowns.c[name] == getattr(down, name) for name in ("machine", "start", "end"))
        if not self._db.row(_DOWNTIME.where(*same)):
            self._db.change(insert(breakdowns).values(run=run_id, **down.model_dump()))

    def since(self, moment: datetime) -> list[Downtime]:
        """Those that are not over at `moment`."""
        return [Downtime(**row) for row in self._db.rows(_DOWNTIME.where(breakdowns.c.end > moment))]

    def of_run(self, run_id: str) -> list[Downtime]:
        return [Downtime(**row) for row in self._db.rows(_DOWNTIME.where(breakdowns.c.run == run_id))]

    def end(self, machine: str, moment: datetime) -> int:
        """The machine works from `moment` on. Counts the breakdowns that this shortens or removes."""
        open_then = (breakdowns.c.machine == machine, breakdowns.c.end > moment)
        with self._db.transaction() as connection:
            removed = connection.execute(delete(breakdowns).where(*open_then, breakdowns.c.start >= moment))
            shortened = connection.execute(update(breakdowns).where(*open_then).values(end=moment))
            return removed.rowcount + shortened.rowcount

    def withdraw(self, run_id: str) -> None:
        self._db.change(delete(breakdowns).where(breakdowns.c.run == run_id))
