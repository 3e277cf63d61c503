"""The booking desk as the pages and the API use it."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from werkzeug.exceptions import NotFound

from connector.config import Config
from connector.desk import finding, moves, seen, trials
from connector.desk.live import LiveView
from connector.errors import FractioError
from connector.report.model import Report
from connector.runs.jobs.worker import Worker
from connector.runs.offers import FoundOffers
from connector.runs.request import RunRequest
from connector.runs.store import RunStore
from connector.runs.store.database import now
from connector.web.security.limits import Places
from engine.model import Change, Patient

# How long a request that writes waits for another run to finish writing.
WRITER_WAIT_SECONDS = 5
_TEND_SECONDS = 2
_CHANGES = TypeAdapter(tuple[Change, ...])

Clock = Callable[[], datetime]


class Done(NamedTuple):
    report: Report
    """Without its long lists."""
    changes: tuple[Change, ...]


class Desk:
    def __init__(
        self, config: Config, store: RunStore, worker: Worker, places: Places, clock: Clock | None
    ) -> None:
        self._config, self._store, self._worker, self._places, self._clock = (
            config,
            store,
            worker,
            places,
            clock,
        )
        self.view = LiveView(store, lambda: worker.call_aside(seen.look, self.pretended()))
        worker.every(_TEND_SECONDS, self.view.tend)

    def pretended(self) -> datetime | None:
        """The moment for a run to act as at. None, unless the service has been given a clock."""
        return self._clock() if self._clock else None

    def now(self) -> datetime:
        return self.pretended() or now()

    def today(self) -> date:
        return self._config.clinic.calendar.local(self.now()).date()

    def find(self, text: str) -> list[Patient]:
        found, text = finding.matching(self.view.get().seen.snapshot, text), text.strip()
        is_known = any(text in (patient.id, patient.identifier) for patient in found)
        if is_known or len(text.split()) != 1 or (found and not any(map(str.isdigit, text))):
            return found
        listed = {patient.id for patient in found}
        return [patient for patient in self._on_server(text) if patient.id not in listed] + found

    def patient(self, name: str) -> Patient:
        """By id or number. One who has no order yet is fetched from the server."""
        snapshot = self.view.get().seen.snapshot
        if name in snapshot.patient:
            return snapshot.patient[name]
        found = [p for p in snapshot.patients if p.identifier == name] or self._on_server(name)
        if len(found := [patient for patient in found if patient.id == name] or found) != 1:
            raise NotFound("no one patient has this id or number: search for them")
        return found[0]

    def _on_server(self, number: str) -> list[Patient]:
        with self._places.taken():
            return self._worker.call(finding.on_server, number)

    def preview(self, asked: RunRequest, patient: Patient | None = None) -> trials.Preview:
        asked.check(self._config.clinic)
        content = self.view.get().packed.content
        with self._places.taken():
            return self._worker.call(trials.preview, content, asked, patient)

    def free_times(self, appointment: str, day: date | None) -> moves.FreeTimes:
        content = self.view.get().packed.content
        with self._places.taken():
            return self._worker.call(moves.free_times, content, self.now(), appointment, day)

    def offers(self, order: str, **wishes: Any) -> FoundOffers:
        """`wishes` are those of `runs.offers.find`. It never waits for the pages' view to be read."""
        packed = None
        with suppress(FractioError):
            sight = self.view.within(0)
            packed = sight.packed if sight and not sight.trouble else None
        with self._places.taken():
            return self._worker.call(trials.find_offers, packed, self.now(), order, **wishes)

    def act(self, asked: RunRequest, actor: str, key: str | None) -> Report:
        """Do a run, which reads the server afresh, and wait for it."""
        asked.check(self._config.clinic)
        with self._places.taken():
            report, left = self._worker.call(seen.act, asked, actor, key, WRITER_WAIT_SECONDS)
        if left:
            self.view.adopt(left)
        return report

    def done(self, run_id: str) -> Done:
        documents = self._store.documents
        return Done(
            documents.report(run_id, brief=True), _CHANGES.validate_json(documents.text(run_id, "changes"))
        )
