"""Each kind of run, from top to bottom."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from connector.config import Config
from connector.fhir.mapping.elements import text
from connector.fhir.transport.writes import Write
from connector.fhir.write.changes import write_units
from connector.report.choices import run_of
from connector.report.model import Attention, Outcome, Report
from connector.runs.entries import NewOrder, lasts
from connector.runs.errors import BadEntryError
from connector.runs.reporting.log import NewRound
from connector.runs.stages.choices import appointments_concerned, chosen
from connector.runs.stages.entries.action import Action, prepare
from connector.runs.stages.entries.overlay import DeskState
from connector.runs.stages.entries.planning import fingerprint, plan_entry
from connector.runs.stages.entries.words import in_words
from connector.runs.stages.plan import Proposal
from connector.runs.stages.read import ClinicState, known_breakdowns
from connector.runs.stages.recover import NOT_WRITTEN
from connector.runs.stages.reverse import (
    CHANGES_THE_FIXED,
    MARKS_THE_PAST,
    CourseWrites,
    check_undoable,
    reversals,
    sound_reversals,
    written_by,
)
from connector.runs.stages.write import write_provenance
from connector.runs.steps import Steps, Written
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.database import now
from connector.runs.store.decisions import Decision
from connector.runs.store.entries import StoredEntry
from engine.model.snapshot import id_stem
from validators import Validation, validate

# How often a night or a repair plans, if others keep changing the schedule under it.
ROUNDS = 3
_OVERTAKEN = "Somebody changed the schedule while this run {}, so it planned again."
_NOT_AS_SHOWN = "The schedule has changed meanwhile, so nothing was entered. Look at the changes again."
_NO_LONGER_SO = "What was to be accepted has changed since the report, or is accepted already."


def plan_and_write(steps: Steps) -> Report:
    """A night, a repair or a beam day."""
    request, clinic = steps.request, steps.config.clinic
    rounds_left = 1 if request.kind == "beam-day" else ROUNDS
    steps.recover(request.moment(clinic))
    while True:
        rounds_left, moment = rounds_left - 1, request.moment(clinic)
        state = steps.read(moment, breakdowns=known_breakdowns(steps.store, clinic, moment, request))
        plan, validation = steps.plan(state.snapshot)
        if outcome := _reason_not_to_write(steps, plan, validation):
            return steps.report(outcome)
        if rounds_left and steps.is_overtaken(state, plan):
            steps.log.add(_OVERTAKEN.format("planned"))
            continue
        written = steps.write(state, plan)
        if not (rounds_left and written.worth_replanning):
            return steps.report(written)
        steps.log.add(_OVERTAKEN.format("wrote"), NewRound())


def enter(steps: Steps) -> Report:
    """What a person enters, with what follows from it. They have decided, so it waits for no approval."""
    request, clinic, log = steps.request, steps.config.clinic, steps.log
    steps.recover(request.moment(clinic))
    for _ in range(ROUNDS):
        state, action = _prepared(steps, request.moment(clinic))
        plan, validation = steps.plan(
            action.base, partial(plan_entry, stored=action.stored, effort=request.effort)
        )
        log.add(plan := Proposal.of(state.snapshot, action.by_hand.then(plan.schedule)))
        if request.expected not in (None, fingerprint(state.snapshot, plan.changes)):
            break
        if request.dry_run or not (validation.ok and steps.is_overtaken(state, plan)):
            log.add(in_words(state.snapshot, action.stored, state.entries), state.snapshot, action.desk)
            # It is stored first, since it holds whatever becomes of the plan.
            if request.writes and lasts(action.stored.entry):
                steps.store.entries.add(action.stored)
            if not validation.ok or request.dry_run:
                return steps.report("dry-run" if validation.ok else "blocked")
            return steps.report(steps.write(state, plan) if plan.changes else "unchanged")
    log.add(_NOT_AS_SHOWN)
    return steps.report("stale")


def _prepared(steps: Steps, moment: datetime) -> tuple[ClinicState, Action]:
    states = [steps.read(moment)]

    def reread(entries: Sequence[StoredEntry]) -> DeskState:
        states.append(steps.read(moment, entries=entries))
        return states[-1].desk()

    assert steps.request.entry
    action = prepare(states[0].desk(), steps.request.entry, steps.record.id, steps.record.actor, reread)
    snapshot = action.desk.snapshot
    return states[-1]._replace(
        reading=replace(states[-1].reading, snapshot=snapshot), snapshot=snapshot
    ), action


def _reason_not_to_write(steps: Steps, plan: Proposal, validation: Validation) -> Outcome | None:
    if not validation.ok:
        return "blocked"
    if steps.request.dry_run:
        return "dry-run"
    if not plan.changes:
        return "unchanged"
    # An event on the beam day cannot wait.
    if steps.config.jobs.approval == "required" and not steps.request.events:
        return "awaiting-approval"
    return None


def validate_bookings(steps: Steps) -> Report:
    steps.recover(moment := steps.request.moment(steps.config.clinic))
    state = steps.read(moment, holds=())
    with steps.stage("validating"):
        steps.log.add(validate(state.snapshot))
    return steps.report("checked")


def write_approved(steps: Steps, state: ClinicState, plan: Proposal) -> Report:
    """The caller has recovered and read, so that the plan goes on waiting if the server is away."""
    return steps.report("stale" if steps.is_stale(state.snapshot, plan) else steps.write(state, plan))


def book_offer(steps: Steps) -> Report:
    request, offers = steps.request, steps.store.offers
    offer = offers.get_open(request.offer or "")
    moment, plan = request.moment(steps.config.clinic), Proposal.of_offer(offer)
    steps.recover(moment)
    state = steps.read(moment, holds=offers.held(but=offer.course))
    if steps.is_stale(state.snapshot, plan):
        return steps.report("stale")
    if request.dry_run:
        return steps.report("dry-run")
    units = write_units(state.reading, plan.schedule, steps.record.id)
    if comment := request.comment:
        units = [unit.replace(writes=tuple(_commented(w, comment) for w in unit.writes)) for unit in units]
    written = steps.write(state, plan, units)
    if not written.failed:
        offers.mark_booked(offer, steps.record.id)
        if request.entry:
            made = {"id": steps.record.id, "actor": steps.record.actor, "entered": now()}
            steps.store.entries.add(
                StoredEntry(patient=offer.patient, course=None, entry=request.entry, **made)
            )
    return steps.report(written)


def _commented(write: Write, comment: str) -> Write:
    """A requested appointment keeps the comment that it came with."""
    comments = filter(None, [text(write.after, "comment"), comment])
    return write.replace(after={**write.after, "comment": "\n".join(comments)})


def accept_option(steps: Steps) -> Report:
    store, request, record, log = steps.store, steps.request, steps.record, steps.log
    steps.recover(moment := clock_of(steps.config, store, record))
    item, choice, plan = chosen(store, request.option or "")
    state = steps.read(moment)
    waivers = tuple(waiver.replace(id=record.id) for waiver in choice.waivers)
    waived = state.snapshot.replace(waivers=state.snapshot.waivers + waivers)
    with steps.stage("validating"):
        left_as_is = appointments_concerned(state.snapshot, item, choice)
    if left_as_is is None:
        log.add(item.replace(kind="write", message=_NO_LONGER_SO, options=()))
    if left_as_is is None or steps.is_stale(waived, plan):
        log.add("For options that fit, run `fractio repair`, or for a new order `fractio nightly`.")
        return steps.report("stale")
    if request.dry_run:
        log.add(waived)
        return steps.report("dry-run")
    # The waiver comes first, so that a course is never on the server without it.
    with steps.stage("writing"):
        store.decisions.add(
            Decision(
                id=record.id,
                option=choice.id,
                course=item.course,
                text=choice.text,
                waivers=waivers,
                actor=record.actor,
                reason=request.reason or "",
                accepted=now(),
            )
        )
    written = steps.write(state._replace(snapshot=waived), plan) if plan.changes else Written()
    if any(item.course in sent.batch.courses and not sent.unsure for sent in written.failed):
        store.decisions.withdraw(record.id, record.actor, NOT_WRITTEN)
        return steps.report(written)
    log.add(waived, f"Accepted by {record.actor}, as waiver {record.id}: {choice.text}")
    fetched = state.reading.resources
    targets = [f"Appointment/{fetched[name]['id']}" for name in left_as_is if name in fetched]
    if problem := write_provenance(steps.server, store, record, targets):
        log.add(problem)
    return steps.report(written)


def undo_run(steps: Steps) -> Report:
    store, request, clinic, log = steps.store, steps.request, steps.config.clinic, steps.log
    target = check_undoable(store, request.undoes or "")
    moment = request.moment(clinic) if request.today or request.now else clock_of(steps.config, store, target)
    reported = store.breakdowns.of_run(target.id)
    entry = store.documents.request(target.id).entry if target.kind == "enter" else None
    steps.recover(moment)
    state = steps.read(moment, breakdowns=known_breakdowns(store, clinic, moment, request))
    with steps.stage("planning"):
        courses = written_by(store, target.id)
        _require_last_word(store, target, state, courses)
        changes = (change.after for mine in courses.values() for change in mine.changes.values())
        marks = [after.id for after in changes if after.status in ("missed", "done")]
        possible = log.follow(reversals(steps.server, state.snapshot, courses, marks))
    with steps.stage("validating"):
        excused = [CHANGES_THE_FIXED] * bool(entry or marks) + [MARKS_THE_PAST] * bool(marks)
        plan, validation, units = log.follow(sound_reversals(state.snapshot, courses, possible, excused))
    log.add(plan, validation)
    log.add(f"This run undoes run {target.id}. Open orders stay open, and the next night plans them.")
    log.add(*(f"The breakdown of {down.machine} that it reported is withdrawn." for down in reported))
    for hours in store.hours.of_run(target.id):
        log.add(f"The special hours {hours.id} {'are withdrawn' if hours.id == target.id else 'hold again'}.")
    if stored := store.entries.find(target.id):
        log.add(f"This no longer holds: {in_words(state.snapshot, stored)}")
    if request.dry_run and store.decisions.find(target.id):
        log.add(f"Waiver {target.id} would be withdrawn, unless its course stays as it is.")
    if not validation.ok or request.dry_run:
        return steps.report("dry-run" if validation.ok else "blocked")
    written = steps.write(state, plan, units) if units else Written()
    if not written.failed:
        store.breakdowns.withdraw(target.id)
        store.entries.take_back(target.id, steps.record.actor, f"by the undo {steps.record.id}")
        _take_back_hours(steps, target)
    _withdraw_waiver(steps, target, state, written)
    if log.landed() or not (log.all(Attention) or written.failed):
        store.runs.mark_undone(target.id, steps.record.id)
    return steps.report(written if units else "unchanged")


def _require_last_word(
    store: RunStore, target: RunRecord, state: ClinicState, written: Mapping[str, CourseWrites]
) -> None:
    """An entry that is undone leaves no trace, so nothing may have been built on it."""
    if (stored := store.entries.find(target.id)) is None or target.kind != "enter":
        return
    if isinstance(stored.entry, NewOrder):
        ours, stem = written.get(stored.course or "", CourseWrites()).changes, id_stem(stored.course or "")
        theirs = (a for a in state.snapshot.appointments if a.is_live and a.id.startswith(stem))
        if any(a.id not in ours or a != ours[a.id].after.replace(course=None, fixed=a.fixed) for a in theirs):
            raise BadEntryError("the order was booked or changed since: withdraw it, which cancels its times")


def _take_back_hours(steps: Steps, target: RunRecord) -> None:
    for hours in steps.store.hours.of_run(target.id):
        action = "end-hours" if hours.id == target.id else "add-hours"
        steps.store.audit.record(steps.record.actor, action, hours.id, f"by the undo {steps.record.id}")
    steps.store.hours.take_back(target.id)


def _withdraw_waiver(steps: Steps, target: RunRecord, state: ClinicState, written: Written) -> None:
    """A course that cannot go back still needs its waiver."""
    if (decision := steps.store.decisions.find(target.id)) is None or decision.withdrawn:
        return
    kept = {item.course for item in steps.log.all(Attention)}
    if decision.course in kept.union(*(sent.batch.courses for sent in written.failed)):
        steps.log.add(f"Waiver {decision.id} stays with its course: `fractio waivers --withdraw` ends it.")
        return
    steps.store.decisions.withdraw(decision.id, steps.record.actor, f"by the undo {steps.record.id}")
    left = state.snapshot.replace(waivers=tuple(w for w in state.snapshot.waivers if w.id != decision.id))
    steps.log.add(left, f"Waiver {decision.id} is withdrawn.")


def clock_of(config: Config, store: RunStore, record: RunRecord) -> datetime:
    """The present, by the clock of an earlier run. If that run acted as on another day, so does this."""
    request = store.documents.request(record.id)
    source = store.runs.get(run_of(request.option)) if request.option else None
    source = source if source and not source.purged else None
    # An option is accepted on its own run's day at that run's hour, which for a repair is not the evening.
    if source and request.now is None and request.today in (None, store.documents.request(source.id).today):
        return clock_of(config, store, source)
    if request.today is None and request.now is None:
        return now()
    return request.moment(config.clinic) + (now() - (record.started or record.created))
