"""Trying something out on the clinic as it was last seen. These run where the planners are loaded."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from connector.config import Config
from connector.desk.seen import Packed, Seen, unpacked
from connector.fhir.orders.entered import is_entered
from connector.fhir.transport.connect import connect
from connector.report import attention
from connector.report.build import person_of
from connector.report.model import Attention, Person
from connector.report.wording import Line, dated, wording_of
from connector.runs import offers
from connector.runs.errors import BrokenRuleError
from connector.runs.request import RunRequest
from connector.runs.stages.entries.action import prepare
from connector.runs.stages.entries.names import order_named
from connector.runs.stages.entries.overlay import DeskState
from connector.runs.stages.entries.planning import fingerprint, plan_entry
from connector.runs.stages.entries.words import in_words
from connector.runs.stages.hours import hours_for, known_hours
from connector.runs.stages.isolation import sound_part
from connector.runs.stages.read import known_breakdowns, read_clinic
from connector.runs.stages.validate import own_errors
from connector.runs.store import RunStore
from connector.runs.store.entries import StoredEntry
from engine import planner
from engine.model import Change, Frozen, Patient, Schedule, Snapshot
from engine.model.timing import overlap
from engine.model.words import counted

_NO_RUN = "preview"


class Effect(Frozen):
    """What changes for one patient."""

    patient: Person
    lines: tuple[Line, ...]
    is_provisional: bool
    """None of it has been told or will be yet, so nobody needs to phone."""


class Preview(Frozen):
    text: str
    """What is asked for, in a sentence."""
    warnings: tuple[str, ...]
    effects: tuple[Effect, ...]
    changes: tuple[Change, ...]
    attention: tuple[Attention, ...]
    """The courses that would go to a person. Their options come with the run."""
    people: tuple[Person, ...]
    """The patients of those courses."""
    fingerprint: str


def effects_of(snapshot: Snapshot, changes: Iterable[Change]) -> tuple[Effect, ...]:
    """The soonest first."""
    by_patient, wording = defaultdict(list), wording_of(snapshot.clinic)
    for change in sorted(changes, key=lambda change: (change.before or change.after).start):
        if change.after.status != "missed":
            by_patient[change.after.patient or ""].append(change)
    return tuple(
        Effect(
            patient=person_of(snapshot, patient),
            lines=tuple(lines),
            is_provisional=all(a.status != "booked" for c in theirs for a in (c.before, c.after) if a),
        )
        for patient, theirs in by_patient.items()
        if (lines := wording.lines(theirs))
    )


def _state(content: bytes, moment: datetime, patient: Patient | None = None) -> DeskState:
    desk = unpacked(content).desk
    stranger = (patient,) if patient and patient.id not in desk.plain.patient else ()
    return desk.with_plain(now=moment, patients=desk.plain.patients + stranger)


def preview(config: Config, content: bytes, request: RunRequest, patient: Patient | None = None) -> Preview:
    """Of an entry or a repair. `patient` is the entry's, if the clinic may not know them yet."""
    desk = _state(content, request.moment(config.clinic), patient)
    effort = request.effort.replace(bound=False, options=False)
    if request.entry:
        action = prepare(desk, request.entry, _NO_RUN, "", partial(_read_with, config, desk.plain.now))
        snapshot, base, by_hand = action.desk.snapshot, action.base, action.by_hand
        text = in_words(snapshot, action.stored, desk.entries)
        plan = partial(plan_entry, stored=action.stored, effort=effort)
    else:
        snapshot = base = _with_machine_changes(config, desk, request).snapshot
        text, by_hand = "", Schedule()
        plan = partial(planner.repair, effort=effort, only=_concerned(unpacked(content), base, request))
    schedule = plan(base)
    if own_errors(base, schedule):
        schedule, validation = sound_part(base, schedule, plan, complete=False)
        if not validation.ok:
            raise BrokenRuleError(validation.errors)
    changes = tuple(snapshot.changes(by_hand.then(schedule)))
    found = attention.from_orders(_NO_RUN, base, schedule, base.apply(schedule))
    items = tuple(item.replace(options=()) for item in found if item.is_unplanned)
    return Preview(
        text=text,
        warnings=tuple(_warnings(desk.snapshot, base)),
        effects=effects_of(snapshot, changes),
        changes=changes,
        attention=items,
        people=tuple(person_of(snapshot, item.patient or "") for item in items),
        fingerprint=fingerprint(snapshot, changes),
    )


