"""The ion instances of Vogl, Braune and Doerner (2019) as a clinic, planned and checked like any night."""

import json
import math
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from benchmarks import harness
from engine.model import (
    Calendar,
    Clinic,
    Course,
    Effort,
    Hours,
    IonCentre,
    IonTreatment,
    Protocol,
    Room,
    Snapshot,
)
from engine.planner import plan
from validators import validate

FIRST_MONDAY = date(2025, 1, 6)
ROOMS, ONCOLOGISTS = 3, 4
OBJECTIVE = {"weights": {"wait": 0, "day_off": 0}, "slack": {"deviations": 0}}
"""The settings under `[ion]` that leave only the paper's objective."""
# The paper's Table 9. Its own instances are not public; these are drawn from the same distributions.
PUBLISHED = {
    "GA": {35: 22.2, 70: 21.5, 105: 23.3, 140: 23.2, 175: 25.2},
    "ILS": {35: 20.3, 70: 20.6, 105: 22.6, 140: 23.5, 175: 25.7},
    "cGAILS": {35: 20.0, 70: 19.9, 105: 20.9, 140: 21.1, 175: 23.7},
}


class UnsolvedError(Exception):
    """The file is no instance, or not all of its patients could be planned."""


class Solved(NamedTuple):
    answer: dict[str, Any]
    objective: float
    bound: float
    beam_minutes: int
    seconds: float
    cpu_seconds: float
    megabytes: float

    def gap(self, value: float) -> float:
        """In percent over the sum of beam minutes, as the paper counts it."""
        return 100 * (value / self.beam_minutes - 1)


