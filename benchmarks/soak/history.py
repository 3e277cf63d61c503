"""One clinic's life, from a seed: the staff work by day, and the pipeline runs by night."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from random import Random

from benchmarks.soak.clinic import random_clinic
from benchmarks.soak.judge import Judge
from benchmarks.soak.staff import Staff
from connector.config import Config
from connector.fhir.mapping.from_model import device_resources
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.runs.pipeline import run
from connector.runs.request import RunRequest
from connector.runs.settings import JobSettings, StoreSettings
from connector.runs.store import RunStore
from engine.model import Effort

NIGHTS = 25
"""In one clinic's life."""
_FIRST = date(2030, 3, 11)  # the clocks change within most lives
_WORK = 0.01


@dataclass
class Tally:
    nights: int = 0
    events: Counter[str] = field(default_factory=Counter)
    states: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By linac or particle, and by state. Each active order counts once a night."""
    faults: list[str] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        self.nights += other.nights
        self.events += other.events
        self.states += other.states
        self.faults += other.faults


def live(seed: int, folder: Path, nights: int = NIGHTS) -> Tally:
    """The life ends with its first faulty run. `folder` keeps the FHIR files, run store and reports."""
    random, tally = Random(seed), Tally()
    first = _FIRST + timedelta(random.randrange(7))
    config = Config(
        clinic=random_clinic(random, first),
        fhir=FhirSettings(folder=folder / "fhir", retries=0),
        store=StoreSettings(path=folder / "fractio.db", reports=folder / "reports"),
        jobs=JobSettings(nightly=False),
    )
    config.fhir.folder.mkdir(parents=True)
    with RunStore(config.store) as store, connect(config.fhir) as server:
        staff, asked_about = Staff(server, config.clinic, random), set[str]()
        staff.save(*device_resources(config.clinic))

        def judged(request: RunRequest) -> Judge:
            before = staff.appointments()
            report = run(config, request, actor="soak", store=store, server=server)
            judge = Judge(staff, before, staff.appointments(), report, request.moment(config.clinic))
            tally.faults += (f"Seed {seed}, {request.kind} of {report.today}: {f}" for f in judge.faults())
            return judge

        while tally.nights < nights and not tally.faults:
            today = first + timedelta(tally.nights)
            effort = Effort(seed=tally.nights, work=_WORK, bound=random.random() < 0.1)
            if random.random() < 0.08:
                judged(
                    RunRequest(kind="repair", today=today, breakdown=staff.breakdown(today), effort=effort)
                )
            staff.work(today, asked_about)
            night = judged(RunRequest(today=today, effort=effort))
            asked_about = night.asked_about
            for name, state in night.states().items():
                tally.states["particle" if staff.orders[name].is_particle else "linac", state] += 1
            tally.nights += 1
        tally.events = staff.events
    return tally
