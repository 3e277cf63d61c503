"""What a repair costs, and how much less any repair could that keeps as many fractions on their days."""

from collections.abc import Sequence

from engine.booking.methods.bound import lower_bound
from engine.booking.methods.greedy import arrival_order, cheapest_first
from engine.booking.objective import add_up, score, score_fractions
from engine.booking.options import Options
from engine.booking.policy.repair import with_absences
from engine.booking.state import SearchState
from engine.model import Change, Effort, Result, Schedule, Snapshot
from engine.search.budget import Budget
from engine.search.fallback import guarded


def judged(result: Result, changes: Sequence[Change], after: Snapshot, effort: Effort) -> Result:
    """The result of a repair, for the courses that it changed as they stand in the end."""
    result = result.replace(is_repair=True)
    names = sorted({name for c in changes if (name := c.after.course) and after.fractions_of(name)})
    if not names:
        return result
    total, bound = add_up(score(after, names).values()), None
    if effort.bound:
        with guarded("lower bound of the repair"):
            bound = _bound(changes, after, names, Budget.of(effort))
    # A repair that had to keep an old breach may cost less than any that keeps every rule.
    bound = None if bound is None or bound > total.total else bound
    return result.replace(**total.as_result(bound, complete=result.status != "partial"))


def _bound(changes: Sequence[Change], after: Snapshot, names: Sequence[str], budget: Budget) -> float:
    """On placing the fractions that the repair placed, with every other appointment where it now is."""
    placed = [c for c in changes if c.after.kind == "fraction" and c.action in ("create", "move")]
    # An old time tells the search when the patient expects to come, but must no longer hold a linac.
    old = tuple(c.before.replace(resource=None, extra_resources=()) for c in placed if c.before)
    date_of, ids = after.clinic.calendar.date_of, {change.after.id for change in placed}
    expected = {(a.course, date_of(a.start)) for a in old}
    on_new_days = sum(
        (a.course, date_of(a.start)) not in expected for a in map(after.appointment.get, ids) if a
    )

    courses = [after.course[name] for name in names]
    snapshot = with_absences(after, courses).without(ids).apply(Schedule(appointments=old))
    state = SearchState.of(snapshot, names, Options(movable={a.id for a in old}))
    begun = ((c, [a for a in after.fractions_of(c.id) if a.start < after.now]) for c in courses)
    past = sum(score_fractions(after, course, own).total for course, own in begun if own)
    return past + lower_bound(cheapest_first(state, arrival_order(state)), budget, on_new_days)
