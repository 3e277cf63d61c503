"""Generates a clinic, saves it as a user would have it, and runs the real jobs on it."""

import csv
import io
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from connector.config import Config, dump_config, load_config
from connector.demo.desk import open_desk, with_desk_work
from connector.demo.folder import require_free, start_afresh
from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.transport.connect import connect
from connector.fhir.write.upload import store
from connector.report.model import Report
from connector.runs.pipeline import run
from connector.runs.request import RunRequest
from engine.model import Effort, Snapshot
from engine.study.generator import loaded_diary
from engine.study.history import forget_finished
from engine.study.ion_generator import loaded_ion_snapshot

ORDERS = "orders.csv"
_SAMPLE_ORDERS = 3
_PREAMBLE = """\
# A generated clinic. Its patients do not exist, and its protocols are no clinical advice.
# Its FHIR resources are in fhir/, its runs in fractio.db and their reports in reports/.
# Edit it freely, then run: fractio check

"""


@dataclass(frozen=True)
class Demo:
    config: Config
    before: Snapshot
    """The clinic before the first run."""
    reports: tuple[Report, ...]
    """Of the nightly job, and for an ion centre of the next working day's beam day."""
    kept: tuple[Path, ...]
    """Edited files of an earlier demo, under their new names."""
    password: str
    """Of the user demo."""


def run_demo(
    folder: Path, today: date, *, linacs: int | None, seed: int, progress: Callable[[str], None]
) -> Demo:
    """With `linacs` None, the clinic is an ion centre."""
    require_free(folder)
    progress("Generating a clinic under load. The first run also compiles the planner")
    if linacs is None:
        diary = snapshot = loaded_ion_snapshot(today, seed)
    else:
        diary = loaded_diary(today, linacs, seed, pathway=True)
        snapshot = with_desk_work(forget_finished(diary))

    progress("Saving it as clinic.toml and FHIR resources")
    files = {"clinic.toml": _PREAMBLE + dump_config(snapshot.clinic), ORDERS: _sample_orders(snapshot)}
    kept = start_afresh(folder, files)
    config = load_config(folder)
    with connect(config.fhir) as server:
        store(server, snapshot_resources(snapshot))

    effort = Effort(seed=seed)
    reports = [run(config, RunRequest(today=today, effort=effort), progress=progress)]
    if config.clinic.ion and reports[0].verdict in ("ok", "attention"):
        morning = config.clinic.calendar.add_working_days(today, 1)
        reports.append(
            run(config, RunRequest(kind="beam-day", today=morning, effort=effort), progress=progress)
        )
    return Demo(config, snapshot, tuple(reports), tuple(kept), open_desk(config, diary))


def _sample_orders(snapshot: Snapshot) -> str:
    """A few more orders, to try `fractio import` on."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(("order", "patient", "patient_name", "protocol", "ordered_on", "fractions"))
    for n, protocol in enumerate(snapshot.clinic.protocols[:_SAMPLE_ORDERS], 1):
        table.writerow(
            (f"new-{n}", f"N{n:06}", f"New demo patient {n}", protocol.id, snapshot.today, protocol.fractions)
        )
    return text.getvalue()
