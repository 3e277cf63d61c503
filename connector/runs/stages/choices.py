"""Checking options before they are shown, and finding one again when a person accepts it."""

from collections.abc import Generator
from typing import NamedTuple

from pydantic import TypeAdapter

from connector.errors import InputError
from connector.report.choices import run_of
from connector.report.lateness import late_starts, late_waiver
from connector.report.model import Attention, Choice
from connector.runs.errors import ConflictError
from connector.runs.stages.plan import Proposal, schedule_of
from connector.runs.stages.validate import own_errors
from connector.runs.store import RunStore
from connector.runs.store.documents import NoReportError
from connector.runs.store.runs import UnknownRunError
from engine.model import Course, Option, Schedule, Snapshot, Unbooked
from validators import validate

ORDERS = TypeAdapter(tuple[Course, ...])


class UnknownOptionError(InputError):
    """No stored report has an option with this handle."""


class Chosen(NamedTuple):
    item: Attention
    choice: Choice
    plan: Proposal


def sound_options(snapshot: Snapshot, schedule: Schedule) -> Generator[str, None, Schedule]:
    """The schedule with only the options that pass the validator on top of it. Notes tell of the rest."""
    after = snapshot.apply(schedule)
    checked: list[Unbooked] = []
    for unbooked in schedule.unbooked:
        faults = [_fault(after, option) for option in unbooked.options]
        for fault in dict.fromkeys(filter(None, faults)):
            order = snapshot.course[unbooked.course].title
            yield f"An option for order {order} is not shown, as it breaks the rule {fault}."
        kept = tuple(option for option, fault in zip(unbooked.options, faults, strict=True) if not fault)
        advice = (
            " None of its options passed the validator: see to it by hand." if faults and not kept else ""
        )
        checked.append(unbooked.replace(options=kept, message=unbooked.message + advice))
    return schedule.replace(unbooked=tuple(checked))


def _fault(after: Snapshot, option: Option) -> str | None:
    waived = after.replace(waivers=after.waivers + option.waivers)
    return next(
        (error.rule for error in own_errors(waived, Schedule(appointments=option.appointments))), None
    )


def chosen(store: RunStore, handle: str) -> Chosen:
    """The option with this handle, if it is not accepted yet."""
    run_id = run_of(handle)
    try:
        items = store.documents.report(store.runs.get(run_id).id, brief=True).attention
    except (UnknownRunError, NoReportError):
        items = ()
    found = next(((item, choice) for item in items for choice in item.options if choice.id == handle), None)
    if found is None:
        raise UnknownOptionError(f"there is no option {handle!r}: `fractio options` lists them")
    for decision in store.decisions.standing():
        if decision.option == handle and store.runs.get(decision.id).outcome == "written":
            raise ConflictError(f"option {handle} is already accepted, as waiver {decision.id}")
    item, choice = found
    orders: tuple[Course, ...] = ()
    if item.is_unplanned:
        touched = {item.course, *(change.after.course for change in choice.changes)}
        orders = tuple(
            c for c in ORDERS.validate_json(store.documents.text(run_id, "orders")) if c.id in touched
        )
    return Chosen(
        item, choice, Proposal(schedule=schedule_of(choice.changes), changes=choice.changes, courses=orders)
    )


def appointments_concerned(snapshot: Snapshot, item: Attention, choice: Choice) -> list[str] | None:
    """What an option leaves as it is. None if the warning or late start is no longer as the report had it."""
    own = [fraction.id for fraction in snapshot.fractions_of(item.course)] if item.course else []
    if item.is_unplanned:
        return [] if choice.changes else own
    if item.kind == "late":
        return (
            own[:1] if any(late_waiver(start) in choice.waivers for start in late_starts(snapshot)) else None
        )
    same = [violation for violation in validate(snapshot).violations if violation.waiver in choice.waivers]
    return ([name for violation in same for name in violation.appointments] or own) if same else None
