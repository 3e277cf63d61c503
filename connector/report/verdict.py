"""A run in one word and in one sentence."""

from collections import Counter
from collections.abc import Sequence

from connector.report.model import Attention, Call, RunInfo, Verdict
from engine.model import Change
from engine.model.words import counted

DONE = {"create": "new", "move": "moved", "confirm": "confirmed", "cancel": "cancelled", "update": "updated"}


def amount(value: float) -> str:
    """To two decimals at most."""
    return f"{value:z,.2f}".rstrip("0").removesuffix(".")


def verdict(run: RunInfo, attention: Sequence[Attention], calls: Sequence[Call]) -> Verdict:
    if run.outcome in ("failed", "incomplete"):
        return "failed"
    if run.outcome == "blocked" or any(item.kind == "violation" for item in attention):
        return "blocked"
    waits = run.outcome in ("awaiting-approval", "stale", "rejected", "cancelled")
    return "attention" if attention or calls or waits else "ok"


def _amounts(changes: Sequence[Change]) -> str:
    actions = Counter(change.action for change in changes)
    parts = ", ".join(f"{count:,} {DONE[action]}" for action, count in actions.most_common())
    orders = counted(len({change.after.course for change in changes}), "order")
    return f"{counted(len(changes), 'appointment')} for {orders} ({parts})" if changes else "no change"


def headline(
    run: RunInfo, changes: Sequence[Change], attention: Sequence[Attention], calls: Sequence[Call]
) -> str:
    errors = sum(item.kind == "violation" for item in attention)
    what = {
        "written": f"Wrote {_amounts(changes)}.",
        "unchanged": "Nothing had to be written.",
        "dry-run": f"Dry run: planned {_amounts(changes)}, and wrote nothing.",
        "checked": "Checked the bookings on the server." if attention else "Every booking keeps every rule.",
        "awaiting-approval": f"A plan with {_amounts(changes)} waits for approval.",
        "rejected": "The plan was rejected, and nothing was written.",
        "stale": "The plan no longer fits what is on the server, so nothing was written.",
        "blocked": f"The plan has {counted(errors, 'violation')}, so nothing was written.",
        "incomplete": f"Wrote {_amounts(changes)}, but part of the plan did not reach the server.",
        "failed": "The run failed.",
        "cancelled": "The run was cancelled.",
    }[run.outcome]
    if run.kind == "accept" and run.outcome == "written":
        what = f"The option is accepted. {what if changes else 'No appointment had to change.'}"
    others = len(attention) - errors
    if others:
        what += f" {counted(others, 'item')} {'needs' if others == 1 else 'need'} a person."
    if calls and run.is_on_server:
        what += f" Phone {counted(len(calls), 'patient')}."
    return what
