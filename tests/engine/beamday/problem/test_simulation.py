import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.beamday.problem import arrays
from engine.beamday.problem.arrays import Calls, DayArrays, sample
from engine.beamday.problem.simulation import simulate
from engine.beamday.search.evaluator import evaluate
from engine.beamday.search.normal import clash, later_of


def make_day(steps, fixed_rooms, particles=None, outages=(), switch=0, spread=0.0):
    """Each visit's steps: entry, gantry setup, fixed setup, reposition, exit, turnaround, then its fields."""
    lengths = np.zeros((1, len(steps), arrays.FIRST_FIELD + 4), np.float32)
    visits, rooms = np.zeros(len(steps), arrays.VISIT), np.zeros(len(fixed_rooms), arrays.ROOM)
    for number, own in enumerate(steps):
        lengths[0, number, : len(own) + 1] = (*own[:6], sum(own[6:]), *own[6:])
        visits["fields"][number] = len(own) - 6
    visits["particle"], rooms["fixed"] = particles or 0, fixed_rooms
    stays = np.zeros((len(steps), len(rooms)), arrays.STAY)
    outages = np.array(outages, float).reshape(-1, 2)
    return DayArrays(visits, stays, rooms, lengths, np.zeros((0, 2)), outages, float(switch), 60.0, spread)


def usual(day, rooms, calls):
    [treatments] = simulate(day, Calls(np.array(rooms), np.array(calls, float)), day.steps)
    return treatments


def test_a_gantry_keeps_the_beam_and_a_fixed_room_lends_it_out():
    day = make_day([(1, 9, 4, 10, 2, 3, 2, 2), (1, 5, 9, 10, 2, 3, 6, 6)], [False, True])
    run = usual(day, rooms=[1, 0], calls=[0, 0])
    assert run[0].bursts == [(5, 5, 7), (17, 19, 21)]
    assert run[1].bursts == [(6, 7, 19)]
    assert (run[0].wait, run[0].leave, run[0].room_free) == (2, 23, 26)


def test_a_patient_enters_at_the_call_or_once_the_room_is_free():
    run = usual(make_day([(1, 4, 0, 0, 2, 3, 5)] * 3, [False]), rooms=[0, 0, 0], calls=[0, 1, 100])
    assert [run[visit].enter for visit in range(3)] == [0, 15, 100]


def test_the_beam_rests_between_particles_and_in_an_outage():
    day = make_day([(0, 5, 0, 0, 0, 0, 4)] * 3, [False] * 3, [0, 1, 1], outages=[(15, 40)], switch=3)
    run = usual(day, rooms=[0, 1, 2], calls=[0, 0, 0])
    assert [run[visit].bursts[0].start for visit in range(3)] == [5, 12, 40]


@st.composite
def days_with_calls(draw):
    """Lengths are few seconds, so that ties are common."""
    visit = st.builds(
        list.__add__,
        st.lists(st.integers(0, 9), min_size=6, max_size=6),
        st.lists(st.integers(3, 9), min_size=1, max_size=4),
    )
    steps, rooms = (
        draw(st.lists(visit, min_size=1, max_size=12)),
        draw(st.lists(st.booleans(), min_size=1, max_size=4)),
    )

    def each(values):
        return draw(st.lists(values, min_size=len(steps), max_size=len(steps)))

    edges = sorted(draw(st.sets(st.integers(0, 150), max_size=4)))
    outages = edges[: len(edges) // 2 * 2]
    day = make_day(steps, rooms, each(st.integers(0, 1)), outages, draw(st.integers(0, 4)), spread=0.15)
    day.rooms["free_from"][0] = draw(st.integers(0, 20))
    return day, Calls(
        np.array(each(st.integers(-1, len(rooms) - 1))), np.array(each(st.integers(0, 60)), float)
    )


@settings(max_examples=150)
@given(days_with_calls(), st.integers(0, 99))
def test_the_compiled_evaluator_equals_the_simpy_model(case, seed):
    day, calls = case
    draws = np.concatenate([day.steps, sample(day, 4, np.random.default_rng(seed))])
    reference, compiled = simulate(day, calls, draws), evaluate(day, calls, draws)
    assert compiled.wait.tolist() == [sum(t.wait for t in run.values()) for run in reference]
    assert compiled.finish.tolist() == [max((t.leave for t in run.values()), default=0) for run in reference]
    for visit, treatment in reference[-1].items():
        trace = compiled.trace[visit]
        assert (trace["wait"], trace["leave"]) == (treatment.wait, treatment.leave)
        assert (trace["ready"], trace["beam_end"]) == (treatment.bursts[0].ready, treatment.bursts[-1].end)


def test_sampled_lengths_keep_their_mean_and_have_the_spread():
    draws = sample(make_day([(600,) * 8], [False], spread=0.15), 20_000, np.random.default_rng(0))
    assert draws[:, 0, arrays.ENTRY].mean() == pytest.approx(600, rel=0.005)
    assert np.log(draws[:, 0, arrays.ENTRY]).std() == pytest.approx(0.15, rel=0.03)
    assert (draws[:, 0, arrays.ALL_FIELDS] == draws[:, 0, arrays.FIRST_FIELD :].sum(axis=1)).all()


@pytest.mark.parametrize("apart", [-100.0, 0.0, 150.0, 400.0])
def test_the_estimates_agree_with_sampling(apart):
    gap = np.random.default_rng(0).normal(apart, 120, 200_000)
    waits = np.where(gap >= 0, 240 - gap, 90 + gap).clip(0)
    assert clash(apart, 120.0, 240.0, 90.0) == pytest.approx(waits.mean(), abs=1)
    mean, variance = later_of(0.0, apart, 120.0)
    assert mean == pytest.approx(gap.clip(0).mean(), abs=1)
    assert variance == pytest.approx(gap.clip(0).var(), rel=0.03)
