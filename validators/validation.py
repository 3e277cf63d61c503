"""Checking a plan, or what is on the server, against the rule book."""

from functools import cache

from engine.model import Schedule, Snapshot
from validators.nightly.book import rules_for
from validators.nightly.boost_blame import is_left_by_order
from validators.nightly.conduct import every_order
from validators.nightly.view import View
from validators.rule import Breach, Rule, Validation, check_all


def validate(
    snapshot: Snapshot,
    schedule: Schedule | None = None,
    *,
    complete: bool = True,
    touched_only: bool = False,
) -> Validation:
    """Check the snapshot as it will be once `schedule` is written. Without a schedule, audit it as it is.

    A breach that one of the snapshot's waivers covers is none. A breach is a warning if the snapshot has the
    very same one and the plan placed none of its appointments, if days that are gone have brought it about,
    or if it is a boost's that a changed primary order brought about. Any other is an error.
    Pass `complete=False` for a plan that does not set out to book every open order. `touched_only` finds
    the same errors faster, and leaves out most warnings.
    """
    if schedule is None:
        audit = View(snapshot)
        return check_all(rules_for(audit), audit, lambda rule, breach: True, snapshot.waivers)

    focus = None
    if touched_only:
        focus = tuple(side for c in snapshot.changes(schedule) for side in (c.before, c.after) if side)
    view = View(snapshot, schedule, complete=complete, focus=focus)
    unplanned = View(snapshot, focus=focus)

    @cache
    def found_before(rule: Rule[View]) -> set[Breach]:
        # Whatever its extent: a plan that relieves an overfull day leaves the same breach.
        return {breach._replace(extent=None) for breach in rule.check(unplanned) if breach}

    def was_there(rule: Rule[View], breach: Breach) -> bool:
        # That an order was open before is no excuse for passing it over.
        if rule.check is every_order or any(name in view.placed for name in breach.appointments):
            return False
        return breach._replace(extent=None) in found_before(rule) or is_left_by_order(
            view, rule.check, breach
        )

    return check_all(rules_for(view), view, was_there, snapshot.waivers)
