"""An instance as a snapshot, and its plan as an answer."""

import json
from datetime import timedelta
from pathlib import Path

from engine.beamday.capacity import open_day
from engine.beamday.plan import plan_day
from engine.model import BeamDaySettings, Delivery, Effort, Snapshot
from engine.model.beamday_plan import BeamDayPlan
from validators.beamday import validate_beam_day

GANTRIES, FIXED_ROOMS, SPREAD = 3, 1, 0.15
_STEPS = ("entry", "gantry_setup", "fixed_setup", "reposition", "exit", "turnaround")


def load(instance: Path, method: str = "auto", *, noisy: bool = False, booked: bool = False) -> Snapshot:
    """The instances let a call lie anywhere in the day. With `booked`, the default settings hold instead."""
    deliveries = [
        Delivery(
            needs_gantry=patient["needs_gantry"],
            field_minutes=patient["fields"],
            **{f"{step}_minutes": patient[step] for step in _STEPS},
        )
        for patient in json.loads(instance.read_text())["patients"]
    ]
    settings = {
        "method": method,
        "spread": SPREAD if noisy else 0,
        # The instances count in tenths of a minute.
        "call_step_seconds": 6,
        # Once nobody waits, all that is left to gain is an earlier end.
        "finish_cost": 0 if noisy else 0.02,
    }
    day = open_day(deliveries, GANTRIES, FIXED_ROOMS, BeamDaySettings.model_validate(settings))
    return _as_booked(day) if booked else day


def _as_booked(day: Snapshot) -> Snapshot:
    """Each patient has been told the minute in which their room comes free in the round-robin day."""
    appointments = tuple(
        day.appointment[visit.appointment].replace(start=visit.enter.replace(second=0), end=visit.leave)
        for visit in plan_day(day, Effort(work=0.001)).before.visits
    )
    settings = BeamDaySettings(method=day.clinic.beam_day.method, spread=day.clinic.beam_day.spread)
    return day.replace(clinic=day.clinic.replace(beam_day=settings), appointments=appointments)


def changed_settings(snapshot: Snapshot) -> str:
    changed = snapshot.clinic.beam_day.model_dump(exclude_defaults=True, exclude={"method"})
    return ", ".join(f"`{key} = {value:g}`" for key, value in changed.items()) or "none"


def checked(snapshot: Snapshot, plan: BeamDayPlan) -> BeamDayPlan:
    if errors := validate_beam_day(snapshot, plan).errors:
        raise RuntimeError(f"the plan breaks {errors[0].rule}: {errors[0].message}")
    return plan


def solve(snapshot: Snapshot, effort: Effort) -> BeamDayPlan:
    return checked(snapshot, plan_day(snapshot, effort))


def answer(plan: BeamDayPlan) -> dict[str, list[list[tuple[int, float]]]]:
    """For each room, its patients in order, each with the minute of the call."""
    visits = sorted(plan.after.visits, key=lambda visit: visit.enter)
    return {
        "rooms": [
            [
                (int(v.appointment), (v.call - plan.now) / timedelta(minutes=1))
                for v in visits
                if v.room == room.id
            ]
            for room in plan.rooms
        ]
    }
