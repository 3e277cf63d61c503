"""Write units in an order that is safe to stop at any point, and what their changes add up to."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from graphlib import CycleError, TopologicalSorter

from pydantic import BaseModel

from connector.fhir.transport.writes import Receipt, WriteUnit
from connector.runs.store import RunStore
from connector.runs.store.journal import LANDED
from engine.model import Change, Frozen, Snapshot


class _References(BaseModel):
    references: tuple[str, ...]


class WriteBatch(Frozen):
    """Courses that stand or fall together: one alone, or several that take each other's times."""

    units: tuple[WriteUnit, ...]
    changes: tuple[Change, ...]
    receipts: tuple[Receipt, ...] = ()
    """For the units that were sent, in their order."""
    references: tuple[str, ...] = ()
    """Each version that it made on the server, also in being taken back."""

    @staticmethod
    def references_in(text: str) -> tuple[str, ...]:
        """Of a journalled batch, without building the rest."""
        return _References.model_validate_json(text).references

    @property
    def courses(self) -> set[str]:
        return {unit.course for unit in self.units}

    @property
    def depends_on(self) -> set[str]:
        return {course for unit in self.units for course in unit.depends_on} - self.courses

    @property
    def is_whole(self) -> bool:
        return len(self.receipts) == len(self.units) and all(r.state == "written" for r in self.receipts)

    def with_receipts(self, receipts: Sequence[Receipt]) -> "WriteBatch":
        return self.replace(receipts=tuple(receipts)).with_references(receipts)

    def with_references(self, receipts: Iterable[Receipt]) -> "WriteBatch":
        made = [result.reference for receipt in receipts for result in receipt.landed if result.reference]
        return self.replace(references=tuple(dict.fromkeys([*self.references, *made])))


def landed_batches(store: RunStore, run_id: str) -> list[WriteBatch]:
    """What a run has written whole, by its journal."""
    entries = store.journal.of_run(run_id)
    return [WriteBatch.model_validate_json(entry.batch) for entry in entries if entry.state in LANDED]


def add_changes(changes: dict[str, Change], later: Iterable[Change]) -> None:
    """An appointment that changes twice goes from its first state to its last."""
    for change in later:
        first = changes.get(change.after.id)
        changes[change.after.id] = Change(before=first.before, after=change.after) if first else change


def has_begun(change: Change, moment: datetime) -> bool:
    return any(side.start < moment for side in (change.before, change.after) if side)


def without(snapshot: Snapshot, changes: Iterable[Change]) -> Snapshot:
    """The snapshot as it would be had these changes not been written."""
    if not (before := {change.after.id: change.before for change in changes}):
        return snapshot
    return snapshot.replace(appointments=tuple(filter(None, (snapshot.appointment | before).values())))


def batches(units: Sequence[WriteUnit], changes: Iterable[Change]) -> list[WriteBatch]:
    """Each after those that it depends on, and otherwise in the order given."""
    change_of = {change.after.id: change for change in changes}
    return [
        WriteBatch(
            units=tuple(units[place] for place in group),
            changes=tuple(change_of[write.id] for place in group for write in units[place].writes),
        )
        for group in _groups_in_order(units)
    ]


def _groups_in_order(units: Sequence[WriteUnit]) -> list[tuple[int, ...]]:
    place_of = {unit.course: place for place, unit in enumerate(units)}
    group_of: list[tuple[int, ...]] = [(place,) for place in range(len(units))]
    while True:
        sorter: TopologicalSorter[tuple[int, ...]] = TopologicalSorter(dict.fromkeys(group_of, ()))
        for unit, group in zip(units, group_of, strict=True):
            needed = {group_of[place_of[course]] for course in unit.depends_on if course in place_of}
            sorter.add(group, *sorted(needed - {group}))
        try:
            return list(sorter.static_order())
        except CycleError as error:
            joined = tuple(sorted({place for group in error.args[1] for place in group}))
            for place in joined:
                group_of[place] = joined
