"""What can happen during a beam day. A later event about the same thing corrects the earlier."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine.model.base import Frozen, Instant, Name

EventMinutes = Annotated[float, Field(gt=0, le=1440)]


class EventError(ValueError):
    """An event does not fit the day. The message names the cause and the fix, and no patient."""


class Late(Frozen):
    """A patient will come after their call. Give `minutes` or `until`."""

    kind: Literal["late"] = "late"
    appointment: Name
    """The appointment's id, or the id or identifier of its patient."""
    minutes: EventMinutes | None = None
    """How long after the appointment's start the patient arrives."""
    until: Instant | None = None
    """When the patient arrives. It outranks `minutes`."""

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.minutes is None and self.until is None:
            raise ValueError("say how late the patient is, with minutes or until")
        return self


class NoShow(Frozen):
    """A patient will not come today."""

    kind: Literal["no-show"] = "no-show"
    appointment: Name
    """The appointment's id, or the id or identifier of its patient."""


class Overrun(Frozen):
    """A treatment that has begun is running behind."""

    kind: Literal["overrun"] = "overrun"
    appointment: Name
    """The appointment's id, or the id or identifier of its patient."""
    minutes: EventMinutes
    """How much later than booked its beam and its end will be."""


class Down(Frozen):
    """A room or the beam is out of use. With neither `minutes` nor `until`, for the rest of the day."""

    kind: Literal["down"] = "down"
    machine: Name
    """A room, or the beam."""
    since: Instant | None = None
    """Default: now."""
    minutes: EventMinutes | None = None
    until: Instant | None = None
    """When it is back. It outranks `minutes`."""


class Emergency(Frozen):
    """A patient needs a fraction today, as soon as can be."""

    kind: Literal["emergency"] = "emergency"
    course: Name
    """The id or label of an active proton or carbon order."""
    ready: Instant | None = None
    """From when the patient can be called. Default: now."""


Event = Annotated[Late | NoShow | Overrun | Down | Emergency, Field(discriminator="kind")]
