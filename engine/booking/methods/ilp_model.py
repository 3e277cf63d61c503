"""A compact integer programme for some of a search's courses.

Each course is a flow of one through its days. On each day that the flow passes, it takes one piece of free
time. No variable is indexed by both the fraction's number and its slot, which keeps the model small.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from engine.booking.methods.ilp_graph import Arc, Node, Slot, slots_of
from engine.booking.problem.arrays import NONE, Array
from engine.booking.state import SearchState

Expression = Any
Turn = tuple[int, int]


def _sum(terms: Iterable[Expression]) -> Expression:
    return cp_model.LinearExpr.sum(list(terms))


class SlotChoice(NamedTuple):
    """One way to give a fraction: in a piece, or where it stands if the slot's piece is NONE."""

    slot: Slot
    chosen: Expression


class CourseModel:
    def __init__(
        self, model: cp_model.CpModel, state: SearchState, index: int, arcs: list[Arc], hint: Array
    ) -> None:
        self.model, self.state, self.index = model, state, index
        self.course, self.lanes = state.problem.courses[index], state.problem.lanes[index]
        self.hint = hint[: self.course["fractions"]][["day", "existing", "piece"]].tolist()
        self.flow = {arc: model.new_bool_var("") for arc in arcs}
        self.costs: list[Expression] = [arc.cost * used for arc, used in self.flow.items() if arc.cost]
        self.choices: dict[Turn, list[SlotChoice]] = defaultdict(list)
        self.links: dict[Turn, dict[Turn, list[Expression]]] = defaultdict(lambda: defaultdict(list))
        self._conserve_flow()
        self._choose_slots()
        self._keep_one_group()
        sites = self.lanes["site"].tolist()
        self._charge_changes(
            int(self.course["window_cost"]), lambda slot: slot.window % state.problem.day_windows
        )
        self._charge_changes(
            int(self.course["site_cost"]), lambda slot: NONE if slot.lane == NONE else sites[slot.lane]
        )
        if self.course["tied"]:
            self._keep_hours_apart()

    def by_day(self, given: int, value: Callable[[int], int]) -> Expression:
        """A function of the day of the `given`th fraction."""
        return _sum(
            int(value(arc.target.day)) * used for arc, used in self.flow.items() if arc.target.given == given
        )

    def _conserve_flow(self) -> None:
        balance: dict[Node, list[Expression]] = defaultdict(list)
        hinted = set()
        for arc, used in self.flow.items():
            balance[arc.source].append(-used)
            balance[arc.target].append(used)
            on_path = arc.source in hinted or not arc.source.given
            on_path = on_path and self.hint[arc.source.given][:2] == (arc.target.day, arc.target.existing)
            if on_path:
                hinted.add(arc.target)
            self.model.add_hint(used, on_path)
            if arc.source.day != NONE:
                self.links[arc.target.turn][arc.source.turn if arc.source.given else (NONE, 0)].append(used)
        for node, flows in balance.items():
            if node.given < self.course["fractions"]:
                self.model.add(_sum(flows) == (0 if node.given else -1))

    def _existing(self, position: int, chosen: Expression) -> SlotChoice:
        _, lane, window, minute, length, *_ = self.state.problem.existing[self.index, position].tolist()
        cost = self.state.problem.windows["cost"][self.index, window]
        cost += self.lanes["cost"][lane] * (lane != NONE)
        return SlotChoice(Slot(lane, window, NONE, round(cost), minute, minute, length), chosen)

    def _choose_slots(self) -> None:
        arriving, windows = defaultdict(list), self.state.problem.windows[self.index]
        first_differs = (self.lanes["first_length"] != self.lanes["length"]).any()
        first_differs |= (windows["open"] & ~windows["may_lead"]).any()
        for arc, used in self.flow.items():
            if arc.target.existing == NONE:
                differs = not arc.source.given and first_differs
                arriving[arc.target.turn, bool(differs)].append(used)
            else:
                self.choices[arc.target.turn].append(self._existing(arc.target.existing, used))
        days = [day for day, *_ in self.hint]
        hinted = {
            (day, days[: n + 1].count(day), piece, bool(first_differs and not n))
            for n, (day, _, piece) in enumerate(self.hint)
        }
        for (turn, first), flows in arriving.items():
            slots = slots_of(self.state, self.index, turn[0], first=first)
            choices = [SlotChoice(slot, self.model.new_bool_var("")) for slot in slots]
            self.model.add(_sum(choice.chosen for choice in choices) == _sum(flows))
            self.choices[turn] += choices
            for choice in choices:
                self.model.add_hint(choice.chosen, (*turn, choice.slot.piece, first) in hinted)
        self.costs += [
            c.slot.cost * c.chosen for choices in self.choices.values() for c in choices if c.slot.cost
        ]

    def _grouped(self, turn: Turn, label: Callable[[Slot], int]) -> dict[int, Expression]:
        groups = defaultdict(list)
        for choice in self.choices[turn] if turn[0] != NONE else [self._existing(0, 1)]:
            groups[label(choice.slot)].append(choice.chosen)
        return {name: _sum(chosen) for name, chosen in groups.items()}

    def _keep_one_group(self) -> None:
        group_of = self.lanes["group_to"][: self.course["lanes"]].tolist()
        if group_of[0] != group_of[-1]:
            in_group = {group: self.model.new_bool_var("") for group in sorted(set(group_of))}
            self.model.add_exactly_one(in_group.values())
            for turn in self.choices:
                groups = self._grouped(turn, lambda slot: NONE if slot.lane == NONE else group_of[slot.lane])
                for group, used in groups.items():
                    self.model.add(used <= in_group.get(group, 1))

    def _charge_changes(self, cost: int, label: Callable[[Slot], int]) -> None:
        """Charge for each fraction whose window or site is not that of the one before."""
        if not cost:
            return
        labels = {turn: self._grouped(turn, label) for turn in [*self.choices, (NONE, 0)]}
        for turn, sources in self.links.items():
            arriving = _sum(choice.chosen for choice in self.choices[turn])
            for name, here in labels.get(turn, {}).items():
                if name == NONE:
                    continue
                changed = self.model.new_bool_var("")
                self.costs.append(cost * changed)
                for source, flows in sources.items():
                    before = labels.get(source, {})
                    same = before.get(name, 0) + before.get(NONE, 0)
                    self.model.add(changed >= here - same - arriving + _sum(flows))

    def _keep_hours_apart(self) -> None:
        origins, minutes = self.state.problem.days["origin"][self.index], self.state.problem.day_minutes
        for turn, sources in self.links.items():
            for source, flows in sources.items():
                wait = int(self.course["apart"] - origins[turn[0]] + origins[source[0]])
                if source[0] != NONE and wait + minutes > 0:
                    free = _sum((c.slot.first + c.slot.length) * c.chosen for c in self.choices[source])
                    latest = _sum(c.slot.last * c.chosen for c in self.choices[turn])
                    self.model.add(free + wait <= latest + (3 * 1440 + wait) * (1 - _sum(flows)))

    def read(self, solver: cp_model.CpSolver, fractions: Array) -> None:
        for arc, used in self.flow.items():
            if solver.value(used):
                node = arc.target
                slot = next(choice.slot for choice in self.choices[node.turn] if solver.value(choice.chosen))
                fractions[arc.source.given] = node.day, slot.lane, slot.window, slot.piece, node.existing, 0


