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


def load(instance: Path, method: str = "auto", *, noisy: bool = False) -> Snapshot:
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
    return open_day(deliveries, GANTRIES, FIXED_ROOMS, BeamDaySettings.model_validate(settings))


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
