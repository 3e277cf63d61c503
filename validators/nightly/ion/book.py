"""The rule book of the ion plan. The general rules hold for particle courses too."""

from validators.nightly.ion import beam as ion_beam
from validators.nightly.ion import course as ion_course
from validators.nightly.ion import follow_up as ion_follow_up
from validators.nightly.view import View
from validators.rule import Rule, rules

RULES: list[Rule[View]] = [
    *rules(
        "Ion course",
        ion_course.due_day,
        ion_course.days_off,
        ion_course.treatment_weekday,
        ion_course.treatment_length,
        ion_course.gantry,
    ),
    *rules(
        "Beam",
        ion_beam.beam_overlap,
        ion_beam.particle_switch,
        ion_beam.beam_warm_up,
        ion_beam.beam_downtime,
    ),
    *rules(
        "PET and exam",
        ion_follow_up.pet_interval,
        ion_follow_up.exam_interval,
        ion_follow_up.follow_up_length,
        ion_follow_up.follow_up_lag,
        ion_follow_up.follow_up_resource,
        ion_follow_up.own_oncologist,
    ),
]
