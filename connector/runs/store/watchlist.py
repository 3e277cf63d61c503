"""The appointments that the next run must look at again, such as the fractions of an order on hold."""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import delete, insert, select

from connector.fhir.orders.doubts import Watched
from connector.runs.store.database import Section
from connector.runs.store.tables import last_read, watched


class Watchlist(Section):
    def entries(self) -> list[Watched]:
        return [Watched(**row) for row in self._db.rows(select(watched))]

    def last_read(self) -> datetime | None:
        """The time, by its own clock, at which a run last made the list."""
        row = self._db.row(select(last_read))
        return row["moment"] if row else None

    def replace(self, entries: Iterable[Watched], moment: datetime) -> None:
        rows = {entry.appointment: entry._asdict() for entry in entries}
        with self._db.transaction() as connection:
            connection.execute(delete(watched))
            connection.execute(delete(last_read))
            connection.execute(insert(last_read).values(moment=moment))
            if rows:
                connection.execute(insert(watched), list(rows.values()))

    def add(self, entries: Iterable[Watched]) -> None:
        """A run that does not write may act as on another day, so it takes nothing off the list."""
        with self._db.transaction() as connection:
            for entry in entries:
                self._db.insert_new(connection, watched, **entry._asdict())
