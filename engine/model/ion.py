"""A particle centre: several rooms on one beam."""

from typing import Literal

from pydantic import Field

from engine.model.base import Frozen, Minutes, Name
from engine.model.calendar import Hours


class Room(Frozen):
    id: Name
    kind: Literal["gantry", "fixed"] = "gantry"
    modalities: tuple[Literal["proton", "carbon"], ...] = ("proton", "carbon")


class IonTreatment(Frozen):
    """One treatment holds its room for setup, beam and teardown."""

    setup_minutes: int = Field(ge=0, le=240)
    beam_minutes: Minutes
    teardown_minutes: int = Field(ge=0, le=240)
    pet: bool = False
    """Whether the course needs PET scans."""


class IonCentre(Frozen):
    beam: Name
    """The beam's Device. The rooms are its children."""
    rooms: tuple[Room, ...] = Field(min_length=1)
    hours: tuple[Hours, ...] = ()
    """When the centre is open. Default: the clinic's hours."""
    scanners: tuple[Name, ...] = ()
    """The Devices for PET scans."""
    oncologists: tuple[Name, ...] = ()
    """The Practitioners who hold exams."""
    method: Literal["auto", "ga", "ils", "ga-ils"] = "auto"
