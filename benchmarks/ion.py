"""The ion instances of Vogl, Braune and Doerner (2019) as a clinic, planned and checked like any night."""

import json
import time
from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path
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
from engine.model.ion import IonWeights
from engine.planner import plan
from validators import validate

FIRST_MONDAY = date(2025, 1, 6)
ROOMS, ONCOLOGISTS = 3, 4


class Solved(NamedTuple):
    answer: dict[str, Any]
    objective: float
    bound: float
    beam_minutes: int
    seconds: float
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
            "weights": IonWeights(wait=0, day_off=0),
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
    instance = json.loads(path.read_text())
    snapshot = to_snapshot(instance, method)
    began = time.monotonic()
    schedule = plan(snapshot, effort)
    seconds = time.monotonic() - began
    faults = [e.message for e in (*schedule.unbooked, *validate(snapshot, schedule).errors)]  # type: ignore[attr-defined]
    if faults:
        raise RuntimeError(f"{path} has no valid plan: {faults[0]}")
    (result,) = schedule.results
    beam_minutes = sum(patient["beam"] * patient["treatments"] for patient in instance["patients"])
    answer = to_answer(snapshot.apply(schedule))
    return Solved(
        answer, result.objective, result.bound or 0, beam_minutes, seconds, harness.peak_megabytes()
    )
