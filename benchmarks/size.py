"""One night of a large clinic, as the command `fractio nightly` in a process of its own."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from pathlib import Path

TODAY = date(2030, 3, 5)
APPOINTMENTS_PER_LINAC = 1000
HEADER = (
    "Linacs", "Server", "Live appointments", "Written", "Wall (s)", "CPU in Fractio (s)",
    "Read (s)", "Plan (s)", "Validate (s)", "Write (s)", "Peak memory (MB)",
)  # fmt: skip


def prepare(folder: Path, linacs: int, url: str | None) -> int:
    """A loaded clinic, booked further ahead until it is large enough. Counts its coming appointments."""
    from connector.config import Config, dump_config
    from connector.fhir.mapping.from_model import snapshot_resources
    from connector.fhir.settings import FhirSettings
    from connector.fhir.transport.connect import connect
    from connector.fhir.write.upload import store
    from connector.runs.settings import StoreSettings
    from engine.booking.book import book
    from engine.model import Effort
    from engine.study.generator import generate_arrivals, loaded_snapshot

    snapshot = loaded_snapshot(TODAY, linacs)
    clinic = snapshot.clinic
    later = generate_arrivals(clinic, TODAY + timedelta(21), TODAY + timedelta(200), seed=1)
    lacking = APPOINTMENTS_PER_LINAC * linacs * 1.02 - sum(
        a.start > snapshot.now for a in snapshot.appointments
    )
    ahead = []
    for course in (course for course in later.courses if not course.follows):
        if lacking > 0:
            lacking -= course.fractions
            names = {"id": f"later-{course.id}", "label": "", "patient": f"later-{course.patient}"}
            ahead.append(
                course.replace(**names, ordered_on=TODAY - timedelta(90), not_before=course.ordered_on)
            )
    quick = clinic.replace(booking=clinic.booking.replace(method="first-fit"))
    grown = snapshot.replace(clinic=quick, courses=(*snapshot.courses, *ahead))
    booked = book(grown, [course.id for course in ahead], Effort(bound=False))
    snapshot = grown.apply(booked).replace(clinic=clinic)

    config = Config(
        clinic=clinic,
        fhir=FhirSettings(url=url) if url else FhirSettings(folder=folder / "fhir"),
        store=StoreSettings(path=folder / "fractio.db", reports=folder / "reports"),
    )
    with connect(config.fhir) as server:
        store(server, snapshot_resources(snapshot))
    (folder / "clinic.toml").write_text(dump_config(config, folder), encoding="utf-8")
    return sum(a.is_live and a.start > snapshot.now for a in snapshot.appointments)


def measure(folder: Path, linacs: int, url: str | None = None) -> tuple[object, ...]:
    folder.mkdir(parents=True)
    # A child inherits its parent's peak memory, so this process must stay small.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
        live = helper.submit(prepare, folder, linacs, url).result()
    command = [sys.executable, "-m", "connector.cli", "nightly", "--today", str(TODAY)]
    began = time.monotonic()
    with subprocess.Popen([*command, "--config", str(folder / "clinic.toml")], stdout=sys.stderr) as night:
        usage = os.wait4(night.pid, 0)[2]
    wall = time.monotonic() - began
    reports = [json.loads(path.read_bytes())["run"] for path in (folder / "reports").glob("*.json")]
    if [run["outcome"] for run in reports] != ["written"]:
        raise RuntimeError(f"the night at {linacs} linacs did not write its plan")
    seconds = reports[0]["seconds"]
    stages = (
        seconds["reading"],
        seconds["planning"],
        seconds["validating"],
        seconds["writing"] + seconds["confirming"],
    )
    return (
        linacs,
        "sekmet" if url else "folder",
        f"{live:,}",
        f"{reports[0]['written']:,}",
        *(f"{amount:.1f}" for amount in (wall, usage.ru_utime + usage.ru_stime, *stages)),
        round(usage.ru_maxrss / 2**10),
    )
