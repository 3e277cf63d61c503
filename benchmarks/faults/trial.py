"""One trial: a night that breaks, maybe a recovery that breaks too, and a night that is left in peace."""

import multiprocessing
import os
import resource
import shutil
import signal
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple, get_args

from benchmarks.faults import judge
from benchmarks.faults.clerk import Clerk
from benchmarks.faults.scenario import CLINIC, FRIDAY, scenario
from benchmarks.faults.steps import Hook, Step, hooked
from benchmarks.servers import proxy_to
from connector.config import Config
from connector.errors import ServerError
from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.settings import FhirSettings, WriteMode
from connector.fhir.transport.connect import connect
from connector.fhir.transport.query import Query
from connector.fhir.write.upload import store as store_resources
from connector.report.model import Report
from connector.runs.pipeline import run
from connector.runs.request import RunRequest
from connector.runs.settings import StoreSettings
from connector.runs.store import RunStore
from engine.model import Change, Effort, Snapshot

Fault = Literal[
    "lost-before-commit", "lost-after-commit", "killed", "disk-full", "clerk-books", "clerk-moves"
]
FAULTS: tuple[Fault, ...] = get_args(Fault)
SCENARIOS = 8

_NIGHT = RunRequest(today=FRIDAY, effort=Effort(work=0.02, bound=False))
_MODES: tuple[WriteMode, ...] = ("transaction", "batch", "single")
_WHERE: dict[Fault, tuple[Step, ...]] = {
    "lost-before-commit": ("send",),
    "lost-after-commit": ("reply",),
    "disk-full": ("store",),
}


class Killed(BaseException):
    """Passes every handler in the pipeline, as a signal would."""


class Rehearsal(NamedTuple):
    steps: list[Step]
    changes: tuple[Change, ...]


class Verdict(NamedTuple):
    fault: Fault
    real: bool
    struck: bool
    """Whether the run got as far as the fault."""
    failures: list[str]


@dataclass
class Strike:
    """Does `action` at a step, and if it `lasts` at all later steps of the kinds that it affects."""

    at: int
    action: Callable[[], None]
    lasts: tuple[Step, ...] = ()
    only_lasting: bool = False
    """It waits for a step of those kinds."""
    seen: int = 0

    def __call__(self, step: Step) -> None:
        self.seen += 1
        is_due = self.seen == self.at + 1 and not self.only_lasting
        if is_due or (self.seen > self.at and step in self.lasts):
            self.action()


def _raising(error: BaseException) -> Callable[[], None]:
    def action() -> None:
        raise error.with_traceback(None)

    return action


def _kill_this_process() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def _forbid_writing_files() -> None:
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


def _night(config: Config, hook: Hook = lambda step: None) -> Report | None:
    with suppress(Killed, ServerError), hooked(config, hook) as (store, server):
        return run(config, _NIGHT, actor="trial", store=store, server=server)
    return None


