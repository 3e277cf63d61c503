"""The 80 booking instances of Frimodig et al. (2023), as clinics for the engine.

Day 0 is a Monday. Each window is a stretch of opening hours, and the minutes that an instance does not
offer in it are downtime. Linacs that match completely share a site. The instances know no exact times,
so fractions are packed end to end.
"""

import json
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import groupby
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

from engine.model import (
    WEEKDAYS,
    BookingSettings,
    Calendar,
    Clinic,
    Course,
    Downtime,
    Effort,
    Hours,
    Linac,
    Notification,
    Priority,
    Protocol,
    Result,
    Schedule,
    Site,
    Snapshot,
)
from engine.model.calendar import minute_of
from engine.planner import plan
from validators import validate

DAY_ZERO = date(2024, 1, 1)
_OPENS, _BREAK = 8 * 60, 1
_PRIORITIES: dict[int, Priority] = {10: "A", 3: "B", 1: "C"}
# The published objective is the weighted sum plus one.
OFFSET = 1
_TOLD_AT_ONCE = 1100
SETTINGS = (
    "`booking.weights` (the published set), `booking.start_order = true`, `booking.same_day_start = true`, "
    "`booking.horizon_days` (the instance's last day), `booking.steady_times = false` (it has no minutes) "
    f"and `notification.days = {_TOLD_AT_ONCE}` (a booking never moves)"
)
"""All that is not left at its default. Each states a rule of the instances, or their objective."""

Instance = dict[str, Any]


class UnsolvedError(Exception):
    """The file is no instance, or its plan is not whole and valid."""


