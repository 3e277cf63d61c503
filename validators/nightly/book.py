"""The rule book of the nightly plan."""

from validators.nightly import conduct, course, machine, patient, rhythm, start
from validators.nightly.ion import book as ion
from validators.nightly.view import View
from validators.rule import Rule, rules

RULES: list[Rule[View]] = [
    *rules(
        "Course",
        course.fraction_count,
        course.fraction_length,
        start.pre_treatment,
        start.earliest_date,
        start.start_weekday,
        rhythm.cadence,
        rhythm.fractions_per_day,
        rhythm.hours_apart,
        rhythm.fractions_per_week,
        rhythm.longest_gap,
        course.allowed_machine,
        course.beam_matched,
        start.boost_order,
        start.boost_interval,
        start.start_order,
    ),
    *rules(
        "Machine",
        machine.opening_hours,
        machine.holiday,
        machine.downtime,
        machine.capacity,
        machine.machine_overlap,
    ),
    *rules("Patient", patient.patient_overlap, patient.patient_availability, patient.fraction_in_doubt),
    *rules(
        "Plan",
        conduct.every_order,
        conduct.right_order,
        conduct.revoked_order,
        conduct.fixed_appointment,
        conduct.no_past_booking,
    ),
]


def rules_for(view: View) -> list[Rule[View]]:
    """The rules that hold in this clinic."""
    return [*RULES, *ion.RULES] if view.clinic.ion else RULES
