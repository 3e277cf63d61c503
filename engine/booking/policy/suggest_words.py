"""An offer's costs, as a clerk would say them."""

from collections.abc import Iterator

from engine.booking.objective import Score
from engine.model import Clinic, Course

# For each term: what is counted, and the sentence.
_SENTENCES = {
    "wait": ("working day", "Starts {} after the earliest possible day."),
    "late": ("working day", "Starts {} after the target date."),
    "gap_day": ("treatment day", "Leaves {} unused within the course."),
    "off_site": ("fraction", "Has {} away from the preferred site."),
    "partial_switch": ("time", "Changes site {}."),
    "non_preferred_machine": ("fraction", "Has {} on a machine that the protocol does not prefer."),
    "window_switch": ("time", "Changes the time of day {}."),
}


def in_words(clinic: Clinic, course: Course, score: Score, cost_to_others: float) -> Iterator[str]:
    if not score.terms["wait"] and not course.delivered:
        yield "Starts on the earliest possible day."
    for term, (unit, sentence) in _SENTENCES.items():
        if amount := score.terms[term]:
            yield sentence.format(f"{amount:g} {unit}{'s' * (amount != 1)}")
    if course.preferred_time is not None:
        relation = "Is not always around" if score.terms["window_distance"] else "Keeps to the time window of"
        yield f"{relation} the preferred time, {course.preferred_time:%H:%M}."
    day = clinic.booking.weights.wait * clinic.booking.weights.priority["C"]
    if day and (days := round(cost_to_others / day, 1)):
        yield f"Is expected to cost other patients as much as {days:g} days of waiting at priority C."