@dataclass
class Trials:
    """On a folder, faults are raised as errors. On sekmet they are real: dropped sockets, signals, limits."""

    folder: Path
    sekmet: Any = None
    _rehearsals: dict[tuple[int, WriteMode], Rehearsal] = field(default_factory=dict)

    @contextmanager
    def _clinic(self, snapshot: Snapshot, mode: WriteMode, retries: int) -> Iterator[Config]:
        blank = StoreSettings(path=self.folder / "blank.db")
        if not blank.path.exists():
            RunStore(blank).close()
        if self.sekmet:
            self.sekmet.empty()
        with TemporaryDirectory(dir=self.folder) as name:
            place = {"url": self.sekmet.url} if self.sekmet else {"folder": Path(name, "fhir")}
            fhir = FhirSettings.model_validate(
                {**place, "write_mode": mode, "bundle_limit": 4, "retries": retries, "retry_seconds": 0}
            )
            with connect(fhir.replace(write_mode="transaction", bundle_limit=100)) as server:
                store_resources(server, snapshot_resources(snapshot))
            store = StoreSettings(
                path=shutil.copy(blank.path, Path(name, "runs.db")), reports=Path(name, "reports")
            )
            yield Config(clinic=CLINIC, fhir=fhir, store=store)

    def _rehearse(self, number: int, mode: WriteMode) -> Rehearsal:
        if (number, mode) not in self._rehearsals:
            steps: list[Step] = []
            with self._clinic(scenario(number), mode, 0) as config:
                report = _night(config, steps.append)
            if report is None or report.run.outcome != "written":
                raise RuntimeError(f"scenario {number} fails without any fault: {report and report.headline}")
            self._rehearsals[number, mode] = Rehearsal(steps, report.changes)
        return self._rehearsals[number, mode]

    def run(self, seed: int) -> Verdict:
        random, fault = Random(seed), FAULTS[seed % len(FAULTS)]
        number, mode = random.randrange(1 if self.sekmet else SCENARIOS), random.choice(_MODES)
        rehearsal, before = self._rehearse(number, mode), scenario(number)
        at = random.choice(
            [n for n, step in enumerate(rehearsal.steps) if step in _WHERE.get(fault, (step,))]
        )
        with self._clinic(before, mode, retries=random.choice([0, 0, 2])) as config:
            clerk = Clerk(config.fhir, rehearsal.changes, random)
            struck = self._break(config, fault, at, clerk, random)
            if random.random() < 0.25:  # the recovery breaks too
                self._break(
                    config, random.choice(["killed", "disk-full"]), random.randrange(25), clerk, random
                )
            failures = list(_failures(config, before, clerk))
        return Verdict(
            fault,
            bool(self.sekmet),
            struck,
            [f"trial {seed} ({fault}, {mode}, step {at}): {text}" for text in failures],
        )

    def _break(self, config: Config, fault: Fault, at: int, clerk: Clerk, random: Random) -> bool:
        if self.sekmet and fault in ("killed", "disk-full"):
            strike = Strike(at, _kill_this_process if fault == "killed" else _forbid_writing_files)
            child = multiprocessing.get_context("fork").Process(target=_night_in_child, args=(config, strike))
            child.start()
            child.join()
            return child.exitcode == (-signal.SIGKILL if fault == "killed" else 1)
        if self.sekmet and fault in ("lost-before-commit", "lost-after-commit"):
            with proxy_to(self.sekmet.url) as proxy:
                # A reply is the step after its request, and the proxy must know of it before that.
                action, request = (
                    ("drop-before", at) if fault == "lost-before-commit" else ("drop-after", at - 1)
                )
                strike = Strike(request, lambda: proxy.on_request(1, action))
                _night(config.replace(fhir=config.fhir.replace(url=proxy.url)), strike)
            return strike.seen > request
        outage: tuple[Step, ...] = random.choice([(), ("send",), ("read", "send")])
        full = sqlite3.OperationalError("database or disk is full")
        strike = {
            "killed": Strike(at, _raising(Killed())),
            "disk-full": Strike(at, _raising(full), ("store",), only_lasting=True),
            "clerk-books": Strike(at, clerk.book),
            "clerk-moves": Strike(at, clerk.move),
        }.get(fault, Strike(at, _raising(ServerError("the connection was lost")), outage))
        _night(config, strike)
        return strike.seen > at


def _night_in_child(config: Config, strike: Strike) -> None:
    _night(config, strike)
    os._exit(strike.seen > strike.at)


def _failures(config: Config, before: Snapshot, clerk: Clerk) -> Iterator[str]:
    with RunStore(config.store) as store:
        unsettled = [run_id for run_id in store.journal.unclosed_runs() if store.journal.is_unsettled(run_id)]
    last = _night(config)
    if last is None or last.run.outcome not in ("written", "unchanged"):
        yield f"the next run did not succeed: {last and (last.headline, last.run.error, last.attention[:1])}"
        return
    with connect(config.fhir) as server, RunStore(config.store) as store:
        appointments, provenances = (server.search(Query(kind)) for kind in ("Appointment", "Provenance"))
        records = store.runs.having()
        reports = [store.documents.report(record.id) for record in records if record.status == "finished"]
        yield from (f"the journal of {run_id} is still open" for run_id in store.journal.unclosed_runs())
    if len(reports) < len(records):
        yield "a run has no report"
    notes = " ".join(last.run.notes)
    yield from (f"the report is silent about run {run_id}" for run_id in unsettled if run_id not in notes)
    yield from judge.wrong_counts(before, appointments, clerk.saved, last)
    yield from judge.unreported_overlaps(appointments, clerk.saved, last)
    yield from judge.overwritten(appointments, clerk.saved)
    yield from judge.untold_moves(before, appointments, clerk.saved, reports)
    yield from judge.without_provenance(before, appointments, clerk.saved, provenances)
