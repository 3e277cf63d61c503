"""One course's cheapest placement among all the others: a shortest path through its fractions.

Layer n of the graph holds the ways to have given n fractions. Each of `scratch.nodes` is a `STEP`, and has
in `scratch.labels` the cheapest way into each slot of the beam-matched group. The path goes to `plan`.
"""

from typing import NamedTuple

import numpy as np

from engine.booking.kernels.free_time import starts_in_cell
from engine.booking.kernels.slots import CANDIDATE, list_existing, list_new, separation
from engine.booking.kernels.steps import STEP, StartRange, begin, steps_from
from engine.booking.problem import arrays
from engine.booking.problem.arrays import INFINITE, NONE, Array, FreeTime, LinacProblem, Plan, Record, int64
from engine.search.jit import inner, spliced

_LABEL = arrays.record(cost="f8", source="i4", free_from="i4")
_TALLY = arrays.record(work="i8", nodes="i8", layer="i8", pruned="?", cut_short="?")
# Only what a search touches takes up memory.
_MOST_LABELS, _MOST_NODES = 1 << 22, 1 << 18
_FIRST_REACH, _WIDENING = 40.0, 4.0
# What a node costs in time, in slots.
_NODE_WORK = 12


class Scratch(NamedTuple):
    """Working memory for one thread."""

    nodes: Array
    labels: Array
    newest: Array  # [day]: its newest node, which links to the older ones of the layer
    steps: Array
    candidates: Array
    carried: Array  # [row, slot]: the cheapest way into each slot. Row 1 also keeps the hours apart.
    bias: Array  # [lane * windows + window]: breaks ties, and is no part of the cost
    tally: Array


def scratch_for(problem: LinacProblem) -> Scratch:
    days, slots = problem.days.shape[1], problem.lanes.shape[1] * problem.windows.shape[1]
    return Scratch(
        nodes=np.empty(_MOST_NODES, STEP),
        labels=np.empty(_MOST_LABELS, _LABEL),
        newest=np.zeros(days, np.int64),
        steps=np.zeros(days + problem.existing.shape[1], STEP),
        candidates=np.zeros(slots, CANDIDATE),
        carried=np.zeros((2, slots), _LABEL),
        bias=np.zeros(slots),
        tally=np.zeros(1, _TALLY),
    )


@inner
def _improve(label: Record, cost: float, source: int) -> None:
    if cost < label.cost:
        label.cost, label.source = cost, source


@inner
def _carry(problem: LinacProblem, scratch: Scratch, index: int, lanes: tuple[int, int], node: int) -> None:
    """The cheapest way from a node into each slot: first across windows, then across linacs."""
    course, linacs, windows = problem.courses[index], problem.lanes[index], problem.windows.shape[1]
    labels, carried, slots = scratch.labels, scratch.carried[0], (lanes[1] - lanes[0]) * windows
    for row in range(0, slots, windows):
        first = cheapest = node * slots + row
        for label in range(first + 1, first + windows):
            if labels[label].cost < labels[cheapest].cost:
                cheapest = label
        for window in range(windows):
            carried[row + window].cost = labels[first + window].cost
            carried[row + window].source = first + window
            _improve(carried[row + window], labels[cheapest].cost + course.window_cost, cheapest)
        for window in range(windows if windows > problem.day_windows else 0):
            for label in range(first + window % problem.day_windows, first + windows, problem.day_windows):
                _improve(carried[row + window], labels[label].cost, label)
    for window in range(windows if slots > windows else 0):
        anywhere, lane = window, lanes[0]
        while lane < lanes[1]:
            site_end = (linacs[lane].site_to - lanes[0]) * windows
            site = range((lane - lanes[0]) * windows + window, site_end, windows)
            here = site.start
            for slot in site:
                if carried[slot].cost < carried[here].cost:
                    here = slot
            for slot in site:
                _improve(carried[slot], carried[here].cost + course.linac_cost, carried[here].source)
            if carried[here].cost < carried[anywhere].cost:
                anywhere = here
            lane = linacs[lane].site_to
        moved = carried[anywhere].cost + course.linac_cost + course.site_cost
        for slot in range(window, slots, windows):
            _improve(carried[slot], moved, carried[anywhere].source)


