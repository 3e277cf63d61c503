"""Appointments from minutes of a day. They get their ids and statuses when the schedule is made."""

from datetime import date

from engine.ion.diary import Diary, treatment_of
from engine.model import Appointment, Course, Span
from engine.model.appointment import AppointmentKind


def treatment(diary: Diary, course: Course, day: date, beam_start: int, room: str) -> Appointment:
    parts = treatment_of(course)
    beam_end = beam_start + parts.beam_minutes
    beam = Span(start=diary.at(day, beam_start), end=diary.at(day, beam_end))
    minutes = (beam_start - parts.setup_minutes, beam_end + parts.teardown_minutes)
    return _draft(diary, course, "fraction", day, minutes, room, beam)


def pet(diary: Diary, course: Course, day: date, start: int, scanner: str) -> Appointment:
    return _draft(diary, course, "pet", day, (start, start + diary.centre.pet.minutes), scanner)


def exam(diary: Diary, course: Course, day: date, start: int, oncologist: str) -> Appointment:
    return _draft(diary, course, "exam", day, (start, start + diary.centre.exam.minutes), oncologist)


def _draft(
    diary: Diary,
    course: Course,
    kind: AppointmentKind,
    day: date,
    minutes: tuple[int, int],
    resource: str,
    beam: Span | None = None,
) -> Appointment:
    return Appointment(
        id=f"draft {kind} {day} {course.id}",
        kind=kind,
        status="proposed",
        patient=course.patient,
        course=course.id,
        resource=resource,
        start=diary.at(day, minutes[0]),
        end=diary.at(day, minutes[1]),
        beam=beam,
    )
