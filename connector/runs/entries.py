"""What people enter about a patient or an order.

What lasts is kept in the run store, and laid over the server's data. The rest only changes appointments.
"""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from engine.model import Frozen, Hours, Instant, Priority
from engine.model.base import Fractions
from engine.model.course import Day

LONGEST_NOTE = 500


def _in_range(moment: datetime) -> datetime:
    if not 1990 <= moment.year <= 2190:
        raise ValueError("the year must be from 1990 to 2190")
    return moment


Named = Annotated[str, Field(min_length=1, max_length=200)]
Moment = Annotated[Instant, AfterValidator(_in_range)]


class _Entry(Frozen):
    note: str = Field("", max_length=LONGEST_NOTE)
    """Shown on the patient's page."""


class _OfPatient(_Entry):
    patient: Named
    """Their id, or their number."""


class _OfOrder(_Entry):
    order: Named
    """Its id, or its number."""


class Absence(_OfPatient):
    """A time in which the patient cannot come. A past fraction in it is in doubt."""

    kind: Literal["absence"] = "absence"
    start: Moment
    end: Moment

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if self.end <= self.start:
            raise ValueError("the end must be after the start")
        return self


class PatientHours(_OfPatient):
    """The only times of the week at which the patient can come, from now on."""

    kind: Literal["hours"] = "hours"
    available: tuple[Hours, ...] = Field(max_length=28)
    """Empty: at any time."""


class Pause(_OfPatient):
    """No treatment until further notice. The patient's coming fractions are cancelled."""

    kind: Literal["pause"] = "pause"
    since: Moment | None = None
    """Default: now."""


class Resumption(_OfPatient):
    """The end of a pause. The rest of each course is booked."""

    kind: Literal["resume"] = "resume"
    at: Moment | None = None
    """From when the patient can be treated. Default: now."""


class Replan(_OfPatient):
    """Book and mend the patient's courses now, as the night would."""

    kind: Literal["plan"] = "plan"


class Attendance(_Entry):
    """Whether one patient kept appointments of today or before. What they missed is made up."""

    kind: Literal["no-show", "given"]
    appointments: tuple[Named, ...] = Field(min_length=1, max_length=100)


class Move(_Entry):
    """One appointment at a time that a person has chosen. No later plan moves it."""

    kind: Literal["move"] = "move"
    appointment: Named
    start: Moment
    resource: Named | None = None
    """Default: where it is."""


class NewOrder(_OfPatient):
    """An order that is not on the server. An emergency is booked at once."""

    kind: Literal["order"] = "order"
    protocol: Named
    fractions: Fractions | None = None
    """With `priority`, by default the protocol's."""
    priority: Priority | None = None
    number: str = Field("", max_length=200)
    """If an order with this number later comes from the server, that one takes its place."""
    not_before: Day | None = None
    emergency: bool = False
    follows: Named | None = None
    """The patient's order that must end first."""
    preferred_site: Named | None = None
    available: tuple[Hours, ...] = Field((), max_length=28)
    """The only times of the week at which the patient can come. Default: as they are."""
    ordered_on: Day | None = None
    """Default: today."""
    apart_from: tuple[str, ...] = ()
    """Set by Fractio: the orders that the patient had already."""


class SameOrder(_OfOrder):
    """Whether an order from the server is the same treatment as one that was entered."""

    kind: Literal["same-order"] = "same-order"
    entered: Named
    """The order that was entered."""
    same: bool
    """If so, the server's order takes over its appointments."""


class Recount(_OfOrder):
    """A doctor's change to the number of fractions. It holds until the number on the server changes."""

    kind: Literal["fractions"] = "fractions"
    fractions: Fractions
    """In all, with those that are given."""
    note: str = Field(min_length=1, max_length=LONGEST_NOTE)
    """Who ordered it."""
    was: int | None = None
    """Set by Fractio: the number that it replaces."""


class Urgency(_OfOrder):
    """The order has become an emergency, and starts as soon as it can, in on-call hours too."""

    kind: Literal["emergency"] = "emergency"


class PlanApproval(_OfOrder):
    """A doctor has approved the order's plan. If its start waited for that, it is booked."""

    kind: Literal["approval"] = "approval"
    on: Day | None = None
    """Default: today."""
    withdrawn: bool = False
    """Take back every approval up to that day, also one on the server."""


class Withdrawal(_Entry):
    """An earlier entry no longer holds. An order that was entered is revoked."""

    kind: Literal["withdrawal"] = "withdrawal"
    entry: Named
    """Its id, which is that of the run that stored it."""


Entry = Annotated[
    Absence
    | PatientHours
    | Pause
    | Resumption
    | Replan
    | Attendance
    | Move
    | NewOrder
    | SameOrder
    | Recount
    | Urgency
    | PlanApproval
    | Withdrawal,
    Field(discriminator="kind"),
]


def lasts(entry: Entry) -> bool:
    """Whether later runs must know of it."""
    return not isinstance(entry, Replan | Attendance | Move)
