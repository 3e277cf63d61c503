"""The stages as the steps of one run: each is timed, can be cancelled, and has its result logged."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from connector.config import Config
from connector.errors import ServerError
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import WriteUnit
from connector.fhir.write.changes import write_units
from connector.report.model import Outcome, Report
from connector.runs.reporting.build import make_report
from connector.runs.reporting.log import RunLog, Timing
from connector.runs.request import RunRequest
from connector.runs.stages.batch import batches, without
from connector.runs.stages.choices import sound_options
from connector.runs.stages.entries.overlay import still_needed
from connector.runs.stages.figures import note_figures
from connector.runs.stages.hours import hours_for
from connector.runs.stages.isolation import sound_part
from connector.runs.stages.plan import Proposal, make_plan
from connector.runs.stages.read import ClinicState, read_clinic
from connector.runs.stages.recover import Settled, inherited_calls, recover
from connector.runs.stages.validate import check_plan, collisions, needs_person, why_stale
from connector.runs.stages.write import Sent, write_batches, write_provenance
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.entries import StoredEntry
from connector.runs.store.locks import Lock
from connector.runs.store.offers import StoredOffer
from connector.runs.store.runs import Stage
from engine.model import Downtime, Schedule, Snapshot
from engine.model.words import counted
from validators import Validation, Violation

Progress = Callable[[str], None]
Planner = Callable[[Snapshot], Schedule]


class Cancelled(Exception):
    """Somebody asked for the run to stop."""


class Written(NamedTuple):
    failed: Sequence[Sent] = ()
    clashes: Sequence[Violation] = ()
    """The rules that it breaks together with what others booked meanwhile."""

    @property
    def worth_replanning(self) -> bool:
        """Others were in the way, and it is known what the server has."""
        in_the_way = self.clashes or any(sent.conflict for sent in self.failed)
        return bool(in_the_way) and not any(sent.unsure for sent in self.failed)


@dataclass(frozen=True)
class Steps:
    """What a run is given. None of it changes, except that the log grows."""

    config: Config
    store: RunStore
    record: RunRecord
    request: RunRequest
    writer: Lock | None
    progress: Progress | None
    server: Server
    log: RunLog

    def _tell(self, step: str) -> None:
        if self.progress:
            self.progress(step)

    @contextmanager
    def stage(self, name: Stage) -> Iterator[None]:
        if not self.store.runs.enter(self.record.id, name):
            raise Cancelled
        self._tell(name.capitalize())
        began = time.monotonic()
        try:
            yield
        finally:
            self.log.add(Timing(name, time.monotonic() - began))

    def recover(self, moment: datetime) -> None:
        interrupted = self.store.journal.unclosed_runs()
        if interrupted and self.writer:
            with self.stage("recovering"):
                self.log.follow(recover(self.server, self.store, moment))
        elif interrupted:
            self.log.add(
                f"Run {interrupted[0]} is writing or was interrupted, so a course may be half written. "
                "The next run that writes sees to that."
            )

    def read(
        self,
        moment: datetime,
        *,
        breakdowns: Sequence[Downtime] | None = None,
        holds: Sequence[StoredOffer] | None = None,
        entries: Sequence[StoredEntry] | None = None,
    ) -> ClinicState:
        with self.stage("reading"):
            clinic = self.request.with_method(self.config.clinic)
            # A repair that writes has stored its hours already.
            is_stored = self.request.kind == "repair" and self.request.writes
            hours = None if is_stored else hours_for(self.store, clinic, self.record.id, self.request)
            if entries is None:
                entries = [s for s in self.store.entries.all() if s.id != self.request.undoes]
            state = read_clinic(
                self.server,
                self.store,
                clinic,
                moment,
                breakdowns=breakdowns,
                holds=holds,
                hours=hours,
                entries=entries,
                patient=getattr(self.request.entry, "patient", None),
            )
        if self.writer:
            self.store.watchlist.replace(state.reading.watched, moment)
            self.store.decisions.note_lapsed(state.snapshot)
            self.store.entries.note_lapsed(
                still_needed(state.entries, state.snapshot, state.reading.orders_in_use)
            )
            if self.request.kind == "nightly":
                note_figures(self.store, state.desk().snapshot, [state.snapshot.today])
        else:
            self.store.watchlist.add(state.reading.watched)
        if self.log.last(Snapshot) is None:
            if state.held:
                held = counted(state.held, "held order")
                self.log.add(f"Left alone, with the offered times kept free: {held}.")
            self.log.add(*inherited_calls(state.snapshot, self.log.all(Settled)))
        self.log.add(state, without(state.snapshot, self.log.landed()))
        return state

    def plan(self, snapshot: Snapshot, planner: Planner | None = None) -> tuple[Proposal, Validation]:
        """The plan without the patients for whom it breaks a rule, and what the validator says of that."""

        def planned(state: Snapshot) -> Proposal:
            with self.stage("planning"):
                return (
                    Proposal.of(state, planner(state))
                    if planner
                    else make_plan(self.store, self.request, state)
                )

        self.log.add(plan := planned(snapshot))
        complete = self.request.kind == "nightly"
        with self.stage("validating"):
            self.log.add(validation := check_plan(snapshot, plan, complete=complete))
        if not (validation.ok or plan.beam_day):
            schedule, validation = sound_part(
                snapshot, plan.schedule, lambda rest: planned(rest).schedule, complete=complete
            )
            self.log.add(validation, plan := Proposal.of(snapshot, schedule))
        if any(unbooked.options for unbooked in plan.schedule.unbooked):
            with self.stage("validating"):
                schedule = self.log.follow(sound_options(snapshot, plan.schedule))
            self.log.add(plan := plan.replace(schedule=schedule))
        notes = self.log.all(str)
        for result in plan.schedule.results:
            if result.fallback and result.fallback not in notes:
                self.log.add(result.fallback)
        return plan, validation

    def is_stale(self, snapshot: Snapshot, plan: Proposal) -> bool:
        """Check a plan that was made earlier against what was just read. The reasons go to the report."""
        reasons = list(why_stale(snapshot, plan))
        if not reasons:
            with self.stage("validating"):
                validation = check_plan(snapshot, plan, complete=False)
            reasons = [needs_person(error, "The plan would now break a rule.") for error in validation.errors]
            if not reasons:
                self.log.add(plan, validation)
        self.log.add(*reasons)
        return bool(reasons)

    def is_overtaken(self, state: ClinicState, plan: Proposal) -> bool:
        with self.stage("reading"):
            return bool(collisions(self.server, state, plan.changes, plan.changes))

    def write(self, state: ClinicState, plan: Proposal, units: Sequence[WriteUnit] | None = None) -> Written:
        """Send a validated plan, and look for what others did in the meantime."""
        run_id, journal = self.record.id, self.store.journal
        with self.stage("writing"):
            units = write_units(state.reading, plan.schedule, run_id) if units is None else units
            ordered = batches(units, plan.changes)
            failed = self.log.follow(
                write_batches(self.server, journal, self.writer, run_id, ordered, self._tell)
            )
        landed = {change.after.id: change.after for change in self.log.landed()}
        done = [change for change in plan.changes if landed.get(change.after.id) == change.after]
        with self.stage("confirming"):
            try:
                return Written(failed, collisions(self.server, state, plan.changes, done))
            except ServerError as error:
                self.log.add(f"The check for bookings that others made meanwhile failed: {error}")
                return Written(failed)

    def report(self, end: Outcome | Written) -> Report:
        """Sign what was written with a Provenance, and say how the run went."""
        if isinstance(end, Written):
            preface = "The schedule changed during the write. Run a repair."
            self.log.add(*(needs_person(clash, preface) for clash in end.clashes))
            end = "incomplete" if end.failed else "written"
        references = [reference for sent in self.log.all(Sent) for reference in sent.batch.references]
        if problem := write_provenance(self.server, self.store, self.record, references):
            self.log.add(f"{problem} The next run tries again.")
        elif self.writer and not self.store.journal.is_unsettled(self.record.id):
            self.log.add(Settled(self.record.id))
        self._tell("Reporting")
        return make_report(self.config.clinic, self.record, self.request, self.log, end)
