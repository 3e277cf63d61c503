"""The rules hold on each resource of an appointment, and a kind must be one of the clinic's."""

import pytest

from engine.model import Downtime, Hours, Linac, Schedule
from tests.builders import appointment, at, clinic, course, fractions, snapshot
from validators import validate

COURSE = course(fractions=1)


def with_second_linac(**settings):
    linacs = (Linac(id="L1", site="north"), Linac(id="L2", site="north", **settings))
    return {"clinic": clinic(linacs=linacs, beam_matched=())}


@pytest.mark.parametrize("touched_only", [False, True])
@pytest.mark.parametrize(
    ("rule", "state"),
    [
        ("machine-overlap", {"appointments": [appointment("a", 0, kind="other", resource="L2")]}),
        (
            "machine-overlap",
            {"appointments": [appointment("a", 0, kind="other", resource="L4", extra_resources=["L2"])]},
        ),
        ("downtime", {"downtime": [Downtime(machine="L2", start=at(0), end=at(1))]}),
        ("opening-hours", with_second_linac(hours=[Hours(start="12:00", end="17:00")])),
        ("capacity", with_second_linac(capacity_minutes=23)),
    ],
)
def test_a_further_resource_keeps_the_machine_rules(rule, state, touched_only):
    def broken(*extra):
        plan = Schedule(appointments=fractions(COURSE, [0], extra_resources=extra))
        found = validate(snapshot(courses=[COURSE], **state), plan, touched_only=touched_only)
        return [(error.rule, error.resource) for error in found.errors]

    assert (broken(), broken("L2")) == ([], [(rule, "L2")])


def test_a_kind_that_is_no_step_is_refused_in_a_snapshot_and_in_a_plan():
    stray = fractions(COURSE, [1])[0].replace(id="stray", kind="fractoin")
    with pytest.raises(ValueError, match="'fractoin', which is no step"):
        snapshot(appointments=[stray])
    found = validate(snapshot(courses=[COURSE]), Schedule(appointments=(*fractions(COURSE, [0]), stray)))
    assert [error.rule for error in found.errors] == ["right-order"]
