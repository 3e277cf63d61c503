"""What a person may accept, each with the handle to accept it by."""

from collections.abc import Iterable
from hashlib import sha256

from connector.report.model import Attention, Choice
from engine.model import Schedule, Snapshot, Unbooked
from validators import Violation


def with_handle(run_id: str, **fields: object) -> Choice:
    """The handle depends on the content, so it never comes to mean something else when a report is remade."""
    choice = Choice.model_validate({"id": "", **fields})
    return choice.replace(id=f"{run_id}.{sha256(choice.model_dump_json().encode()).hexdigest()[:8]}")


def run_of(handle: str) -> str:
    return handle.rpartition(".")[0]


def for_unbooked(run_id: str, after: Snapshot, unbooked: Unbooked) -> tuple[Choice, ...]:
    return tuple(
        with_handle(
            run_id,
            text=option.text,
            changes=after.changes(Schedule(appointments=option.appointments)),
            waivers=option.waivers,
        )
        for option in unbooked.options
    )


def for_warning(run_id: str, violation: Violation) -> tuple[Choice, ...]:
    if violation.severity == "error" or violation.waiver is None:
        return ()
    return (with_handle(run_id, text=violation.message, waivers=[violation.waiver]),)


def label(item: Attention, choice: Choice) -> str:
    """What to show under the item's own message, which a warning's choice would only repeat."""
    return choice.text if item.is_unplanned else "Leave it as it is"


def orders_in(items: Iterable[Attention]) -> set[str | None]:
    """The orders whose appointments the options would change."""
    return {change.after.course for item in items for choice in item.options for change in choice.changes}