def _warnings(before: Snapshot, after: Snapshot) -> Iterator[str]:
    """What an entry does besides moving appointments."""
    wording = wording_of(after.clinic)
    known = {a.id for a in before.appointments if a.doubt}
    if doubted := [wording.when(a.start) for a in after.appointments if a.doubt and a.id not in known]:
        yield f"This puts {counted(len(doubted), 'past fraction')} in doubt: {', '.join(doubted)}."
    for new in (course for course in after.courses if course.id not in before.course):
        for old in before.courses:
            alike = (old.patient, old.protocol) == (new.patient, new.protocol)
            if alike and old.status in ("active", "held"):
                order = f"order {old.title} of {dated(old.ordered_on, after.today)}"
                yield f"The patient already has {order}, with this protocol. Is this another?"
        if new.status == "held":
            yield "Nothing is booked for it while the patient's treatment is paused."


def _read_with(config: Config, moment: datetime, entries: Sequence[StoredEntry]) -> DeskState:
    with RunStore(config.store) as store, connect(config.fhir) as server:
        return read_clinic(server, store, config.clinic, moment, entries=entries).desk()


def _with_machine_changes(config: Config, desk: DeskState, request: RunRequest) -> DeskState:
    clinic, plain = config.clinic, desk.plain
    with RunStore(config.store) as store:
        down, to_be_down = (known_breakdowns(store, clinic, plain.now, r) for r in (None, request))
        hours = known_hours(hours_for(store, clinic, _NO_RUN, request), plain.now)
        stored = known_hours(store.hours.all(), plain.now)
    changed = plain.replace(
        downtime=(*(span for span in plain.downtime if span not in down), *to_be_down),
        special_hours=(*(entry for entry in plain.special_hours if entry not in stored), *hours),
    )
    return replace(desk, plain=changed)


def _concerned(seen: Seen, snapshot: Snapshot, request: RunRequest) -> set[str] | None:
    """The courses that a repair may change, where that is quick to tell: to check them all takes a second."""
    down, hours = request.breakdown, request.special_hours
    if request.ends_hours or (hours and hours.kind == "instead") or snapshot.clinic.ion:
        return None
    spans = [span for span in snapshot.downtime if down and span.machine == down.machine]
    hit = (
        a for span in spans for a in snapshot.appointments if span.machine in a.resources and overlap(a, span)
    )
    troubled = {thing.course for things in (hit, seen.report.violations) for thing in things}
    patients = {c.patient for c in snapshot.courses if c.id in troubled or c.status == "revoked"}
    return {course.id for course in snapshot.courses if course.patient in patients}


def find_offers(
    config: Config, /, packed: Packed | None, moment: datetime, order: str, **wishes: Any
) -> offers.FoundOffers:
    """In the clinic as it was last seen, unless that lacks the order or it may have changed since."""
    with RunStore(config.store) as store:
        if packed and _knows(config, packed, order):
            snapshot = _state(packed.content, moment).snapshot
            originals = replace(unpacked(packed.content).originals, snapshot=snapshot)
            return offers.find_in(config, store, originals, snapshot, order, **wishes)
        return offers.find(config, order, now=moment, store=store, **wishes)


def _knows(config: Config, packed: Packed, order: str) -> bool:
    seen = unpacked(packed.content)
    try:
        course = order_named(seen.snapshot, order)
    except LookupError:
        return False
    if course.status != "active":
        return False
    records = [f"Patient/{seen.originals.subjects.get(course.id, course.patient)}"]
    records += [] if is_entered(course.id) else [f"ServiceRequest/{course.id}"]
    with connect(config.fhir) as server:
        return not server.may_have_changed(packed.covers, records)
