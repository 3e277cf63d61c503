"""The clinic as it was last seen, and the two ways of coming by it. Both run in the worker's processes."""

import pickle
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from typing import NamedTuple

from connector.config import Config
from connector.fhir.read.assemble import Originals
from connector.fhir.transport.connect import connect
from connector.report.build import build_report
from connector.report.model import Report, RunInfo
from connector.report.page import Page
from connector.runs.pipeline import logged_run
from connector.runs.reporting.log import RunLog
from connector.runs.reporting.tasks import update_tasks
from connector.runs.request import RunRequest
from connector.runs.stages.entries.overlay import DeskState
from connector.runs.stages.read import ClinicState, read_clinic
from connector.runs.store import RunStore
from connector.runs.store.database import now
from engine.model import Snapshot
from validators import validate


class Packed(NamedTuple):
    """A Seen on its way between processes, which is pickled once for all of them."""

    content: bytes
    as_of: datetime
    """When the read began."""
    covers: datetime
    """It shows every run that had ended by then."""


@dataclass(frozen=True)
class Seen:
    desk: DeskState
    report: Report
    originals: Originals

    @property
    def snapshot(self) -> Snapshot:
        return self.desk.snapshot

    @cached_property
    def page(self) -> Page:
        return Page(self.report)


@lru_cache(maxsize=1)
def unpacked(content: bytes) -> Seen:
    """Only for what `look` and `act` have packed."""
    seen: Seen = pickle.loads(content)
    return seen


def look(config: Config, moment: datetime | None) -> Packed:
    """Read and check the clinic, and close the tasks whose cause others have removed. It stores no run."""
    began = now()
    with RunStore(config.store) as store, connect(config.fhir) as server:
        state = read_clinic(server, store, config.clinic, moment or began)
        snapshot = state.snapshot
        info = RunInfo(id="", kind="validate", outcome="checked", started=began, finished=now())
        validation = validate(snapshot)
        report = build_report(info, config.clinic, snapshot.today, snapshot=snapshot, validation=validation)
        with store.tasks.in_turn():
            is_overtaken = (store.runs.last_change() or began) > began
            if not (is_overtaken or store.runs.count(status="running", dry_run=False)):
                update_tasks(store, snapshot, report, written=(), is_stored=False)
        return Packed(pickle.dumps(Seen(state.desk(), report, state.reading.for_offers())), began, began)


def act(
    config: Config, request: RunRequest, actor: str, key: str | None, wait: float
) -> tuple[Report, Packed | None]:
    """Do a run. If it went as planned, what it has left behind spares the pages another read."""
    report = logged_run(config, request, log := RunLog(), actor, key, wait)
    desk, state = log.desk(), log.last(ClinicState)
    if not (desk and state and report.run.outcome in ("written", "unchanged")):
        return report, None
    left = Seen(desk, report.replace(changes=()), state.reading.for_offers())
    return report, Packed(pickle.dumps(left), report.run.started, now())
