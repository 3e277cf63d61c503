"""Replays with trouble drawn from rates."""

from datetime import timedelta
from itertools import product

from engine.model import Effort
from engine.model.timing import overlap
from engine.study.replay import replay
from engine.study.trouble import Chance, Trouble
from tests.builders import FRIDAY, MONDAY, course, snapshot
from validators import validate

ROUGH = Trouble(breakdowns=15, missed=5, illness=5, half_days=50)
ORDERS = [course(f"c{n}", fractions=10, machines=("L4",), max_extra_days=2) for n in range(6)]


def run(days, accept_first=True):
    seen = []

    def recording(state, schedule, **how):
        seen.append((state, schedule.replace(results=())))
        return validate(state, schedule, **how)

    effort, until = Effort(seed=3, work=0.02), FRIDAY + timedelta(days)
    result = replay(
        snapshot(), ORDERS, recording, effort, until=until, trouble=ROUGH, accept_first=accept_first
    )
    return result, seen


def test_with_first_options_every_course_ends_whole_and_nobody_is_treated_in_trouble():
    (summary, end), seen = run(28)
    fared = summary.interruptions
    assert (summary.blocked, summary.unbooked, fared.whole) == ([], (), 6)
    assert fared.to_person == fared.with_option > 0
    assert fared.prolonged > 0
    assert end.waivers
    for order in ORDERS:
        away = end.patient[order.patient].away if order.patient in end.patient else ()
        spans = [*away, *(down for down in end.downtime if down.machine == "L4")]
        assert not any(overlap(*pair) for pair in product(end.fractions_of(order.id), spans))
    for state, _ in seen:
        assert all(down.start <= state.now for down in state.downtime)
        assert all(a.start < state.now for a in state.appointments if a.status == "missed")
    _, sooner = run(10)
    assert sooner == seen[: len(sooner)]


def test_without_a_decision_nothing_is_waived():
    (summary, end), _ = run(28, accept_first=False)
    assert (summary.blocked, end.waivers) == ([], ())
    assert summary.interruptions.to_person > 0


def test_the_draws_keep_their_rates():
    chance, empty = Chance(ROUGH, seed=0), snapshot()
    days = empty.clinic.calendar.working_days(MONDAY, MONDAY + timedelta(700))
    count = sum(len(chance.breakdowns(empty, day)) for day in days)
    assert 0.13 < count / (4 * len(days)) < 0.17
    assert 450 < len(chance.with_half_days(empty, map(str, range(1000))).patients) < 550
