"""The department's figures, month by month."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean, median
from typing import Literal

from connector.report.csv import as_csv
from connector.runs.store import RunStore
from connector.runs.store.figures import CourseFigures, MachineDay
from engine.model import Frozen

Table = Literal["courses", "machines"]


class CourseRow(Frozen):
    """The courses that began in one month."""

    month: str
    priority: str
    protocol: str
    """With `priority`, empty for all of them."""
    courses: int
    with_target: int
    within_target: int
    percent_within_target: float | None
    mean_wait: float | None
    median_wait: float | None
    longest_wait: int | None
    """Waits are calendar days from the decision to treat to the first fraction. Boosts are left out."""
    prolonged: int
    """Those that last longer than an unbroken course without holidays would."""
    mean_days_prolonged: float | None
    """Of those."""


class MachineRow(Frozen):
    month: str
    machine: str
    """Empty for all."""
    days: int
    """The days that a night has counted."""
    available_minutes: int
    booked_minutes: int
    percent_booked: float | None


class Statistics(Frozen):
    courses: tuple[CourseRow, ...]
    machines: tuple[MachineRow, ...]

    def csv(self, table: Table) -> str:
        kind = CourseRow if table == "courses" else MachineRow
        return as_csv(
            [tuple(kind.model_fields), *(tuple(dict(row).values()) for row in getattr(self, table))]
        )


def statistics(store: RunStore) -> Statistics:
    courses: dict[tuple[str, str, str], list[CourseFigures]] = defaultdict(list)
    for one in store.figures.courses():
        for priority, protocol in (
            ("", ""),
            (one.priority, ""),
            ("", one.protocol),
            (one.priority, one.protocol),
        ):
            courses[one.month, priority, protocol].append(one)
    return Statistics(
        courses=tuple(_course_row(*key, courses[key]) for key in sorted(courses)),
        machines=tuple(_machine_rows(store.figures.days())),
    )


def _percent(part: int, whole: int) -> float | None:
    return round(100 * part / whole, 1) if whole else None


def _course_row(month: str, priority: str, protocol: str, found: Sequence[CourseFigures]) -> CourseRow:
    judged = [one.within_target for one in found if one.within_target is not None]
    waits = [one.wait for one in found if one.wait is not None]
    longer = [one.prolongation for one in found if one.prolongation and one.prolongation > 0]
    return CourseRow(
        month=month,
        priority=priority,
        protocol=protocol,
        courses=len(found),
        with_target=len(judged),
        within_target=sum(judged),
        percent_within_target=_percent(sum(judged), len(judged)),
        mean_wait=round(fmean(waits), 1) if waits else None,
        median_wait=median(waits) if waits else None,
        longest_wait=max(waits, default=None),
        prolonged=len(longer),
        mean_days_prolonged=round(fmean(longer), 1) if longer else None,
    )


def _machine_rows(days: Sequence[MachineDay]) -> Iterator[MachineRow]:
    grouped = defaultdict(list)
    for one in days:
        for machine in ("", one.machine):
            grouped[f"{one.day:%Y-%m}", machine].append(one)
    # By length first, so that L10 comes after L9.
    for month, machine in sorted(grouped, key=lambda key: (key[0], len(key[1]), key[1])):
        own = grouped[month, machine]
        available, booked = sum(one.available for one in own), sum(one.booked for one in own)
        yield MachineRow(
            month=month,
            machine=machine,
            days=len({one.day for one in own}),
            available_minutes=available,
            booked_minutes=booked,
            percent_booked=_percent(booked, available),
        )
