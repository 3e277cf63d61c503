"""Hours that differ from the usual week."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from engine.model.base import Frozen, Name
from engine.model.calendar import Calendar, Hours


class SpecialHours(Frozen):
    """Other or further hours, for some machines or all, on some dates or always."""

    kind: Literal["instead", "extra", "make-up", "on-call"] = "extra"
    """Instead: these replace the usual hours, and a later entry replaces an earlier one. Extra: open to all
    besides. Make-up: only to keep a course's overall time or make up a lost day. On-call: only for an
    emergency."""
    hours: tuple[Hours, ...] = Field(min_length=1)
    """The times, on their weekdays. To close a machine, give it downtime."""
    first: date | None = None
    """The first day on which they hold. Default: since always."""
    last: date | None = None
    """The last day on which they hold. Default: for good."""
    machines: tuple[Name, ...] = ()
    """The linacs, rooms, equipment or staff, or the beam for the whole ion centre. Default: all, but
    equipment and staff with hours of their own share only the on-call hours."""
    on_holidays: bool | None = None
    """Whether they hold on a holiday too. Default: on-call hours do, and so do those of a single day."""
    reason: str = ""
    """For the reports."""

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if self.first and self.last and self.last < self.first:
            raise ValueError("the last day must not be before the first")
        return self

    def holds_on(self, day: date, calendar: Calendar) -> bool:
        if not (self.first or day) <= day <= (self.last or day):
            return False
        by_default = self.kind == "on-call" or self.first == self.last == day
        return not calendar.is_holiday(day) or (by_default if self.on_holidays is None else self.on_holidays)
