"""Copies of a snapshot reuse its lookups, which must then be those of a snapshot built afresh."""

import pytest

from engine.model import Schedule, Snapshot
from tests.builders import at, course, fractions, snapshot

ONE, TWO = course("c1"), course("c2")
STATE = snapshot(
    courses=(ONE, TWO), appointments=fractions(ONE, range(3)) + fractions(TWO, range(3), "10:00")
)
MOVED = STATE.appointment["c1-1"].replace(start=at(9), end=at(9, "00:30"))
HANDED_ON = [a.replace(course="c2") for a in STATE.fractions_of("c1")]


@pytest.mark.parametrize(
    "copy",
    [
        STATE.apply(Schedule(appointments=(MOVED, *fractions(course("c3"), [1])))),
        STATE.apply(Schedule(appointments=HANDED_ON)),
        STATE.without({"c1-2", "c2-1"}),
        STATE.replace(now=at(3), courses=(ONE,)),
    ],
)
def test_a_copy_equals_one_built_afresh(copy):
    fresh = Snapshot.model_validate_json(copy.model_dump_json())
    assert copy == fresh != STATE
    assert (copy.appointment, copy.course, copy.today) == (fresh.appointment, fresh.course, fresh.today)
    assert all(copy.appointments_of(name) == fresh.appointments_of(name) for name in ("c1", "c2", "c3"))
    assert [a.id for a in STATE.fractions_of("c1")] == ["c1-1", "c1-2", "c1-3"]


def test_a_replaced_field_is_still_checked():
    with pytest.raises(ValueError, match="same id"):
        STATE.replace(courses=(ONE, ONE))
