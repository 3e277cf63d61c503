"""What the monthly statistics are made from. It names no patient and no day of a course, and is kept."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import delete, insert, select, update

from connector.runs.store.database import Section, now
from connector.runs.store.tables import course_figures, machine_days


class CourseFigures(NamedTuple):
    month: str
    """That of its first fraction, as 2030-01."""
    priority: str
    protocol: str
    wait: int | None
    """Calendar days from the decision to treat to the first fraction. None for a boost."""
    within_target: bool | None
    prolongation: int | None


class MachineDay(NamedTuple):
    machine: str
    day: date
    available: int
    booked: int
    """With `available`, in minutes."""


class Figures(Section):
    def put_courses(self, seen: Mapping[str, CourseFigures | None], unchanged: Iterable[str] = ()) -> None:
        """By a digest of each order's id. None for one that has not begun after all."""
        table, wanted = course_figures, {*seen, *unchanged}
        rows = {row["key"]: row for row in self._db.rows(select(table).where(table.c.key.is_not(None)))}
        with self._db.transaction() as connection:
            for key, row in rows.items():
                own, values = (
                    table.c.key == key,
                    {"lapsed": None if key in wanted else row["lapsed"] or now()},
                )
                if key in seen and seen[key] is None:
                    connection.execute(delete(table).where(own))
                    continue
                values |= found._asdict() if (found := seen.get(key)) else {}
                if any(row[name] != value for name, value in values.items()):
                    connection.execute(update(table).where(own).values(values))
            if new := [{"key": key, **f._asdict()} for key, f in seen.items() if f and key not in rows]:
                connection.execute(insert(table), new)

    def put_days(self, days: list[MachineDay]) -> None:
        with self._db.transaction() as connection:
            connection.execute(delete(machine_days).where(machine_days.c.day.in_({one.day for one in days})))
            if days:
                connection.execute(insert(machine_days), [one._asdict() for one in days])

    def courses(self) -> list[CourseFigures]:
        query = select(*(course_figures.c[name] for name in CourseFigures._fields))
        return [CourseFigures(**row) for row in self._db.rows(query)]

    def days(self) -> list[MachineDay]:
        return [MachineDay(**row) for row in self._db.rows(select(machine_days))]

    def purge(self, cutoff: datetime) -> int:
        """The figures stay, with nothing left that ties them to an order."""
        old = update(course_figures).where(course_figures.c.lapsed < cutoff)
        return self._db.change(old.values(key=None, lapsed=None))
