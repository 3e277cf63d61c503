"""Rules for each patient."""

from engine.model import Appointment, Patient
from engine.model.calendar import stretches
from validators.nightly.course import about
from validators.nightly.view import View, clashes, overlap
from validators.rule import Breach, Cases


def patient_overlap(view: View) -> Cases:
    """A patient's radiotherapy clashes with no other appointment of theirs, anywhere in the hospital."""
    for patient, diary in view.by_patient.items():
        for appointment, running in clashes(diary):
            clashing = running and [a for a in running if a.kind != "other" or appointment.kind != "other"]
            if not clashing:
                yield None
            for earlier in clashing:
                times = f"{view.when(earlier.start)} and {view.when(appointment.start)}"
                message = f"The patient's appointments of {times} overlap."
                yield Breach(
                    message, (earlier.id, appointment.id), appointment.course or earlier.course, patient
                )


def _can_come(view: View, patient: Patient, appointment: Appointment) -> bool:
    if any(overlap(appointment, away) for away in patient.away):
        return False
    # A patient's hours may have changed since an appointment began.
    if not patient.available or (appointment.start < view.before.now and appointment.id not in view.placed):
        return True
    start, end = view.minutes(appointment)
    return any(a <= start and end <= b for a, b in stretches(patient.available, view.day(appointment.start)))


def patient_availability(view: View) -> Cases:
    """A patient is booked only at times at which they can come."""
    for name, diary in view.by_patient.items():
        patient = view.after.patient.get(name)
        is_limited = patient and (patient.away or patient.available)
        for appointment in (a for a in diary if a.kind != "other" and not a.doubt and a.status != "done"):
            if not (patient and is_limited) or _can_come(view, patient, appointment):
                yield None
            else:
                message = f"The patient cannot come on {view.when(appointment.start)}."
                breach = Breach(message, (appointment.id,), appointment.course, name, appointment.resource)
                yield breach.bent(view.day(appointment.start))


def fraction_in_doubt(view: View) -> Cases:
    """A past fraction counts as given only while nothing speaks against it: a hold, a declined participant,
    an absence or downtime. It stays before a person until it is marked fulfilled, noshow or cancelled."""
    for course in view.after.courses if view.focus is None else view.courses:
        if course.status not in ("active", "held"):
            continue
        doubtful = [fraction for fraction in view.fractions(course) if fraction.doubt]
        if not doubtful:
            yield None
        for cause in dict.fromkeys(fraction.doubt for fraction in doubtful):
            found = [fraction for fraction in doubtful if fraction.doubt == cause]
            times = ", ".join(view.when(fraction.start) for fraction in found)
            which, each = ("fractions", "each") if len(found) > 1 else ("fraction", "it")
            message = f"the {which} of {times} may not have been given, as {cause}"
            yield about(course, f"{message}. Mark {each} fulfilled, or noshow to have it made up.", *found)
