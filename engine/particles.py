"""What the ion plan and the beam day both ask of a particle centre: a course's rooms, and the steps."""

from typing import NamedTuple

from engine.model import Clinic, Course, IonCentre
from engine.model.ion import FollowUp


class FollowUpStep(NamedTuple):
    rules: FollowUp
    resources: tuple[str, ...]


def steps_of(centre: IonCentre) -> dict[str, FollowUpStep]:
    """The steps that may follow a treatment on its day, in order, by the `kind` of their appointments."""
    pet, exam = FollowUpStep(centre.pet, centre.scanners), FollowUpStep(centre.exam, centre.oncologists)
    return {"pet": pet, "exam": exam}


def allowed_rooms(clinic: Clinic, course: Course, needs_gantry: bool) -> tuple[str, ...]:
    protocol = clinic.protocol[course.protocol]
    lists = (protocol.preferred_machines + protocol.allowed_machines, course.machines)
    return tuple(
        room.id
        for room in (clinic.ion.rooms if clinic.ion else ())
        if course.modality in room.modalities
        and (room.kind == "gantry" or not needs_gantry)
        and all(room.id in named for named in lists if named)
    )