@inner
def _carry_apart(
    problem: LinacProblem,
    free: FreeTime,
    scratch: Scratch,
    index: int,
    lanes: tuple[int, int],
    node: int,
    number: int,
    day: int,
) -> None:
    """Like `_carry`, but only from labels that end long enough before the slot's last start on `day`."""
    wait = separation(problem, index, scratch.nodes[node].day, day)
    course, linacs, windows = problem.courses[index], problem.lanes[index], problem.windows.shape[1]
    slots = (lanes[1] - lanes[0]) * windows
    for slot in range(slots):
        candidate, best, lane = scratch.candidates[slot], scratch.carried[1, slot], lanes[0] + slot // windows
        best.cost = INFINITE
        for other in range(slots if candidate.cost < INFINITE else 0):
            label, other_lane = scratch.labels[node * slots + other], lanes[0] + other // windows
            if label.cost < best.cost and label.free_from + wait <= candidate.last:
                cost = label.cost + course.window_cost * ((other - slot) % problem.day_windows != 0)
                if other_lane != lane:
                    changes_site = linacs[other_lane].site != linacs[lane].site
                    cost += course.linac_cost + course.site_cost * changes_site
                _improve(best, cost, node * slots + other)
        if best.cost < INFINITE and candidate.first < candidate.last and not problem.optimistic:
            cell = free.cells[day, linacs[lane].machine, slot % windows]
            soonest = scratch.labels[best.source].free_from + wait
            today = problem.days[index, day]
            candidate.first = starts_in_cell(problem, free, today, number, cell, candidate.length, soonest)[0]
    scratch.tally[0].work += slots * slots // 4


@inner
def _node_for(scratch: Scratch, step: Record, slots: int, most: int) -> int:
    """The node of this layer for a step, made if need be. NONE if the layer has its most nodes."""
    nodes, tally = scratch.nodes, scratch.tally[0]
    newest = scratch.newest[step.day]
    if not (tally.layer <= newest < tally.nodes and nodes[newest].day == step.day):
        newest = NONE
    node = newest
    while node != NONE:
        known = nodes[node]
        same_existing = known.existing == step.existing and known.passed == step.passed
        same_counts = known.today == step.today and known.owed == step.owed and known.week == step.week
        if same_existing and same_counts and known.end_by == step.end_by:
            return int(node)
        node = known.link
    if tally.nodes - tally.layer >= most:
        tally.cut_short = True
        return NONE
    node = tally.nodes
    tally.nodes += 1
    nodes[node] = step
    nodes[node].cost, nodes[node].link, scratch.newest[step.day] = INFINITE, newest, node
    for label in range(node * slots, (node + 1) * slots):
        scratch.labels[label].cost = INFINITE
    return int(node)


@inner
def _relax(scratch: Scratch, step: Record, carried: Array, bias: Array, limit: float, most: int) -> None:
    """Lower the labels of a step's node by the candidates. A node costs what its cheapest label does."""
    node, slots = NONE, len(bias)
    for slot in range(slots):
        candidate = scratch.candidates[slot]
        cost = carried[slot].cost + step.cost + candidate.cost + bias[slot]
        if cost > limit:
            scratch.tally[0].pruned |= cost < INFINITE
            continue
        if node == NONE:
            node = _node_for(scratch, step, slots, most)
            if node == NONE:
                return
        label = scratch.labels[node * slots + slot]
        if cost < label.cost:
            label.cost, label.source = cost, carried[slot].source
            label.free_from = candidate.first + candidate.length
            scratch.nodes[node].cost = min(scratch.nodes[node].cost, cost)


