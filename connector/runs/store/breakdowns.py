"""Reported breakdowns. They are kept here because many FHIR servers have no Slots to hold them."""

from datetime import datetime

from sqlalchemy import delete, insert, select, update

from connector.errors import InputError
from connector.runs.store.database import Section
from connector.runs.store.tables import breakdowns
from engine.model import Downtime

_DOWNTIME = select(*(breakdowns.c[name] for name in Downtime.model_fields)).order_by(breakdowns.c.start)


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

    def end(
        self, machine: str, moment: datetime, start: datetime | None = None, reason: str | None = None
    ) -> int:
        """End the one breakdown meant at `moment`, or withdraw it if it begins later. Counts its reports.

        `start` and `reason` say which is meant. Without them it is the one under way, with the reports that
        have lengthened it. Raises WhichBreakdownError rather than guess.
        """
        not_over = [down for down in self.since(moment) if down.machine == machine]
        if start is None and reason is None:
            meant = [down for down in not_over if down.start <= moment]
            is_clear = len({down.reason for down in meant}) == 1
        else:
            meant = [down for down in not_over if _is_named(down, start, reason)]
            is_clear = len({(max(down.start, moment), down.reason) for down in meant}) == 1
        if not_over and not is_clear:
            raise WhichBreakdownError(machine, meant or not_over)
        count = 0
        with self._db.transaction() as connection:
            for down in meant:
                same = [breakdowns.c[name] == value for name, value in down]
                ending = update(breakdowns).values(end=moment) if down.start < moment else delete(breakdowns)
                count += connection.execute(ending.where(*same)).rowcount
        return count

    def withdraw(self, run_id: str) -> None:
        self._db.change(delete(breakdowns).where(breakdowns.c.run == run_id))
