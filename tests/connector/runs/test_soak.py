"""A seeded sample of the soak benchmark."""

import pytest

from benchmarks.soak import judge
from benchmarks.soak.history import Tally, live
from connector.runs import steps
from connector.runs.stages import validate as checking
from engine import planner
from engine.booking.methods import solve
from engine.model import Schedule
from validators import Validation


def test_no_night_fails_and_every_course_is_whole_or_before_a_person(tmp_path):
    total = Tally()
    for seed in range(4):
        total.add(live(seed, tmp_path / str(seed)))
    assert total.faults == []
    kinds = {"boost across modalities", "shortened", "lengthened", "hold", "hold ended", "revoked"}
    kinds |= {"hand move", "no-show", "repair", "downtime ahead", "downtime reported afterwards"}
    assert kinds <= total.events.keys()
    for kind in ("linac", "particle"):
        assert total.states[kind, judge.WHOLE] > 3 * total.states[kind, judge.ASKED]


def all_at_once(schedule):
    times = schedule.appointments[0].model_dump(include={"start", "end"}) if schedule.appointments else {}
    return schedule.replace(appointments=[a.replace(beam=None, **times) for a in schedule.appointments])


@pytest.mark.parametrize(
    ("spoil", "fault"), [(lambda _: Schedule(), "nobody is asked"), (all_at_once, "overlaps")]
)
def test_the_judge_sees_what_the_validator_would_let_through(tmp_path, monkeypatch, spoil, fault):
    plan = planner.plan
    monkeypatch.setattr(planner, "plan", lambda *arguments: spoil(plan(*arguments)))
    monkeypatch.setattr(checking, "validate", lambda *_, **__: Validation())
    monkeypatch.setattr(steps, "collisions", lambda *_: [])
    assert any(fault in text for text in live(0, tmp_path, nights=6).faults)


def test_a_fallback_is_a_fault(tmp_path, monkeypatch):
    monkeypatch.setitem(solve._SEARCHES, "auto", lambda *_: 1 / 0)
    assert any("ZeroDivisionError" in text for text in live(0, tmp_path, nights=10).faults)