def _date(day: int) -> date:
    return FIRST_MONDAY + timedelta(weeks=day // 5, days=day % 5)


def _course(number: int, patient: dict[str, Any]) -> Course:
    parts = IonTreatment(
        setup_minutes=patient["setup"],
        beam_minutes=patient["beam"],
        teardown_minutes=patient["teardown"],
        pet=patient["pet"],
    )
    minutes = patient["setup"] + patient["beam"] + patient["teardown"]
    return Course(
        id=str(number),
        patient=str(number),
        protocol="ion",
        modality=patient["particle"],
        priority="B",
        fractions=patient["treatments"],
        first_minutes=minutes,
        later_minutes=minutes,
        ordered_on=FIRST_MONDAY - timedelta(days=1),
        not_before=_date(patient["release"]),
        target=_date(patient["due"]),
        machines=(f"room-{patient['room']}",),
        oncologist=f"oncologist-{patient['oncologist']}",
        ion=parts,
    )


def to_snapshot(instance: dict[str, Any], method: str) -> Snapshot:
    """The Sunday before the first day.

    The benchmark's first setups may begin before the beam opens, and its day then runs for 24 hours. A
    clinic's day lies within one date, so here the beam opens one longest setup after midnight and all
    ends by 23:59. That is a little stricter.
    """
    centre = IonCentre.model_validate(
        {
            "beam": "beam",
            "rooms": [Room(id=f"room-{n}") for n in range(ROOMS)],
            "scanners": ["scanner"],
            "oncologists": [f"oncologist-{n}" for n in range(ONCOLOGISTS)],
            "method": method,
            "warm_up_minutes": max(patient["setup"] for patient in instance["patients"]),
            **OBJECTIVE,
        }
    )
    calendar = Calendar(timezone="UTC", hours=(Hours.model_validate({"start": "00:00", "end": "23:59"}),))
    sunday = FIRST_MONDAY - timedelta(days=1)
    clinic = Clinic.model_validate(
        {
            "name": "Ion benchmark",
            "calendar": calendar,
            "protocols": [Protocol(id="ion")],
            "ion": centre,
            "booking": {"horizon_days": (_date(instance["days"] - 1) - sunday).days + 1},
        }
    )
    courses = tuple(_course(number, patient) for number, patient in enumerate(instance["patients"]))
    return Snapshot(clinic=clinic, now=calendar.at(sunday, 720), courses=courses)


def to_answer(planned: Snapshot) -> dict[str, Any]:
    centre, patients = planned.clinic.ion, []
    assert centre is not None
    for course in planned.courses:
        visits: dict[date, dict[str, int]] = defaultdict(dict)
        for appointment in planned.appointments_of(course.id):
            start = (appointment.beam or appointment).start
            weeks, weekday = divmod((start.date() - FIRST_MONDAY).days, 7)
            name = "beam" if appointment.kind == "fraction" else appointment.kind
            minute = start.hour * 60 + start.minute - centre.warm_up_minutes
            visits[start.date()] |= {"day": 5 * weeks + weekday, f"{name}_start": minute}
            if appointment.kind == "exam":
                visits[start.date()]["exam_oncologist"] = centre.oncologists.index(str(appointment.resource))
        patients.append(list(visits.values()))
    return {"patients": patients}


def solve(path: Path, method: str, effort: Effort) -> Solved:
    try:
        instance = json.loads(path.read_bytes())
        snapshot = to_snapshot(instance, method)
    except (ValueError, LookupError, TypeError) as error:
        raise UnsolvedError(f"{path} is no ion instance: {type(error).__name__}: {error}") from None
    began, used = time.monotonic(), time.process_time()
    schedule = plan(snapshot, effort)
    seconds = time.monotonic() - began, time.process_time() - used
    faults = [unbooked.message for unbooked in schedule.unbooked]
    faults += [error.message for error in validate(snapshot, schedule).errors]
    if faults:
        raise UnsolvedError(f"{path} has no valid plan: {faults[0]}")
    (result,) = schedule.results
    beam_minutes = sum(patient["beam"] * patient["treatments"] for patient in instance["patients"])
    answer = to_answer(snapshot.apply(schedule))
    return Solved(
        answer, result.objective, result.bound or 0, beam_minutes, *seconds, harness.peak_megabytes()
    )


def tables(instances: list[Path], methods: list[str], effort: Effort, jobs: int, referee: Path | None) -> str:
    """Each instance runs in a process of its own, so that the peak memory is its own too."""
    sizes = sorted({_size(path) for path in instances})
    rows: list[list[object]] = [
        [
            f"{name} (published)",
            *(gaps.get(size, "") for size in sizes),
            f"{mean(gaps.values()):.1f}",
            "2-10 h",
            "",
            "",
            "",
        ]
        for name, gaps in PUBLISHED.items()
    ]
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        for method in methods:
            # This compiles the kernels, which no timed run should pay for.
            pool.submit(solve, instances[0], method, Effort(work=0.01, bound=False)).result()
            runs = list(pool.map(solve, instances, repeat(method), repeat(effort)))
            objectives, faults = [run.objective for run in runs], "not asked"
            if referee:
                verdicts = [
                    harness.judge(referee, "ion", path, run.answer)
                    for path, run in zip(instances, runs, strict=True)
                ]
                objectives = [verdict.get("objective", math.nan) for verdict in verdicts]
                faults = str(sum(verdict["fault_count"] for verdict in verdicts))
            gaps = _by_size(instances, [run.gap(value) for run, value in zip(runs, objectives, strict=True)])
            seconds, megabytes = max(run.seconds for run in runs), max(run.megabytes for run in runs)
            times = f"{seconds:.0f} s", f"{mean(run.cpu_seconds for run in runs):.0f} s"
            rows.append([f"`{method}`", *gaps, *times, f"{megabytes:.0f} MB", faults])
    rows.append(["Lower bound", *_by_size(instances, [run.gap(run.bound) for run in runs]), *[""] * 4])
    header = [
        "Gap in % by patients",
        *map(str, sizes),
        "Mean",
        "Longest time",
        "Mean CPU time",
        "Peak memory",
        "Referee faults",
    ]
    note = f"{len(instances)} instances, {jobs} at a time, on {harness.hardware()}."
    changed = (
        f"`ion.{part}.{key} = {value}`" for part, own in OBJECTIVE.items() for key, value in own.items()
    )
    settings = (
        f"Settings changed: {', '.join(changed)}. "
        "The hours, `ion.warm_up_minutes` and `booking.horizon_days` state the instance's days."
    )
    return f"{harness.markdown(header, rows)}\n\n{note} {settings}"


def _size(path: Path) -> int:
    return len(json.loads(path.read_bytes())["patients"])


def _by_size(instances: list[Path], gaps: list[float]) -> list[str]:
    """The mean for each number of patients, then over all."""
    groups = defaultdict(list)
    for path, gap in zip(instances, gaps, strict=True):
        groups[_size(path)].append(gap)
    return [f"{mean(group):.1f}" for group in (*(groups[size] for size in sorted(groups)), gaps)]