class Programme:
    """The state has these courses taken out, and `hints` are their fractions as they were."""

    def __init__(self, state: SearchState, arcs: dict[int, list[Arc]], hints: Array) -> None:
        self.state, self.model = state, cp_model.CpModel()
        self.courses = {
            index: CourseModel(self.model, state, index, own, hints[index]) for index, own in arcs.items()
        }
        costs = [cost for course in self.courses.values() for cost in course.costs]
        self._share_time()
        self._keep_start_order()
        for boost in self.courses.values():
            if boost.course["primary"] != NONE:
                costs.append(self._follow(boost, self.courses[boost.course["primary"]]))
        self.model.minimize(_sum(costs))

    def _at_most(self, uses: Sequence[tuple[int, int, Expression]], minutes: int) -> None:
        """`uses` are (course, length, chosen). The limit is left out where it cannot be reached."""
        longest = {index: length for index, length, _ in sorted(uses, key=lambda use: use[1])}
        if sum(length * self.courses[index].course["per_day"] for index, length in longest.items()) > minutes:
            self.model.add(_sum(length * chosen for _, length, chosen in uses) <= int(minutes))

    def _share_time(self) -> None:
        free, problem = self.state.free, self.state.problem
        in_piece, on_day = defaultdict(list), defaultdict(list)
        for index, course in self.courses.items():
            machines = course.lanes["machine"].tolist()
            for (day, _), choices in course.choices.items():
                for slot, chosen in choices:
                    if slot.piece != NONE:
                        in_piece[slot.piece].append((index, slot.length, chosen))
                        on_day[day, machines[slot.lane]].append((index, slot.length, chosen))

        pieces = free.pieces
        stretches = pieces[["stretch_from", "stretch_to"]]
        for stretch in sorted({tuple(stretches[piece].tolist()) for piece in in_piece}):
            for first, last in combinations_with_replacement(range(*stretch), 2):
                minutes = pieces["limit"][last] - 1 + free.shortest - pieces["begin"][first]
                uses = [use for piece in range(first, last + 1) for use in in_piece.get(piece, ())]
                self._at_most(uses, max(0, minutes - pieces["load"][first : last + 1].sum()))
        for (day, machine), uses in on_day.items():
            held = problem.held[problem.courses["held_row"], day, machine].tolist()
            for level in sorted({held[index] for index, _, _ in uses}):
                self._at_most([use for use in uses if held[use[0]] >= level], free.left[day, machine] - level)

    def _keep_start_order(self) -> None:
        ahead = self.state.problem.courses["ahead"]
        for index, course in self.courses.items():
            other = ahead[index]
            while other != NONE and other not in self.courses:
                other = ahead[other]
            if other != NONE:
                self.model.add(self.courses[other].by_day(1, int) <= course.by_day(1, int))

    def _follow(self, boost: CourseModel, primary: CourseModel) -> Expression:
        """Keep a boost soon after its primary, and give the cost of its waiting."""
        course, last = boost.course, int(primary.course["fractions"])
        working = self.state.problem.days["working"][boost.index].tolist()
        self.model.add(boost.by_day(1, int) > primary.by_day(last, int))
        could_start = primary.by_day(last, lambda day: max(working[day + 1], course["earliest"]))
        waited = self.model.new_int_var(0, min(int(course["boost_gap"]), len(working)), "")
        self.model.add(waited >= boost.by_day(1, working.__getitem__) - could_start)
        late = self.model.new_int_var(0, len(working), "")
        if course["target_days"] != NONE:
            self.model.add(late >= waited - int(course["target_days"]))
        return int(course["wait_cost"]) * waited + int(course["late_cost"]) * late
