"""Special hours that were set at run time."""

from datetime import date, datetime

from sqlalchemy import delete, select, update

from connector.errors import InputError
from connector.runs.store.database import Section
from connector.runs.store.tables import special_hours
from engine.model import Calendar, Clinic, Frozen, SpecialHours
from engine.model.calendar import DAY, minute_of, stretches


class UnknownHoursError(InputError):
    """No special hours have this id."""


class StoredHours(Frozen):
    id: str
    """That of the run that added them."""
    entry: SpecialHours
    """As they were added."""
    ended_by: str | None = None
    """The run that ended them early."""
    last_day: date | None = None
    """The last day that this run left them."""

    @property
    def in_effect(self) -> SpecialHours | None:
        """None if they were ended before their first day."""
        entry, last = self.entry, self.last_day
        if last is None or (entry.last and entry.last <= last):
            return entry
        if entry.first and last < entry.first:
            return None
        # Hours that are cut to a single day must not come to hold on a holiday.
        on_holidays = entry.kind == "on-call" if entry.on_holidays is None else entry.on_holidays
        return entry.replace(last=last, on_holidays=on_holidays)

    def ended(self, run_id: str, calendar: Calendar, moment: datetime) -> "StoredHours":
        """Hours that have begun today hold for the rest of it, as patients have been treated in them."""
        if self.ended_by:
            return self
        local = calendar.local(moment)
        today = stretches(self.entry.hours, local.date())
        has_begun = bool(today) and today[0][0] < minute_of(local)
        return self.replace(ended_by=run_id, last_day=local.date() - DAY * (not has_begun))


class ListedHours(SpecialHours):
    """Special hours as they now hold."""

    id: str | None
    """To end them by. None for those of the config."""


_HOURS = select(*(special_hours.c[name] for name in StoredHours.model_fields))


class ChangedHours(Section):
    def all(self) -> list[StoredHours]:
        """In the order in which they were added, as later ones replace earlier ones."""
        return [StoredHours(**row) for row in self._db.rows(_HOURS.order_by(special_hours.c.number))]

    def since(self, day: date) -> dict[str, SpecialHours]:
        """By id, those that are not over on that day."""
        return not_over(self.all(), day)

    def listed(self, clinic: Clinic, day: date) -> list[ListedHours]:
        """The config's and the stored ones that are not over on that day."""
        fixed = ((None, entry) for entry in clinic.special_hours if (entry.last or day) >= day)
        return [
            ListedHours(id=name, **entry.model_dump()) for name, entry in (*fixed, *self.since(day).items())
        ]

    def get(self, name: str) -> StoredHours:
        if row := self._db.row(_HOURS.where(special_hours.c.id == name)):
            return StoredHours(**row)
        raise UnknownHoursError(f"there are no special hours {name!r}: `fractio hours` lists them")

    def put(self, hours: StoredHours) -> None:
        ending = hours.model_dump(include={"ended_by", "last_day"})
        with self._db.transaction() as connection:
            self._db.insert_new(
                connection, special_hours, id=hours.id, entry=hours.entry.model_dump(mode="json")
            )
            connection.execute(update(special_hours).where(special_hours.c.id == hours.id).values(ending))

    def of_run(self, run_id: str) -> list[StoredHours]:
        """Those that it added or ended."""
        return [hours for hours in self.all() if run_id in (hours.id, hours.ended_by)]

    def take_back(self, run_id: str) -> None:
        ended = update(special_hours).where(special_hours.c.ended_by == run_id)
        with self._db.transaction() as connection:
            connection.execute(delete(special_hours).where(special_hours.c.id == run_id))
            connection.execute(ended.values(ended_by=None, last_day=None))


def not_over(stored: list[StoredHours], day: date) -> dict[str, SpecialHours]:
    return {hours.id: entry for hours in stored if (entry := hours.in_effect) and (entry.last or day) >= day}
