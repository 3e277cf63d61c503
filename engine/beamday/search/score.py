"""What a plan costs on sampled days, and whether it keeps the day's limits. All methods judge by this.

The kernel compares the evaluator's `trace` of a day of usual lengths with each visit's limits.
"""

from typing import NamedTuple

import numpy as np

from engine.beamday.problem.arrays import LEFT_OUT, Calls, DayArrays, Floats, Records, sample
from engine.beamday.problem.build import DayProblem
from engine.beamday.search.decoder import blocked_until, moving_cost
from engine.beamday.search.evaluator import evaluate
from engine.search.jit import kernel

OVERTIME_COST = 2.0
_BREACH_COST, _BREACH_SECOND_COST = 3e6, 100.0


class DayScore(NamedTuple):
    """In seconds of waiting. Scores compare by `ends_later`, then by `cost`."""

    ends_later: bool
    """Where the day may not."""
    cost: float
    overtime: float
    """Of the mean finish with its safety margin, beyond the booked day's. Below 0: in hand."""


class Scorer:
    def __init__(self, problem: DayProblem, days: int, random: np.random.Generator) -> None:
        day, booked = problem.day, problem.booked
        self.day, self.settings, self.firm_end = day, problem.settings, not problem.situation.disrupted
        self.draws = sample(day, days, random)
        self.booked_finish = evaluate(day, booked, self.draws).finish
        self.usual_finish = float(evaluate(day, booked, day.steps).finish[0])

    def breaches(self, calls: Calls) -> Floats:
        """By visit, how many seconds it lies outside its limits on a day of usual lengths."""
        breaches = np.zeros(len(calls.room))
        _inspect(self.day, calls, evaluate(self.day, calls, self.day.steps).trace, breaches)
        return breaches

    def score(self, calls: Calls) -> DayScore:
        usual = evaluate(self.day, calls, self.day.steps)
        sampled = evaluate(self.day, calls, self.draws) if self.day.spread else usual
        breaches = np.zeros(len(calls.room))
        cost = _inspect(self.day, calls, usual.trace, breaches)
        later = sampled.finish - self.booked_finish
        margin = self.settings.finish_margin * later.std() / np.sqrt(self.settings.report_days)
        # Some tolerance, as a day that ends with a pinned patient cannot gain any margin.
        tolerance = self.day.call_step / 4 * bool(self.day.spread)
        overtime = float(later.mean() + margin * self.firm_end - tolerance)
        late = max(0.0, overtime, float(usual.finish[0]) - self.usual_finish)
        cost += float(sampled.wait.mean()) + OVERTIME_COST * late + self.settings.finish_cost * later.mean()
        cost += _BREACH_COST * np.count_nonzero(breaches) + _BREACH_SECOND_COST * breaches.sum()
        return DayScore(self.firm_end and late > 0, float(cost), overtime)

    def tidy(self, calls: Calls) -> Calls:
        """Put off each call that comes before the room's previous patient has left."""
        day, movable = self.day, ~self.day.visits["pinned"] & (calls.room != LEFT_OUT)
        order = np.argsort(calls.call, kind="stable")
        for _ in range(len(order)):
            left = evaluate(day, calls, day.steps, order).trace["previous_leave"]
            early = movable & (calls.call < left)
            if not early.any():
                break
            put_off = np.ceil(left / day.call_step) * day.call_step
            calls = Calls(calls.room, np.where(early, put_off, calls.call))
        return calls


@kernel
def _inspect(day: DayArrays, calls: Calls, trace: Records, breaches: Floats) -> float:
    """Fills in `breaches`, and returns the cost of moving patients and of leaving them out."""
    cost = 0.0
    for number in range(len(trace)):
        visit, ran, call = day.visits[number], trace[number], calls.call[number]
        if calls.room[number] == LEFT_OUT:
            cost += visit.drop_cost
        elif not visit.pinned:
            stay = day.stays[number, calls.room[number]]
            cost += moving_cost(visit, stay, call, ran.beam_end)
            blocked = blocked_until(day.blocks, stay.first_block, stay.end_block, call, ran.leave)
            no_beam = blocked_until(day.outages, 0, len(day.outages), ran.ready, ran.beam_end)
            breaches[number] = max(
                60.0 * (blocked > 0 or no_beam > 0 or not stay.allowed),
                max(visit.call_from, ran.previous_leave) - call,
                call - visit.call_by,
                ran.leave - visit.leave_by,
                visit.beam_end_from - ran.beam_end,
                ran.beam_end - visit.beam_end_by,
            )
    return cost
