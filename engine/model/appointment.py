"""A time that is, or was, booked."""

from datetime import date
from typing import Literal

from engine.model.base import Instant, Name, Span

AppointmentKind = Name
"""Either fraction, or other for what is no part of a course, or else the id of a step."""
AppointmentStatus = Literal["proposed", "booked", "arrived", "done", "missed", "cancelled"]
NOT_LIVE = ("missed", "cancelled")


class Appointment(Span):
    """A fraction's number is not stored: it is its place in time, which repair can change."""

    id: Name
    kind: AppointmentKind = "fraction"
    status: AppointmentStatus = "booked"
    """A booked fraction in the past counts as given, since many systems never mark it done."""
    patient: Name | None = None
    course: Name | None = None
    resource: Name | None = None
    """The linac, room, scanner or oncologist that it occupies, if that is one of the clinic's."""
    extra_resources: tuple[Name, ...] = ()
    """What else of the clinic's it occupies for all of its time."""
    fixed: bool = False
    """Somebody else made or moved it, so no nightly plan or repair may move it."""
    first_offer: date | None = None
    """While the course is proposed: the day on which it was first planned to start."""
    beam: Span | None = None
    """For particles: from the first beam-on to the last beam-off."""
    told: Instant | None = None
    """The start that the patient was told, once the beam day has changed it."""
    doubt: str = ""
    """For a past fraction: why it may not have been given. It counts until a person settles that."""
    types: tuple[Name, ...] = ()
    """For the kind other: what others have booked it as, such as an infusion."""

    @property
    def resources(self) -> tuple[str, ...]:
        """All of the clinic's that it occupies, `resource` first."""
        return (self.resource, *self.extra_resources) if self.resource else self.extra_resources

    @property
    def is_step(self) -> bool:
        return self.kind not in ("fraction", "other")

    @property
    def is_block(self) -> bool:
        """Whether it only keeps a machine's time free, for no patient."""
        return self.kind == "other" and self.patient is None

    @property
    def is_live(self) -> bool:
        """Whether it takes up its time and counts towards its course."""
        return self.status not in NOT_LIVE
