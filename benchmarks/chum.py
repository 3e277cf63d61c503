"""Online booking at CHUM, Montreal (Pham, Legrain, De Causmaecker and Rousseau, 2023), as a replay."""

import csv
from collections import Counter
from datetime import date, time
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from connector.errors import InputError
from engine.chains import first_day
from engine.model import (
    Appointment,
    BookingSettings,
    Calendar,
    Clinic,
    Course,
    Hours,
    Linac,
    Notification,
    Priority,
    Protocol,
    Site,
    Snapshot,
)
from engine.model.calendar import DAY

SLOT_MINUTES = 5
SCORED_DAYS = 180
DAY_ZERO = date(2018, 1, 1)
"""A Monday. The instances count working days and know no holidays."""
PRIORITY: dict[str, Priority] = {"P1": "A", "P2": "A", "P3": "B", "P4": "C"}
OPENS = 1
"""The hour at which the linacs open. A day's admissions are booked before it, as they may start at once."""


def read(path: Path, history: Path | None = None) -> tuple[Snapshot, list[Course]]:
    """The clinic before day 0, and the admissions. Each course's protocol is its class, P1 to P4.

    The admissions of `history`, another instance, are finished orders of the working days before day 0.
    """
    clinic, taken, admissions = _parse(path)
    earlier = _parse(history)[2] if history else []
    days = 1 + max((_index(course.ordered_on) for course in earlier), default=0)
    past = tuple(_finished(course, days) for course in earlier)
    return Snapshot(
        clinic=clinic, now=clinic.calendar.at(DAY_ZERO), appointments=taken, courses=past
    ), admissions


def _parse(path: Path) -> tuple[Clinic, tuple[Appointment, ...], list[Course]]:
    rows = [
        row for row in csv.reader(path.read_text(encoding="utf-8-sig").splitlines(), delimiter=";") if row
    ]
    try:
        header = next(number for number, row in enumerate(rows) if row[0] == "index")
        settings = {row[0]: row[1] for row in rows[:header]}
        end = header + 1 + int(settings["no patients"])
        clinic = _clinic(int(settings["K"]), int(settings["S"]))
        patients = [dict(zip(rows[header], row, strict=False)) for row in rows[header + 1 : end]]
        arrivals = [_course(row) for row in patients if 0 <= int(row["admissionDay"]) < SCORED_DAYS]
        taken = _taken(clinic.calendar, rows[end + 2 :])
    except (StopIteration, LookupError, ValueError) as error:
        raise InputError(f"{path} is not a CHUM instance: {error!r}") from None
    return clinic, taken, arrivals


def _finished(course: Course, days_ago: int) -> Course:
    name, dates = f"earlier-{course.id}", ("ordered_on", "not_before", "target")
    shifted = {field: _date(_index(getattr(course, field)) - days_ago) for field in dates}
    return course.replace(id=name, patient=name, status="closed", **shifted)


def answer(end: Snapshot) -> dict[str, object]:
    courses = {
        course.id: [[_index(f.start.date()), int(f.resource or 0)] for f in end.fractions_of(course.id)]
        for course in end.courses
        if course.ordered_on >= DAY_ZERO
    }
    return {"courses": courses}


class Delays(NamedTuple):
    """In calendar days. Lateness is counted from the due day, and waiting from admission."""

    p1_late: float
    p2_late: float
    urgent_late: float
    late: float
    latest: int
    wait: float
    longest_wait: int


def delays(end: Snapshot) -> Delays:
    """Means over the patients who were booked, and the most of any of them."""
    starts = {course: day for course in end.courses if (day := first_day(end, course))}
    late = {course: max(0, (day - (course.target or day)).days) for course, day in starts.items()}
    waits = [(day - course.ordered_on).days for course, day in starts.items()] or [0]
    means = (
        mean([days for course, days in late.items() if course.protocol in classes] or [0])
        for classes in (["P1"], ["P2"], ["P1", "P2"], PRIORITY)
    )
    p1, p2, urgent, everybody = means
    return Delays(p1, p2, urgent, everybody, max(late.values(), default=0), mean(waits), max(waits))


def _clinic(linacs: int, slots: int) -> Clinic:
    """Consecutive days on one linac, for no two are matched, and every booking is final.

    The problem knows no times of day, so none are kept steady.
    """
    closes = time(*divmod(OPENS * 60 + slots * SLOT_MINUTES, 60))
    booking = BookingSettings(same_day_start=True, steady_times=False, notice_minutes=0)
    return Clinic(
        name="CHUM",
        calendar=Calendar(timezone="UTC", hours=(Hours(start=time(OPENS), end=closes),)),
        sites=(Site(id="chum"),),
        linacs=tuple(Linac(id=str(number), site="chum") for number in range(linacs)),
        protocols=tuple(Protocol(id=name, max_gap_days=0) for name in PRIORITY),
        booking=booking,
        notification=Notification(days=booking.horizon_days),
    )


def _course(row: dict[str, str]) -> Course:
    group, minutes = "P" + row["priority"].removeprefix("P"), int(row["duration"]) * SLOT_MINUTES
    return Course(
        id=row["index"],
        patient=row["index"],
        protocol=group,
        priority=PRIORITY[group],
        fractions=int(row["noSections"]),
        first_minutes=minutes,
        later_minutes=minutes,
        ordered_on=_date(int(row["admissionDay"])),
        not_before=_date(int(row["releaseDay"])),
        target=_date(int(row["dueDay"])),
    )


def _taken(calendar: Calendar, rows: list[list[str]]) -> tuple[Appointment, ...]:
    """The problem limits only a day's total, so each linac's fixed appointments become one block a day."""
    slots: Counter[tuple[int, str]] = Counter()
    for day, linac, _, first, last in (row[:5] for row in rows if row[0]):
        slots[int(day), linac] += int(last) - int(first) + 1
    return tuple(
        Appointment(
            id=f"fixed-{day}-{linac}",
            kind="other",
            resource=linac,
            fixed=True,
            start=calendar.at(_date(day), OPENS * 60),
            end=calendar.at(_date(day), OPENS * 60 + count * SLOT_MINUTES),
        )
        for (day, linac), count in slots.items()
    )


def _date(index: int) -> date:
    weeks, day = divmod(index, 5)
    return DAY_ZERO + (7 * weeks + day) * DAY


def _index(day: date) -> int:
    weeks, weekday = divmod((day - DAY_ZERO).days, 7)
    return 5 * weeks + weekday
