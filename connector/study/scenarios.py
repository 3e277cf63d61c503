"""The scenarios of a study, from a TOML file or from options."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from connector.config.load import read_toml
from connector.errors import InputError
from connector.files.tables.row import explain
from engine.beamday.capacity import DayScenario
from engine.model import Clinic, Frozen, Snapshot
from engine.model.base import Name
from engine.study.figures import occupancy_of
from engine.study.scenario import Scenario
from engine.study.trouble import ORDINARY, Trouble

BASELINE = "As it is"
Variant = TypeVar("Variant", bound=Frozen)
NAMES = {
    "add_linacs": "One more linac like {}",
    "longer_hours": "Open {} minutes longer",
    "more_patients": "{:+g}% patients",
    "reservation": "Reservation: {}",
    "method": "Method: {}",
    "patients": "{} patients",
    "gantries": "Gantries: {}",
    "fixed_rooms": "Fixed-beam rooms: {}",
}


class BeamDayScenario(DayScenario):
    name: Name


class ScenarioFile(Frozen):
    scenario: tuple[Scenario, ...] = ()
    beam_day: tuple[BeamDayScenario, ...] = ()
    trouble: Trouble | None = None
    """For the baseline and every linac scenario."""
    accept_first: bool = False


def read_scenarios(path: Path) -> ScenarioFile:
    file = read_toml(path, ScenarioFile)
    if bool(file.scenario) == bool(file.beam_day):
        raise InputError(f"{path} must hold [[scenario]] tables or [[beam_day]] tables, and not both")
    return file


def trouble_of(given: Sequence[str] | None, base: Trouble | None = None) -> Trouble:
    """From the values of --trouble: `ordinary`, or a kind and its rate, such as missed=1."""
    trouble, kinds = base or Trouble(), ", ".join(Trouble.model_fields)
    for text in (part.strip() for value in given or () for part in value.split(",")):
        kind, _, rate = text.replace("-", "_", text.partition("=")[0].count("-")).partition("=")
        try:
            trouble = ORDINARY if text == "ordinary" else trouble.replace(**{kind: rate.removesuffix("%")})
        except ValidationError:
            raise InputError(
                f"--trouble {text}: give ordinary, or KIND=PERCENT with 0 to 100 and one of {kinds}"
            ) from None
    return trouble


def from_options(baseline: Variant, options: Mapping[str, Sequence[Any] | None]) -> list[Variant]:
    """One scenario for each value of each option."""
    scenarios = []
    for key, values in options.items():
        for value in values or ():
            name = NAMES[key].format(value)
            try:
                scenarios.append(
                    baseline.replace(name=name, **{key: (value,) if key == "add_linacs" else value})
                )
            except ValidationError as failure:
                raise InputError(f"scenario {name!r}: {explain(failure.errors()[0])}") from None
    return scenarios


def usual_scenarios(snapshot: Snapshot) -> list[Scenario]:
    """One more linac like the busiest, an hour longer, 10% more patients, and another policy."""
    clinic = snapshot.clinic
    busy = occupancy_of(snapshot, snapshot.today, clinic.calendar.add_working_days(snapshot.today, 10))
    options: dict[str, Sequence[Any]] = {
        "add_linacs": [max(busy, key=busy.__getitem__)],
        "longer_hours": [60],
        "more_patients": [10],
        "reservation": ["none" if clinic.reservation.policy == "dynamic" else "dynamic"],
    }
    return from_options(Scenario(name=BASELINE), options)


def beam_day_baseline(clinic: Clinic) -> BeamDayScenario:
    """The clinic's own rooms and settings, with as many patients for each gantry as in the default day."""
    usual = BeamDayScenario(name=BASELINE, settings=clinic.beam_day)
    if clinic.ion is None:
        return usual
    gantries = sum(room.kind == "gantry" for room in clinic.ion.rooms)
    fixed = len(clinic.ion.rooms) - gantries
    if not gantries:
        return usual.replace(gantries=0, fixed_rooms=fixed, fixed_share=1, patients=9 * fixed)
    return usual.replace(
        gantries=gantries, fixed_rooms=fixed, patients=usual.patients * gantries // usual.gantries
    )


def usual_beam_days(baseline: BeamDayScenario) -> list[BeamDayScenario]:
    options = {
        "patients": [round(baseline.patients * factor) for factor in (0.8, 1.2)],
        "gantries": [baseline.gantries + 1],
        "fixed_rooms": [baseline.fixed_rooms + 1],
    }
    return from_options(baseline, options)


def on_baseline(baseline: BeamDayScenario, scenario: BeamDayScenario) -> BeamDayScenario:
    """What a table in the file does not give stays as in the baseline."""
    try:
        return baseline.replace(**{key: getattr(scenario, key) for key in scenario.model_fields_set})
    except ValidationError as failure:
        raise InputError(f"scenario {scenario.name!r}: {explain(failure.errors()[0])}") from None
