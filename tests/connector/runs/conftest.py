import json
from datetime import datetime

import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app
from connector.config import Config, dump_config
from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.fhir.transport.query import Query
from connector.fhir.transport.writes import Write
from connector.fhir.write.upload import store
from connector.runs.pipeline import run
from connector.runs.request import RunRequest
from connector.runs.settings import JobSettings, StoreSettings
from connector.runs.store import RunStore
from engine.model import Effort
from tests import builders as b


class Hospital:
    """The test clinic with a server and a run store. Runs act as on the evening of FRIDAY."""

    def __init__(self, folder):
        self.config = Config(
            clinic=b.clinic(),
            fhir=FhirSettings(folder=folder / "fhir", retries=0),
            store=StoreSettings(path=folder / "fractio.db", reports=folder / "reports"),
            jobs=JobSettings(nightly=False),
        )
        self.store = RunStore(self.config.store)

    def use(self, url=None, **jobs):
        fhir = FhirSettings(url=url, retries=0, retry_seconds=0) if url else self.config.fhir
        self.config = self.config.replace(fhir=fhir, jobs=self.config.jobs.replace(**jobs))
        return self

    def load(self, *courses, **more):
        with connect(self.config.fhir) as server:
            store(server, snapshot_resources(b.snapshot(clinic=self.config.clinic, courses=courses, **more)))
        return self

    def save_config(self, folder):
        path = folder / "clinic.toml"
        path.write_text(dump_config(self.config, folder), encoding="utf-8")
        return str(path)

    def request(self, kind="nightly", **fields):
        when = {} if "now" in fields or kind == "undo" else {"today": b.FRIDAY}
        return RunRequest(**{"kind": kind, "effort": Effort(work=0.02, bound=False), **when, **fields})

    def run(self, kind="nightly", *, progress=None, server=None, **fields):
        request = self.request(kind, **fields)
        return run(self.config, request, actor="test", store=self.store, progress=progress, server=server)

    def all(self, kind="Appointment"):
        with connect(self.config.fhir) as server:
            return sorted(server.search(Query(kind)), key=lambda resource: resource["id"])

    def live(self, course=None):
        """The raw appointments that stand, in order of time."""
        order = [{"reference": f"ServiceRequest/{course}"}]
        found = [a for a in self.all() if a["status"] in ("proposed", "booked")]
        return sorted((a for a in found if not course or a.get("basedOn") == order), key=lambda a: a["start"])

    def places(self, course=None):
        return [
            (datetime.fromisoformat(a["start"]), p["actor"]["reference"].removeprefix("Device/"))
            for a in self.live(course)
            for p in a["participant"]
            if p["actor"].get("reference", "").startswith("Device/")
        ]

    def edit(self, resource, **changes):
        """As a clerk would."""
        with connect(self.config.fhir) as server:
            write = Write(id=resource["id"], before=resource, after=resource | changes)
            assert server.write([write])[0].state == "written"

    def block(self, start, machine, name="block"):
        """Somebody else books the machine."""
        span = b.appointment(name, 0, resource=machine, fixed=True, kind="other")
        self.load(appointments=(span.replace(start=start, end=start + (span.end - span.start)),))


@pytest.fixture
def hospital(tmp_path):
    made = Hospital(tmp_path)
    with made.store:
        yield made


@pytest.fixture
def command(hospital, tmp_path):
    app = build_app()

    def call(*arguments, code=0):
        result = CliRunner().invoke(app, arguments, env={"FRACTIO_CONFIG": hospital.save_config(tmp_path)})
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.output

    return call
