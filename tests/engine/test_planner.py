import pytest

from engine.model import Effort, IonCentre, IonTreatment, Room
from engine.planner import cancel_revoked, plan
from tests.builders import at, clinic, course, fractions, protocol, snapshot
from validators import validate

QUICK = Effort(work=0.02, bound=False)
PROTON = {"modality": "proton", "ion": IonTreatment(setup_minutes=10, beam_minutes=5, teardown_minutes=5)}


@pytest.mark.parametrize("chain", [(PROTON, {}), ({}, PROTON), (PROTON, {}, PROTON)])
def test_courses_that_follow_across_modalities_are_booked_in_one_night(chain):
    place = clinic(ion=IonCentre(beam="beam", rooms=(Room(id="G1"),)), protocols=(protocol(),))
    courses = tuple(
        course(f"c{n}", patient="p", follows=f"c{n - 1}" if n else None, **kind)
        for n, kind in enumerate(chain)
    )
    before = snapshot(clinic=place, courses=courses)
    schedule = plan(before, QUICK)
    assert (schedule.unbooked, validate(before, schedule).violations) == ((), ())
    after = before.apply(schedule)
    assert after.changes(plan(after, QUICK)) == []


def test_a_revoked_order_keeps_what_is_past():
    revoked = course(status="revoked")
    state = snapshot(courses=(revoked,), appointments=fractions(revoked, [0, 1, 2]), now=at(1, "09:05"))
    assert [(a.id, a.status) for a in cancel_revoked(state).appointments] == [("c1-3", "cancelled")]
