"""Online booking at CHUM, Montreal (Pham, Legrain, De Causmaecker and Rousseau, 2023), as a replay."""

import csv
from collections import Counter
from datetime import date, time
from pathlib import Path
from statistics import mean

from connector.errors import InputError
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


def read(path: Path) -> tuple[Snapshot, list[Course]]:
    """The clinic before day 0, and the admissions. Each course's protocol is its class, P1 to P4."""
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
    return Snapshot(clinic=clinic, now=clinic.calendar.at(DAY_ZERO), appointments=taken), arrivals


def answer(end: Snapshot) -> dict[str, object]:
    courses = {
        course.id: [[_index(f.start.date()), int(f.resource or 0)] for f in end.fractions_of(course.id)]
        for course in end.courses
    }
    return {"courses": courses}


def days_late(end: Snapshot) -> dict[str, float]:
    """Mean calendar days past the due day, by class and overall, and the most of any patient."""
    late: dict[str, list[int]] = {}
    for course in end.courses:
        if course.target and (fractions := end.fractions_of(course.id)):
            for group in (course.protocol, "all"):
                late.setdefault(group, []).append(max(0, (fractions[0].start.date() - course.target).days))
    return {**{group: mean(days) for group, days in late.items()}, "longest": max(late.get("all", [0]))}


def _clinic(linacs: int, slots: int) -> Clinic:
    """Consecutive days on one linac, for no two are matched, and every booking is final."""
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
