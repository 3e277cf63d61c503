"""Capacity planning: a made-up beam day with any number of patients and rooms."""

from collections.abc import Sequence
from datetime import date, time, timedelta
from itertools import cycle
from random import Random
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from engine.beamday.plan import plan_day
from engine.model import (
    WEEKDAYS,
    Appointment,
    BeamDaySettings,
    Calendar,
    Clinic,
    Course,
    Delivery,
    Effort,
    Frozen,
    Hours,
    IonCentre,
    IonTreatment,
    Protocol,
    Room,
    Snapshot,
)
from engine.model.beamday import MAX_FIELDS, StepMinutes
from engine.model.beamday_plan import BeamDayPlan

_DAY = date(2030, 1, 7)
_HOURS_A_DAY = 20

LABELS = {
    "mean_wait_before": "Mean wait for the beam, unplanned (min)",
    "mean_wait": "Mean wait for the beam (min)",
    "p95_wait": "95th percentile wait (min)",
    "longest_wait": "Longest wait (min)",
    "day_hours": "Length of the day (h)",
    "patients_per_hour": "Patients an hour",
    "beam_use": "Beam in use (%)",
}


def _ascending(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError("give the least value first, then the greatest")
    return limits


Range = Annotated[tuple[StepMinutes, StepMinutes], AfterValidator(_ascending)]


class DayScenario(Frozen):
    """Each length is drawn evenly from its range, in minutes. The defaults are from Stolen et al. (2026)."""

    patients: int = Field(54, ge=1, le=300)
    gantries: int = Field(3, ge=0, le=12)
    fixed_rooms: int = Field(1, ge=0, le=12)
    fixed_share: float = Field(0.11, ge=0, le=1)
    """The share of patients who need no gantry."""
    arrival_minutes: float = Field(0, ge=0, le=240)
    """The time from one patient's arrival to the next one's. With 0, all can be called from the start."""
    max_fields: int = Field(4, ge=1, le=MAX_FIELDS)
    entry_minutes: Range = (2, 5)
    gantry_setup_minutes: Range = (5, 20)
    fixed_setup_minutes: Range = (15, 30)
    reposition_minutes: Range = (10, 15)
    field_minutes: Range = (1, 2)
    exit_minutes: Range = (1, 2)
    turnaround_minutes: Range = (5, 10)
    settings: BeamDaySettings = BeamDaySettings()
    """The method and the spread. Limits and costs of moving a patient do not apply."""

    @model_validator(mode="after")
    def _can_be_treated(self) -> Self:
        if not self.gantries and not (self.fixed_rooms and self.fixed_share == 1):
            raise ValueError("without a gantry, give fixed_rooms and set fixed_share = 1")
        if self.field_minutes[0] < 0.1:
            raise ValueError("a field takes at least 0.1 minutes")
        if self._hours() > _HOURS_A_DAY:
            raise ValueError(
                f"{self.patients} patients take about {self._hours():.0f} hours: use fewer, or more rooms"
            )
        return self

    def _hours(self) -> float:
        """A rough length of the day, by its busiest part."""
        fields = (1 + self.max_fields) / 2
        beam = fields * sum(self.field_minutes) / 2
        common = beam + sum(self.entry_minutes + self.exit_minutes + self.turnaround_minutes) / 2
        on_gantry = common + sum(self.gantry_setup_minutes) / 2
        in_fixed = common + (sum(self.fixed_setup_minutes) + (fields - 1) * sum(self.reposition_minutes)) / 2
        share = self.fixed_share if self.fixed_rooms else 0
        rooms = ((1 - share) * on_gantry / max(self.gantries, 1), share * in_fixed / max(self.fixed_rooms, 1))
        return self.patients * max(beam, self.arrival_minutes, *rooms) / 60


def study_day(
    scenario: DayScenario, seed: int = 0, effort: Effort = Effort()
) -> tuple[Snapshot, BeamDayPlan]:
    """A random day and its plan. Scenarios that differ only in rooms get the same patients from a seed."""
    random = Random(seed)
    flexible = set(random.sample(range(scenario.patients), round(scenario.fixed_share * scenario.patients)))
    deliveries = [_draw(scenario, random, number not in flexible) for number in range(scenario.patients)]
    snapshot = open_day(
        deliveries, scenario.gantries, scenario.fixed_rooms, scenario.settings, scenario.arrival_minutes
    )
    return snapshot, plan_day(snapshot, effort.replace(seed=seed))


def warm_up() -> None:
    """Compile or load every kernel, so that the first event is answered at once."""
    study_day(DayScenario(patients=3), effort=Effort(work=0.01))


def figures(plan: BeamDayPlan) -> dict[str, float]:
    """The figures of LABELS."""
    after = plan.after
    hours = ((after.finish or plan.now) - plan.now) / timedelta(hours=1)
    beam_minutes = sum(burst.minutes for visit in after.visits for burst in visit.bursts)
    return {
        "mean_wait_before": plan.before.mean_wait,
        "mean_wait": after.mean_wait,
        "p95_wait": after.p95_wait,
        "longest_wait": after.longest_wait,
        "day_hours": hours,
        "patients_per_hour": len(after.visits) / hours,
        "beam_use": 100 * beam_minutes / 60 / hours,
    }


def _draw(scenario: DayScenario, random: Random, needs_gantry: bool) -> Delivery:
    def length(limits: tuple[float, float]) -> float:
        return round(random.uniform(*limits), 1)

    steps = ("entry", "gantry_setup", "fixed_setup", "reposition", "exit", "turnaround")
    lengths = {f"{step}_minutes": length(getattr(scenario, f"{step}_minutes")) for step in steps}
    fields = tuple(length(scenario.field_minutes) for _ in range(random.randint(1, scenario.max_fields)))
    return Delivery(needs_gantry=needs_gantry, field_minutes=fields, **lengths)


def open_day(
    deliveries: Sequence[Delivery],
    gantries: int,
    fixed_rooms: int,
    settings: BeamDaySettings,
    arrival_minutes: float = 0,
) -> Snapshot:
    """A day without booked times: patients take the rooms in turn, each as soon as it is free."""
    rooms = [Room(id=f"gantry-{n + 1}") for n in range(gantries)]
    rooms += [Room(id=f"fixed-{n + 1}", kind="fixed") for n in range(fixed_rooms)]
    free = {"max_shift_minutes": 1440, "max_delay_minutes": 1440, "shift_cost": 0, "change_cost": 0}
    clinic = Clinic(
        name="Beam day study",
        calendar=Calendar(timezone="UTC", hours=(Hours(start=time(0), end=time(23, 59), days=WEEKDAYS),)),
        protocols=(Protocol(id="carbon", modality="carbon"),),
        ion=IonCentre(beam="beam", rooms=tuple(rooms)),
        beam_day=settings.replace(**free, notice_minutes=1440 if arrival_minutes else 0),
    )
    gantry_turn = cycle(rooms[:gantries])
    fixed_turn = cycle(rooms[gantries:]) if fixed_rooms else gantry_turn
    courses, appointments = [], []
    for number, delivery in enumerate(deliveries):
        name, start = f"{number:04}", clinic.calendar.at(_DAY, round(number * arrival_minutes))
        room = next(gantry_turn if delivery.needs_gantry else fixed_turn)
        courses.append(_single_fraction(name, delivery))
        end = start + timedelta(minutes=1)
        appointments.append(
            Appointment(id=name, start=start, end=end, patient=name, course=name, resource=room.id)
        )
    return Snapshot(
        clinic=clinic, now=clinic.calendar.at(_DAY), courses=tuple(courses), appointments=tuple(appointments)
    )


def _single_fraction(name: str, delivery: Delivery) -> Course:
    return Course(
        id=name,
        patient=name,
        protocol="carbon",
        modality="carbon",
        priority="B",
        fractions=1,
        first_minutes=1,
        later_minutes=1,
        ordered_on=_DAY,
        ion=IonTreatment(setup_minutes=0, beam_minutes=1, teardown_minutes=0),
        delivery=delivery,
    )