@spliced
def _expand(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    scratch: Scratch,
    index: int,
    lanes: tuple[int, int],
    starts: StartRange,
    number: int,
    node: int,
    limit: float,
) -> None:
    """Follow every step from one node."""
    course, source, tally = problem.courses[index], scratch.nodes[node], scratch.tally[0]
    bias = scratch.bias[lanes[0] * problem.windows.shape[1] : lanes[1] * problem.windows.shape[1]]
    most = min(_MOST_LABELS // len(bias), _MOST_NODES) // (course.fractions + 1)
    budget = limit - source.cost - course.cheapest_slot
    count, skipped = steps_from(problem, index, starts, source, number, budget, scratch.steps)
    tally.pruned |= skipped
    tally.work += (count + 1) * (len(bias) + _NODE_WORK) // 2
    if count:
        _carry(problem, scratch, index, lanes, node)
    for position in range(count):
        step, row = scratch.steps[position], 0
        if step.cost > budget:
            tally.pruned = True
            continue
        if step.existing == NONE:
            excused = False
            list_new(problem, free, plan, index, number, step.day, lanes, scratch.candidates)
        else:
            existing = problem.existing[index, step.existing]
            excused = existing.excused and source.existing == step.existing - 1
            list_existing(problem, index, step.existing, lanes, scratch.candidates)
        # The patient's spells already keep the hours after the last past fraction free.
        may_be_close = course.tied and number and not excused
        if may_be_close and separation(problem, index, source.day, step.day) + problem.day_minutes > 0:
            _carry_apart(problem, free, scratch, index, lanes, node, number, step.day)
            row = 1
        _relax(scratch, step, scratch.carried[row], bias, limit, most)


@spliced
def _search_group(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    scratch: Scratch,
    index: int,
    lanes: tuple[int, int],
    starts: StartRange,
    limit: float,
) -> float:
    """The cost of the group's cheapest path up to `limit`, which is written to the plan's fractions."""
    course, tally, windows = problem.courses[index], scratch.tally[0], problem.windows.shape[1]
    slots = (lanes[1] - lanes[0]) * windows
    begin(problem, index, scratch.nodes[0])
    list_existing(problem, index, int64(0), lanes, scratch.candidates)
    for slot in range(slots):
        scratch.labels[slot].cost = scratch.candidates[slot].cost
    tally.layer, tally.nodes = 0, 1
    for number in range(course.fractions):
        sources = range(tally.layer, tally.nodes)
        tally.layer = tally.nodes
        allowed = limit - (course.fractions - 1 - number) * course.cheapest_slot
        for node in sources:
            _expand(problem, free, plan, scratch, index, lanes, starts, number, node, allowed)
        if tally.layer == tally.nodes:
            return INFINITE

    best = tally.layer * slots
    for label in range(best, tally.nodes * slots):
        if scratch.labels[label].cost < scratch.labels[best].cost:
            best = label
    cost = scratch.labels[best].cost
    for number in range(course.fractions - 1, -1, -1):
        step, fraction = scratch.nodes[best // slots], plan.fractions[index, number]
        fraction.day, fraction.existing, fraction.piece = step.day, step.existing, NONE
        fraction.lane, fraction.window = lanes[0] + best % slots // windows, best % windows
        if step.existing != NONE:
            fraction.lane = problem.existing[index, step.existing].lane
        best = scratch.labels[best].source
    return float(cost)


@inner
def cheapest_path(
    problem: LinacProblem,
    free: FreeTime,
    plan: Plan,
    scratch: Scratch,
    index: int,
    starts: StartRange,
    limit: float,
) -> float:
    """Write the cheapest placement that costs at most `limit` to the plan's fractions, and give its cost.

    The search looks only a little above the course's floor at first, and further while that finds nothing.
    """
    course, tally, reach = problem.courses[index], scratch.tally[0], _FIRST_REACH
    while True:
        trial = min(limit, max(course.floor, course.fractions * course.cheapest_slot) + reach)
        best, lane, tally.pruned = INFINITE, int64(0), False
        while lane < course.lanes:
            lanes = (lane, problem.lanes[index, lane].group_to)
            most = min(trial, best - 1e-6)
            best = min(best, _search_group(problem, free, plan, scratch, index, lanes, starts, most))
            lane = lanes[1]
        if best < INFINITE or trial >= limit or not tally.pruned:
            return best
        reach *= _WIDENING
