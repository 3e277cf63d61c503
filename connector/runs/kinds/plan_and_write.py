"""The way from reading to writing, for each kind of run."""

from collections.abc import Sequence
from datetime import datetime

from connector.errors import ServerError
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import WriteUnit
from connector.fhir.write.changes import write_units
from connector.report.model import Outcome
from connector.report.verdict import counted
from connector.runs.context import Run
from connector.runs.stages.batch import batches
from connector.runs.stages.collisions import collisions
from connector.runs.stages.isolation import sound_part
from connector.runs.stages.planning import Plan, check_plan, make_plan, needs_person, why_stale
from connector.runs.stages.reading import Seen, known_breakdowns, read_clinic
from connector.runs.stages.recovery import inherit_calls, recover
from connector.runs.stages.writing import Sent, write_batches
from connector.runs.store.offers import StoredOffer
from engine.model import Downtime, Snapshot
from validators import Violation, validate

# How often a night or a repair plans, if others keep changing the schedule under it.
ROUNDS = 3


def look(
    run: Run,
    server: Server,
    moment: datetime,
    *,
    breakdowns: Sequence[Downtime] | None = None,
    holds: Sequence[StoredOffer] | None = None,
) -> Seen:
    """Recover from an interrupted write, then read."""
    untold = []
    if run.snapshot is None and (interrupted := run.store.journal.unclosed_runs()):
        if run.writer:
            with run.stage("recovering"):
                untold = recover(run, server, moment)
        else:
            run.notes.append(
                f"Run {interrupted[0]} is writing or was interrupted, so a course may be half written. "
                "The next run that writes sees to that."
            )
    with run.stage("reading"):
        clinic = run.request.with_method(run.config.clinic)
        seen = read_clinic(server, run.store, clinic, moment, breakdowns=breakdowns, holds=holds)
    if run.writer:
        run.store.watchlist.replace(seen.reading.watched, moment)
    else:
        run.store.watchlist.add(seen.reading.watched)
    if seen.held and run.snapshot is None:
        run.notes.append(f"Left alone, with the offered times kept free: {counted(seen.held, 'held order')}.")
    inherit_calls(run, seen.snapshot, untold)
    run.observe(seen.snapshot)
    return seen


def audit(run: Run, server: Server) -> Outcome:
    seen = look(run, server, run.request.moment(run.config.clinic), holds=())
    with run.stage("validating"):
        run.validation = validate(seen.snapshot)
    return "checked"


def plan_and_write(run: Run, server: Server) -> Outcome:
    """A night, a repair or a beam day."""
    request, clinic = run.request, run.config.clinic
    rounds_left = 1 if request.kind == "beam-day" else ROUNDS
    while True:
        rounds_left -= 1
        moment = request.moment(clinic)
        down = known_breakdowns(run.store, clinic, moment) + (
            [request.breakdown] if request.breakdown else []
        )
        seen = look(run, server, moment, breakdowns=down)
        plan = _checked_plan(run, seen)
        if outcome := _reason_not_to_write(run, plan):
            return outcome
        if rounds_left and _overtaken(run, server, seen, plan):
            run.notes.append("Somebody changed the schedule while this run planned, so it planned again.")
            continue
        sent, clashes = write(run, server, seen, plan)
        if not rounds_left or sent.unsure or not (sent.conflicts or clashes):
            return wrap_up(run, clashes)
        run.notes.append("Somebody changed the schedule while this run wrote, so it planned again.")
        run.unwritten.clear()


def _checked_plan(run: Run, seen: Seen) -> Plan:
    snapshot, complete = seen.snapshot, run.request.kind == "nightly"

    def plan_for(state: Snapshot) -> Plan:
        with run.stage("planning"):
            return make_plan(run.store, run.request, state)

    run.plan = plan = plan_for(snapshot)
    with run.stage("validating"):
        run.validation = check_plan(snapshot, plan, complete=complete)
    if not (run.validation.ok or plan.beam_day):
        schedule, run.validation = sound_part(
            snapshot, plan.schedule, lambda state: plan_for(state).schedule, complete=complete
        )
        run.plan = plan = Plan.of(snapshot, schedule)
    run.notes += [r.fallback for r in plan.schedule.results if r.fallback and r.fallback not in run.notes]
    return plan


def _reason_not_to_write(run: Run, plan: Plan) -> Outcome | None:
    if not (run.validation and run.validation.ok):
        return "blocked"
    if run.request.dry_run:
        return "dry-run"
    if not plan.changes:
        return "unchanged"
    # An event on the beam day cannot wait.
    if run.config.jobs.approval == "required" and not run.request.events:
        return "awaiting-approval"
    return None


def _overtaken(run: Run, server: Server, seen: Seen, plan: Plan) -> bool:
    with run.stage("reading"):
        return bool(collisions(server, seen, plan.changes, plan.changes))


def is_stale(run: Run, seen: Seen, plan: Plan) -> bool:
    """Check a plan that was made earlier against what was just read. The reasons go to the report."""
    reasons = list(why_stale(seen.snapshot, plan))
    if not reasons:
        with run.stage("validating"):
            validation = check_plan(seen.snapshot, plan, complete=False)
        reasons = [needs_person(error, "The plan would now break a rule.") for error in validation.errors]
        if not reasons:
            run.plan, run.validation = plan, validation
    run.attention += reasons
    return bool(reasons)


def write(
    run: Run, server: Server, seen: Seen, plan: Plan, units: Sequence[WriteUnit] | None = None
) -> tuple[Sent, list[Violation]]:
    """Send a validated plan, and look for what others did in the meantime."""
    with run.stage("writing"):
        units = write_units(seen.reading, plan.schedule, run.id) if units is None else units
        sent = write_batches(run, server, batches(units, plan.changes))
    landed = {name: change.after for name, change in run.landed.items()}
    done = [change for change in plan.changes if landed.get(change.after.id) == change.after]
    with run.stage("confirming"):
        try:
            return sent, collisions(server, seen, plan.changes, done)
        except ServerError as error:
            run.notes.append(f"The check for bookings that others made meanwhile failed: {error}")
            return sent, []


def wrap_up(run: Run, clashes: Sequence[Violation]) -> Outcome:
    preface = "The schedule changed during the write. Run a repair."
    run.attention += [needs_person(clash, preface) for clash in clashes]
    return "incomplete" if run.unwritten else "written"
