"""Which breaches are a plan's doing."""

from engine.model import Schedule
from tests.builders import appointment, course, fractions, snapshot
from validators import validate


def test_an_old_breach_is_an_error_once_the_plan_places_one_of_its_appointments():
    ours = fractions(course(), [0, 1, 2])
    block = appointment("block", 0, "08:30", minutes=60, kind="other", course=None, patient=None, fixed=True)
    before = snapshot(courses=(course(),), appointments=(*ours, block))
    # The start stays, so the breach reads just as it did.
    longer = ours[0].replace(end=block.end)

    def overlaps(*placed):
        found = validate(before, Schedule(appointments=placed)).violations
        return [violation for violation in found if violation.rule == "machine-overlap"]

    (old,), (new,) = overlaps(), overlaps(longer)
    assert (old.severity, new) == ("warning", old.replace(severity="error"))
