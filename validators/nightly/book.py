"""The rule book of the nightly plan."""

from validators.nightly import conduct, course, hours, machine, patient, rhythm, start
from validators.nightly.ion import beam, follow_up
from validators.nightly.ion import course as ion
from validators.nightly.pathway import steps, ties
from validators.nightly.view import View
from validators.rule import Rule, rules

RULES: list[Rule[View]] = [
    *rules(
        "Course",
        course.fraction_count,
        course.fraction_length,
        course.machine_minutes,
        start.pre_treatment,
        start.earliest_date,
        start.latest_start,
        start.start_weekday,
        rhythm.cadence,
        rhythm.every_n_days,
        rhythm.planned_break,
        rhythm.fractions_per_day,
        rhythm.hours_apart,
        rhythm.fractions_per_week,
        rhythm.preferred_per_week,
        rhythm.longest_gap,
        rhythm.overall_time,
        course.protocol_hours,
        course.same_visit,
        course.allowed_machine,
        course.excluded_machine,
        course.beam_matched,
        start.boost_order,
        start.boost_interval,
        start.start_order,
    ),
    *rules(
        "Machine",
        hours.opening_hours,
        hours.holiday,
        hours.make_up_hours,
        hours.on_call_hours,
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


# The rules above hold for particle courses too.
ION_RULES: list[Rule[View]] = [
    *rules(
        "Ion course",
        ion.due_day,
        ion.days_off,
        ion.treatment_weekday,
        ion.treatment_length,
        ion.gantry,
    ),
    *rules(
        "Beam",
        beam.beam_overlap,
        beam.particle_switch,
        beam.beam_warm_up,
        beam.beam_downtime,
    ),
    *rules(
        "PET and exam",
        follow_up.pet_interval,
        follow_up.exam_interval,
        follow_up.follow_up_length,
        follow_up.follow_up_lag,
        follow_up.follow_up_resource,
        follow_up.own_oncologist,
    ),
]

PATHWAY_RULES: list[Rule[View]] = [
    *rules(
        "Step",
        steps.step_missing,
        steps.step_length,
        steps.step_resource,
        steps.step_lag,
        steps.step_interval,
    ),
    *rules(
        "Tie",
        ties.shared_resource,
        ties.plan_approval,
        ties.chemotherapy_start,
        ties.chemotherapy_timing,
        ties.chemotherapy_day,
    ),
]

# Besides the Plan group, the rules whose breaches have no extent, so that no waiver covers them.
NEVER_BENT = (
    "fraction-count",
    "fraction-length",
    "machine-minutes",
    "hours-apart",
    "allowed-machine",
    "excluded-machine",
    "beam-matched",
    "boost-order",
    "downtime",
    "machine-overlap",
    "patient-overlap",
    "fraction-in-doubt",
    "treatment-length",
    "gantry",
    "beam-overlap",
    "particle-switch",
    "beam-downtime",
    "follow-up-length",
    "plan-approval",
    "chemotherapy-day",
)


def rules_for(view: View) -> list[Rule[View]]:
    """The rules that hold in this clinic."""
    clinic = view.clinic
    has_pathway = (
        clinic.steps or clinic.needs or clinic.chemotherapy or any(p.needs_approval for p in clinic.protocols)
    )
    return [*RULES, *(PATHWAY_RULES if has_pathway else ()), *(ION_RULES if clinic.ion else ())]
