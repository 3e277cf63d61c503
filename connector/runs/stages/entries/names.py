"""Finding the order, patient or appointment that a person names."""

from engine.model import Appointment, Course, Patient, Snapshot


def order_named(snapshot: Snapshot, order: str) -> Course:
    """By its id, or else its number. Raises a LookupError that says why there is none."""
    labelled = [course for course in snapshot.courses if course.label == order]
    if course := snapshot.course.get(order) or (labelled[0] if len(labelled) == 1 else None):
        return course
    if labelled:
        raise LookupError(
            f"several orders are called {order!r}: use one of {', '.join(c.id for c in labelled)}"
        )
    for skipped in snapshot.skipped:
        if skipped.resource.partition("/")[2] == order:
            raise LookupError(f"{skipped.resource} cannot be booked: {skipped.reason}", "every-order")
    raise LookupError(f"there is no open order {order!r}: give its id or its first identifier")


def patient_named(snapshot: Snapshot, name: str) -> Patient:
    """By id or number. The message does not repeat it, as it may be a name."""
    found = [patient for patient in snapshot.patients if name in (patient.id, patient.identifier)]
    if len(found) > 1 and name in snapshot.patient:
        return snapshot.patient[name]
    if len(found) != 1:
        what = "several patients have this number" if found else "there is no such patient on the server"
        raise LookupError(f"{what}: give the id of their Patient record")
    return found[0]


def appointment_named(snapshot: Snapshot, name: str) -> tuple[Appointment, Course]:
    appointment = snapshot.appointment.get(name)
    if appointment is None:
        raise LookupError(f"there is no appointment {name!r} of an open or lately closed course")
    if appointment.kind == "other" or (course := snapshot.course.get(appointment.course or "")) is None:
        raise LookupError(f"appointment {name} is no part of a course: change it where it was made")
    return appointment, course
