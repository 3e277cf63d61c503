"""A run while it is under way."""

import getpass
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from datetime import datetime

from connector.config import Config
from connector.report.model import Attention, Call, Report
from connector.runs.request import RunRequest
from connector.runs.stages.planning import Plan
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.database import now
from connector.runs.store.locks import Lock
from connector.runs.store.runs import Stage
from engine.model import Change, Snapshot
from validators import Validation

Progress = Callable[[str], None]


class Cancelled(Exception):
    """Somebody asked for the run to stop."""


@dataclass
class Run:
    """Each stage adds what it has found, so that a report can be made however far the run gets."""

    config: Config
    store: RunStore
    record: RunRecord
    request: RunRequest
    writer: Lock | None = None
    progress: Progress | None = None

    snapshot: Snapshot | None = None
    """The clinic as last read, without this run's own writes."""
    plan: Plan | None = None
    validation: Validation | None = None
    earlier_report: Report | None = None
    """Of the plan that this run approves or rejects."""
    landed: dict[str, Change] = field(default_factory=dict)
    """What the server has confirmed, by appointment."""
    references: list[str] = field(default_factory=list)
    """Each version that this run made on the server, also one that takes another back."""
    unwritten: dict[str, Attention] = field(default_factory=dict)
    """The orders whose changes did not reach the server."""
    attention: list[Attention] = field(default_factory=list)
    inherited_calls: list[Call] = field(default_factory=list)
    """Whom to phone about what an interrupted run wrote."""
    settled_runs: list[str] = field(default_factory=list)
    """Those whose journal can be closed once this run's report is stored."""
    notes: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.record.id

    def tell(self, step: str) -> None:
        if self.progress:
            self.progress(step)

    @contextmanager
    def stage(self, name: Stage) -> Iterator[None]:
        if not self.store.runs.enter(self.id, name):
            raise Cancelled
        self.tell(name.capitalize())
        began = time.monotonic()
        try:
            yield
        finally:
            self.seconds[name] = round(self.seconds.get(name, 0) + time.monotonic() - began, 3)

    def observe(self, snapshot: Snapshot) -> None:
        self.snapshot = without(snapshot, self.landed.values())


def add_changes(changes: dict[str, Change], later: Iterable[Change]) -> None:
    """An appointment that changes twice goes from its first state to its last."""
    for change in later:
        first = changes.get(change.after.id)
        changes[change.after.id] = Change(before=first.before, after=change.after) if first else change


def without(snapshot: Snapshot, changes: Iterable[Change]) -> Snapshot:
    """The snapshot as it would be had these changes not been written."""
    if not (before := {change.after.id: change.before for change in changes}):
        return snapshot
    return snapshot.replace(appointments=tuple(filter(None, (snapshot.appointment | before).values())))


def clock_of(config: Config, store: RunStore, record: RunRecord) -> datetime:
    """The present, by the clock of an earlier run. If that run acted as on another day, so does this."""
    request = store.documents.request(record.id)
    if request.today is None and request.now is None:
        return now()
    return request.moment(config.clinic) + (now() - (record.started or record.created))


def local_actor() -> str:
    try:
        return f"cli:{getpass.getuser()}"
    except (KeyError, OSError):  # a container's user may have no name
        return "cli"


@contextmanager
def using_store(config: Config, store: RunStore | None) -> Iterator[RunStore]:
    """The caller's store, or else one that is opened for the moment."""
    with nullcontext(store) if store else RunStore(config.store) as opened:
        yield opened
