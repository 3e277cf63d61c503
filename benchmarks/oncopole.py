"""The Oncopole in Toulouse, where a patient is known from the scan and booked once the plan is approved."""

import csv
import json
from datetime import date, time, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import mean
from time import perf_counter
from typing import Any, NamedTuple

from benchmarks.harness import hardware, judge, markdown
from engine.booking.objective import add_up, score
from engine.model import Clinic, Course, Effort, MachineMinutes, Snapshot
from engine.study.replay import Replay, replay
from validators import validate

LAST_APPROVAL = date(2025, 6, 8)
PUBLISHED = (
    ("CP-SAT, day by day (published)", 16.1, 1.8),
    ("Two-stage stochastic, best of 16 settings (published)", 10.1, 0.8),
)
# The instance scores each day waited alike, whatever the urgency or the linac, and never moves a booking.
_SETTINGS = {
    "approval": {"start_at_order": (), "days_to_start": 0},
    "notification": {"days": 1100},
}


class Run(NamedTuple):
    result: Replay
    answer: dict[str, object]
    wait: int
    breaches: int
    faults: int
    seconds: float


def _off_the_weekend(day: date, days: int) -> date:
    day += timedelta(days)
    return day + timedelta(2) if day.weekday() > 4 else day


def _clinic(given: dict[str, Any]) -> Clinic:
    linacs = [
        {
            "id": name,
            "site": "main",
            "hours": [{"start": time.fromisoformat(a), "end": time.fromisoformat(b)}],
        }
        for name, (a, b) in given["linacs"].items()
    ]
    protocols = [
        {
            "id": name,
            "needs_approval": True,
            "allowed_machines": list(location["minutes"]),
            **(
                {"cadence": "every-n-days", "every_days": location["period"], "in_working_days": True}
                if location["period"] > 1
                else {}
            ),
        }
        for name, location in given["locations"].items()
    ]
    calendar = {
        "timezone": given["timezone"],
        "holidays": given["holidays"],
        "hours": [{"start": time(8), "end": time(20)}],
    }
    fields = {"name": "Oncopole", "calendar": calendar, "sites": [{"id": "main"}], "linacs": linacs}
    return Clinic.model_validate({**fields, "protocols": protocols, **_SETTINGS})


def read(path: Path) -> tuple[Snapshot, list[Course]]:
    """A patient who is approved on a day off is never booked, which is known only from that day on."""
    given = json.loads(path.with_name("clinic.json").read_text(encoding="utf-8"))
    clinic, courses = _clinic(given), []
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            scanned, approved = (date.fromisoformat(row[f"{key}_date"]) for key in ("scanner", "validation"))
            location = given["locations"][row["patient_location"]]
            minutes = [MachineMinutes(machine=m, later_minutes=n) for m, n in location["minutes"].items()]
            fields = {
                "id": row["patient_id"],
                "patient": row["patient_id"],
                "protocol": row["patient_location"],
                "status": "active" if clinic.calendar.is_working(approved) else "revoked",
                "priority": "C",
                "fractions": 15 if location["period"] == 1 else 4,
                **dict.fromkeys(("first_minutes", "later_minutes"), min(location["minutes"].values())),
                "machine_minutes": minutes,
                **dict.fromkeys(("ordered_on", "scanned_on"), min(scanned, approved)),
                "approved_on": approved,
                "not_before": _off_the_weekend(approved, 2),
                "latest_start": _off_the_weekend(scanned, 20) - timedelta(1),
            }
            courses.append(Course.model_validate(fields))
    return Snapshot(clinic=clinic, now=clinic.calendar.at(min(c.ordered_on for c in courses))), courses


def before_approval(course: Course) -> Course:
    """Without all that follows from the approval's day."""
    return course.replace(approved_on=None, not_before=None, status="active")


def run(path: Path, effort: Effort, method: str = "auto") -> Run:
    began, (start, arrivals) = perf_counter(), read(path)
    start = start.replace(clinic=start.clinic.replace(booking=start.clinic.booking.replace(method=method)))
    result = replay(start, arrivals, validate, effort, until=LAST_APPROVAL, before_approval=before_approval)
    end, calendar = result.snapshot, start.clinic.calendar
    booked = {course.id: fractions for course in end.courses if (fractions := end.fractions_of(course.id))}
    breaches = sum(
        len(calendar.working_days(calendar.local(a.start).date(), calendar.local(b.start).date()))
        > (end.clinic.protocol[end.course[name].protocol].every_days or 1)
        for name, fractions in booked.items()
        for a, b in pairwise(fractions)
    )
    answer = {
        name: [[a.resource, f"{calendar.local(a.start):%Y-%m-%dT%H:%M}"] for a in fractions]
        for name, fractions in booked.items()
    }
    wait = round(add_up(score(end, booked).values()).terms["wait"])
    faults = len(result.summary.blocked) + result.summary.interruptions.to_person
    return Run(result, {"courses": answer}, wait, breaches, faults, perf_counter() - began)


def table(folder: Path, effort: Effort, referee: Path | None) -> str:
    rows: list[tuple[Any, ...]] = []
    notes = []
    for path in sorted(folder.glob("*.csv")):
        done = run(path, effort)
        rows.append((path.stem, done.wait, done.breaches, done.faults, round(done.seconds, 1)))
        notes += [f"Referee, {path.stem}: {judge(referee, 'oncopole', path, done.answer)}"] if referee else []
    means = ("Fractio, mean", *(round(mean(column), 2) for column in list(zip(*rows, strict=True))[1:]))
    header = ("", "Working days waited, summed", "Breaches of cadence", "Faults", "Seconds")
    return "\n\n".join(
        [markdown(header, [*rows, means, *((*row, "", "") for row in PUBLISHED)]), *notes, hardware()]
    )
