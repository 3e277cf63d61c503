"""The rule book of the beam day."""

from engine.model import Snapshot
from engine.model.beamday_plan import BeamDayPlan
from validators.beamday import beam, calls
from validators.beamday.view import BeamDayView
from validators.nightly import book, conduct, course, hours, machine, patient
from validators.rule import Breach, Rule, Validation, check_all, rules

RULES: list[Rule[BeamDayView]] = rules(
    "Beam day",
    calls.every_patient,
    calls.patient_in_room,
    calls.day_scope,
    calls.told_time,
    calls.room_eligibility,
    calls.events_hold,
    calls.follow_up_order,
    beam.treatment_steps,
    beam.room_turnaround,
    beam.one_room_on_beam,
    beam.beam_available,
    beam.written_as_planned,
    beam.day_end,
)

_SHARED = (
    course.protocol_hours,
    hours.opening_hours,
    hours.holiday,
    hours.make_up_hours,
    hours.on_call_hours,
    machine.downtime,
    machine.machine_overlap,
    patient.patient_overlap,
    patient.patient_availability,
    conduct.right_order,
    conduct.no_past_booking,
)
SHARED_RULES: list[Rule[BeamDayView]] = [Rule(r.group, r.check) for r in book.RULES if r.check in _SHARED]
"""The rules of the nightly plan that a beam day keeps too."""


def validate_beam_day(snapshot: Snapshot, plan: BeamDayPlan) -> Validation:
    """A breach is an error, or of a shared rule a warning if the plan changed none of its appointments."""
    view = BeamDayView(snapshot, plan)
    changed = {change.after.id for change in view.changes}

    def was_there(rule: Rule[BeamDayView], breach: Breach) -> bool:
        return rule in SHARED_RULES and changed.isdisjoint(breach.appointments)

    return check_all([*RULES, *SHARED_RULES], view, was_there, snapshot.waivers)
