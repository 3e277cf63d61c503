"""The rooms that a particle course may use, for the ion plan and the beam day alike."""

from engine.model import Clinic, Course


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
