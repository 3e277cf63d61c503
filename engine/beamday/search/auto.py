"""The default method: anneal on the decoder's estimate, and let sampled days correct and judge it."""

import numpy as np

from engine.beamday.search.annealing import Chain, Goal, anneal
from engine.beamday.search.decoder import calls_of
from engine.beamday.search.state import CallPolicy, DaySearch

_MOVES_PER_VISIT = 14_000
_EXACT_MOVES_PER_VISIT = 500
_QUICK_MOVES = 40_000
_ROUNDS, _QUICK_ROUNDS = 80, 16
_HOT, _COLD = 12.0, 0.8
# Seconds. The estimate of the finish is corrected once a round, and errs by about this much in between.
_AIM_SOONER = 5.0
_LEAST_OVERTIME_COST, _MOST_OVERTIME_COST = 0.5, 20.0


def solve(search: DaySearch) -> None:
    day, judge = search.day, search.judge
    goal = Goal(
        mean_finish=float(judge.booked_finish.mean()),
        usual_finish=judge.usual_finish,
        overtime_cost=_LEAST_OVERTIME_COST,
        finish_cost=float(search.settings.finish_cost),
        anchored=search.anchored,
        reach=_reach(search),
    )
    chain = _start(search, goal)
    rounds = _QUICK_ROUNDS if search.quick else _ROUNDS
    per_visit = _MOVES_PER_VISIT if day.spread else _EXACT_MOVES_PER_VISIT
    free = int(np.count_nonzero(~day.visits["pinned"]))
    moves = min(per_visit * free, _QUICK_MOVES) if search.quick else per_visit * free
    moves = max(1, int(search.budget.work * moves / rounds))
    # More work still helps against noise, so there a time limit is used in full.
    fills_time = search.budget.seconds is not None and day.spread > 0 and not search.quick

    budget, progress, done = search.budget.share(1), 0.0, 0
    while progress < 1:
        temperature = _HOT * (_COLD / _HOT) ** progress
        _, finish = anneal(day, goal, chain, moves, temperature, int(search.random.integers(2**31)))
        score = search.offer(calls_of(chain.placed))
        price = goal.overtime_cost * (1.3 if score.ends_later else 0.9)
        goal = goal._replace(
            mean_finish=finish - score.overtime - _AIM_SOONER * bool(day.spread),
            overtime_cost=min(max(price, _LEAST_OVERTIME_COST), _MOST_OVERTIME_COST),
        )
        done += 1
        progress = budget.progress(0.0 if fills_time else done / rounds)


def _reach(search: DaySearch) -> int:
    visits = search.day.visits
    ready = np.sort(visits["booked_call"])
    within = np.searchsorted(ready, visits["call_by"], "right") - np.searchsorted(ready, visits["call_from"])
    return max(4, int(np.median(within[~visits["pinned"]])))


def _start(search: DaySearch, goal: Goal) -> Chain:
    """The booked order in any free room. Where changes cost, the booked rooms too, if that is cheaper."""
    day, visits = search.day, search.day.visits
    # With the least margins, the decoder keeps every booked call.
    policy = CallPolicy(margin=-1.5, dodge=-1.5, slack=-3) if search.anchored else CallPolicy(advance=1)
    order, kinds = search.booked_order(), search.booked_kinds()
    starts = [search.slots(order, kinds, policy)]
    if search.anchored:
        starts.append(search.slots(order, visits["booked_room"], policy))
    if not search.judge.firm_end:
        lead = day.stays["lead"][np.arange(len(visits)), visits["booked_room"]]
        order = np.argsort(np.maximum(visits["booked_call"], visits["call_from"]) + lead, kind="stable")
        starts.append(search.slots(order, kinds, policy))
    chains = [Chain.starting_at(day, slots) for slots in starts]
    return min(chains, key=lambda chain: anneal(day, goal, chain, 0, _COLD, 0)[0])
