"""Reported breakdowns. They are kept here because many FHIR servers have no Slots to hold them."""

from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, delete, insert, select, update

from connector.errors import InputError
from connector.runs.store.database import Section
from connector.runs.store.tables import breakdowns
from engine.model import Downtime

_STANDING = breakdowns.c.replaced_by.is_(None)
_A_MOMENT = timedelta(minutes=1)


class Reported(NamedTuple):
    id: int
    down: Downtime
    is_open: bool
    """Nobody knows its end. It lasts at least as long as `down` says."""


class UnknownBreakdownError(InputError):
    """No breakdown that is not over has this id."""


class WhichBreakdownError(InputError):
    """Nothing was ended, as it is not clear which of a machine's breakdowns is meant."""

    def __init__(self, machine: str, choices: list[Downtime]) -> None:
        super().__init__(f"it is not clear which breakdown of {machine} is meant, so none was ended")
        self.choices = choices


def _is_named(down: Downtime, start: datetime | None, reason: str | None) -> bool:
    """People are shown a start to the minute, and a form does not keep line breaks."""
    is_then = start is None or start.timestamp() // 60 == down.start.timestamp() // 60
    return is_then and (reason is None or reason.split() == down.reason.split())


class Breakdowns(Section):
    def add(self, down: Downtime, run_id: str, *, is_open: bool = False, replaces: int | None = None) -> None:
        """Reporting the same breakdown again adds nothing."""
        same = [breakdowns.c[name] == getattr(down, name) for name in ("machine", "start", "end")]
        same += [_STANDING, breakdowns.c.is_open.is_(True) if is_open else breakdowns.c.is_open.is_not(True)]
        with self._db.transaction() as connection:
            old = update(breakdowns).where(breakdowns.c.number == replaces, _STANDING)
            connection.execute(old.values(replaced_by=run_id))
            if not connection.execute(select(breakdowns).where(*same)).first():
                connection.execute(insert(breakdowns).values(run=run_id, is_open=is_open, **dict(down)))

    def _reported(self, *wanted: ColumnElement[bool]) -> list[Reported]:
        query = select(breakdowns).where(*wanted).order_by(breakdowns.c.start, breakdowns.c.number)
        return [
            Reported(
                row["number"], Downtime(**{f: row[f] for f in Downtime.model_fields}), bool(row["is_open"])
            )
            for row in self._db.rows(query)
        ]

    def listed(self, moment: datetime, *, without_run: str | None = None) -> list[Reported]:
        """Those that are not over at `moment`, or would not be if that run were undone."""
        standing: ColumnElement[bool] = _STANDING
        if without_run:
            standing = (_STANDING | (breakdowns.c.replaced_by == without_run)) & (
                breakdowns.c.run != without_run
            )
        return [
            found._replace(down=found.down.replace(end=max(found.down.end, moment + _A_MOMENT)))
            if found.is_open
            else found
            for found in self._reported(standing, (breakdowns.c.end > moment) | breakdowns.c.is_open)
        ]

    def get(self, number: int, moment: datetime) -> Reported:
        for found in self.listed(moment):
            if found.id == number:
                return found
        raise UnknownBreakdownError(f"breakdown {number} is over, or has been changed: list them again")

    def since(self, moment: datetime) -> list[Downtime]:
        """Those that are not over at `moment`."""
        return [found.down for found in self.listed(moment)]

    def of_run(self, run_id: str) -> list[Downtime]:
        return [found.down for found in self._reported(breakdowns.c.run == run_id)]

    def end(
        self, machine: str, moment: datetime, start: datetime | None = None, reason: str | None = None
    ) -> int:
        """End the one breakdown meant at `moment`, or withdraw it if it begins later. Counts its reports.

        `start` and `reason` say which is meant. Without them it is the one under way, with the reports that
        have lengthened it. Raises WhichBreakdownError rather than guess.
        """
        not_over = [found for found in self.listed(moment) if found.down.machine == machine]
        if start is None and reason is None:
            meant = [found for found in not_over if found.down.start <= moment]
            is_clear = len({found.down.reason for found in meant}) == 1
        else:
            meant = [found for found in not_over if _is_named(found.down, start, reason)]
            is_clear = len({(max(found.down.start, moment), found.down.reason) for found in meant}) == 1
        if not_over and not is_clear:
            raise WhichBreakdownError(machine, [found.down for found in meant or not_over])
        return self.end_these(meant, moment)

    def end_these(self, meant: list[Reported], moment: datetime) -> int:
        ending, count = update(breakdowns).values(end=moment, is_open=False), 0
        with self._db.transaction() as connection:
            for found in meant:
                change = ending if found.down.start < moment else delete(breakdowns)
                count += connection.execute(change.where(breakdowns.c.number == found.id)).rowcount
        return count

    def withdraw(self, run_id: str) -> None:
        """What the run reported goes, and what it replaced holds again."""
        with self._db.transaction() as connection:
            connection.execute(delete(breakdowns).where(breakdowns.c.run == run_id))
            connection.execute(
                update(breakdowns).where(breakdowns.c.replaced_by == run_id).values(replaced_by=None)
            )