def _date(day: int) -> date:
    return DAY_ZERO + timedelta(weeks=day // 5, days=day % 5)


def _day(day: date) -> int:
    weeks, weekday = divmod((day - DAY_ZERO).days, 7)
    return 5 * weeks + weekday


def _linac(machine: int) -> str:
    return f"M{machine}"


def _calendar(instance: Instance) -> Calendar:
    length = max(instance["machinesMaxCapacity"])
    starts = [_OPENS + window * (length + _BREAK) for window in range(instance["timeWindowsQty"])]
    hours = [Hours(start=time(*divmod(start, 60)), end=time(*divmod(start + length, 60))) for start in starts]
    return Calendar(timezone="UTC", hours=tuple(hours), windows=tuple(stretch.start for stretch in hours))


def _downtime(instance: Instance, calendar: Calendar) -> list[Downtime]:
    downtime = []
    for day, capacities in enumerate(instance["machinesCapacity"]):
        for cell, minutes in enumerate(capacities):
            machine, window = divmod(cell, len(calendar.hours))
            opens, closes = minute_of(calendar.hours[window].start), minute_of(calendar.hours[window].end)
            if opens + minutes < closes:
                start, end = calendar.at(_date(day), opens + minutes), calendar.at(_date(day), closes)
                downtime.append(Downtime(machine=_linac(machine), start=start, end=end))
    return downtime


def _protocol(instance: Instance, name: str, patient: int) -> Protocol:
    eligibility, allowed_days = (
        instance["machineEligibility"][patient],
        instance["patientInfo"][patient]["allowedDays"],
    )
    return Protocol(
        id=name,
        max_gap_days=0,
        start_weekdays=tuple(
            weekday for weekday, allowed in zip(WEEKDAYS, allowed_days[:5], strict=False) if allowed
        ),
        preferred_machines=tuple(_linac(machine) for machine, level in enumerate(eligibility) if level == 2),
        allowed_machines=tuple(_linac(machine) for machine, level in enumerate(eligibility) if level == 1),
    )


def _course(instance: Instance, calendar: Calendar, protocol: str, patient: int) -> Course:
    info = instance["patientInfo"][patient]
    return Course(
        id=f"{patient:06}",
        patient=str(patient),
        protocol=protocol,
        priority=_PRIORITIES[info["cost"]],
        fractions=info["numFractions"],
        first_minutes=info["fractionsDuration"][0],
        later_minutes=info["fractionsDuration"][-1],
        ordered_on=_date(info["dMin"]),
        target=_date(info["dTarget"]),
        preferred_time=None if info["twPref"] is None else calendar.windows[info["twPref"]],
    )


def to_snapshot(instance: Instance, method: str, weights: int) -> Snapshot:
    """The instance on the evening before day 0."""
    calendar, matching = _calendar(instance), instance["machineBeamMatching"]
    groups = {name: patients for name, patients in instance["patientsGroupedByProtocol"].items() if patients}
    sites = [f"S{row.index(2)}" for row in matching]
    settings = {
        "method": method,
        "weights": f"frimodig-{weights}",
        "steady_times": False,
        "start_order": True,
        "same_day_start": True,
        "horizon_days": (_date(instance["daysQty"] - 1) - DAY_ZERO).days + 1,
    }
    clinic = Clinic(
        name="Benchmark clinic",
        calendar=calendar,
        sites=tuple(Site(id=site) for site in dict.fromkeys(sites)),
        linacs=tuple(Linac(id=_linac(machine), site=site) for machine, site in enumerate(sites)),
        beam_matched=tuple(
            dict.fromkeys(tuple(_linac(m) for m, level in enumerate(row) if level) for row in matching)
        ),
        downtime=tuple(_downtime(instance, calendar)),
        protocols=tuple(_protocol(instance, name, patients[0]) for name, patients in groups.items()),
        booking=BookingSettings.model_validate(settings),
        notification=Notification(days=_TOLD_AT_ONCE),
    )
    courses = [
        _course(instance, calendar, name, patient)
        for name, patients in groups.items()
        for patient in patients
    ]
    return Snapshot(
        clinic=clinic,
        now=calendar.at(DAY_ZERO, -120),
        courses=tuple(sorted(courses, key=lambda course: course.id)),
    )


@dataclass(frozen=True)
class Run:
    answer: dict[str, Any]
    results: list[Result]
    seconds: float
    cpu_seconds: float

    @property
    def objective(self) -> float:
        return OFFSET + sum(result.objective for result in self.results)

    @property
    def bound(self) -> float | None:
        """For daily batches, the sum of each batch's bound given the batches before it."""
        bounds = [result.bound for result in self.results if result.bound is not None]
        return OFFSET + sum(bounds) if len(bounds) == len(self.results) else None


def solve(whole: Snapshot, effort: Effort, *, daily: bool) -> Run:
    """Book all courses at once, or each earliest day's on their own with no sight of later ones."""
    arrivals = sorted(whole.courses, key=lambda course: course.ordered_on)
    batches = [tuple(batch) for _, batch in groupby(arrivals, lambda course: daily and course.ordered_on)]
    known, planned, spent, cpu = whole.replace(courses=()), Schedule(), 0.0, 0.0
    for number, batch in enumerate(batches):
        now = whole.clinic.calendar.at(batch[0].ordered_on) if daily else whole.now
        settings = whole.clinic.booking
        horizon = settings.horizon_days - (now.date() - whole.today).days
        clinic = whole.clinic.replace(booking=settings.replace(horizon_days=horizon))
        known = known.replace(clinic=clinic, now=now, courses=known.courses + batch)
        seconds = effort.seconds and max((effort.seconds - spent) / (len(batches) - number), 1e-3)
        began = perf_counter(), process_time()
        schedule = plan(known, effort.replace(seconds=seconds))
        spent, cpu = spent + perf_counter() - began[0], cpu + process_time() - began[1]
        known, planned = known.apply(schedule), planned.then(schedule)

    faults = [stop.message for stop in planned.unbooked] + [
        error.message for error in validate(whole, planned).errors
    ]
    if faults:
        raise UnsolvedError(f"the plan has {len(faults)} faults, the first of them: {faults[0]}")
    calendar = whole.clinic.calendar
    courses = [
        [
            [
                _day(a.start.date()),
                whole.clinic.machines.index(a.resource),
                calendar.window_of(minute_of(a.start)),
            ]
            for a in known.fractions_of(course.id)
        ]
        for course in whole.courses
    ]
    return Run({"courses": courses}, list(planned.results), spent, cpu)


def read(path: Path) -> Instance:
    return dict(json.loads(path.read_text(encoding="utf-8")))


def load(path: Path, method: str, weights: int) -> Snapshot:
    try:
        return to_snapshot(read(path), method, weights)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise UnsolvedError(f"{path} is not a booking instance: {error!r}") from None


def multiplied(instance: Instance, copies: int, *, shared: bool) -> Instance:
    """Several copies side by side. If `shared`, a patient may also use the other copies of their linacs."""
    machines, patients = instance["machinesQty"], len(instance["patientInfo"])

    def beside(rows: list[list[int]], everywhere: bool) -> list[list[int]]:
        return [
            [level * (everywhere or other == copy) for other in range(copies) for level in row]
            for copy in range(copies)
            for row in rows
        ]

    return instance | {
        "machinesQty": machines * copies,
        "machinesCapacity": [day * copies for day in instance["machinesCapacity"]],
        "machineEligibility": beside(instance["machineEligibility"], shared),
        "machineBeamMatching": beside(instance["machineBeamMatching"], False),
        "patientInfo": instance["patientInfo"] * copies,
        "patientsGroupedByProtocol": {
            f"{name}-{copy}": [patient + copy * patients for patient in group]
            for name, group in instance["patientsGroupedByProtocol"].items()
            for copy in range(copies)
        },
    }
