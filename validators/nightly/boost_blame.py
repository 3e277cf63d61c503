"""Whether a boost that is out of step with its primary is the plan's doing."""

from collections.abc import Callable

from validators.nightly.ion.course import due_day
from validators.nightly.start import boost_interval, boost_order, last_day
from validators.nightly.view import View
from validators.rule import Breach, Cases


def is_left_by_order(view: View, check: Callable[[View], Cases], breach: Breach) -> bool:
    """Whether the boost starts as it did, and the plan has made nothing worse than the primary's order asks.

    A plan must cancel the fractions that a shortened or revoked order no longer has, whatever gap that
    leaves. Nor is it to blame for a gap or an overlap that it found and has only narrowed.
    """
    if check not in (boost_order, boost_interval, due_day):
        return False
    boost = view.after.course[breach.course or ""]
    primary = view.after.course.get(boost.follows or "")
    starts = [(a.id, a.start) for a in view.before.fractions_of(boost.id)[:1]]
    if primary is None or starts != [(a.id, a.start) for a in view.fractions(boost)[:1]]:
        return False
    if primary.status == "revoked":
        return True
    found, end = view.before.fractions_of(primary.id), last_day(view, primary)
    if check is boost_order:
        is_whole = primary.delivered + len(view.fractions(primary)) >= primary.fractions
        old_end = last_day(view, primary, found)
        return bool(is_whole and end and old_end and end <= old_end)
    ordered_end = last_day(view, primary, found[: primary.fractions - primary.delivered])
    return bool(end and ordered_end and end >= ordered_end)
