"""Reports in each form. A report can be several MB, so each form is made once and kept compressed."""

import gzip
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from functools import partial
from typing import Generic, Literal, TypeVar

from flask import Response, request
from pydantic import Field
from pydantic_core import to_json
from werkzeug.exceptions import Conflict, Gone

from connector.fhir.operations.outcome import report_outcome
from connector.report import csv, html
from connector.report.model import Report
from connector.report.select import select
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.documents import pack
from connector.web.messages.files import APART, BYTE_ORDER_MARK
from engine.model import Frozen

Format = Literal["json", "html", "csv", "fhir"]
Form = Literal[Format, "changes"]
MEDIA: dict[Format, str] = {
    "json": "application/json",
    "html": "text/html",
    "csv": "text/csv",
    "fhir": "application/fhir+json",
}

Value = TypeVar("Value")


class Filters(Frozen):
    rule: str | None = Field(None, max_length=200)
    """Only what concerns this rule, such as machine-overlap."""
    machine: str | None = Field(None, max_length=200)
    """Only what concerns this linac or room."""
    patient: str | None = Field(None, max_length=200)
    """Only what concerns the patient with this id or identifier, or the patients with this in their name."""

    @property
    def given(self) -> dict[str, str]:
        return {name: value for name in Filters.model_fields if (value := getattr(self, name))}


class Recent(Generic[Value]):
    """The values that were last used. Requests that want the same one wait for the first to make it."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._kept: OrderedDict[Hashable, Future[Value]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        mine: Future[Value] = Future()
        with self._lock:
            kept = self._kept.setdefault(key, mine)
            self._kept.move_to_end(key)
            if len(self._kept) > self._size:
                self._kept.popitem(last=False)
        if kept is mine:
            try:
                mine.set_result(make())
            except BaseException as error:
                with self._lock:
                    self._kept.pop(key, None)
                mine.set_exception(error)
        return kept.result()


def _edition(run: RunRecord) -> Hashable:
    """Tells a run's reports apart: approval replaces the first."""
    if run.status != "finished":
        raise Conflict(f"run {run.id} is {run.status}: its report comes when it has finished")
    if run.purged:
        raise Gone(f"the report of run {run.id} was removed, as it is older than store.retention_days")
    return run.id, run.outcome, run.finished


class Renderings:
    def __init__(self, store: RunStore) -> None:
        self._documents = store.documents
        self._reports: Recent[Report] = Recent(3)
        self._packed: Recent[bytes] = Recent(64)
        self._plain: Recent[bytes] = Recent(8)

    def report(self, run: RunRecord) -> Report:
        return self._reports.get(_edition(run), partial(self._documents.report, run.id))

    def _made(self, run: RunRecord, name: Hashable, render: Callable[[Report], str]) -> bytes:
        """What `render` makes of the run's report, gzipped. `name` stands for `render`."""
        return self._packed.get((_edition(run), name), lambda: pack(render(self.report(run))))

    def _unpacked(self, body: bytes) -> bytes:
        return self._plain.get(body, partial(gzip.decompress, body))

    def text(self, run: RunRecord, name: Hashable, render: Callable[[Report], str]) -> str:
        return self._unpacked(self._made(run, name, render)).decode()

    def response(
        self, run: RunRecord, form: Form, filters: Filters, table: csv.Table = "changes"
    ) -> Response:
        if form in ("json", "html", "changes") and not filters.given:
            body = self._packed.get((_edition(run), form), partial(self._documents.gzipped, run.id, form))
        else:
            name = (form, table, *filters.given.items())
            body = self._made(run, name, lambda report: _render(select(report, **filters.given), form, table))
        response = self._sent(body, MEDIA["json" if form == "changes" else form])
        if form == "csv":
            response.headers.set("Content-Disposition", "attachment", filename=f"{run.id}-{table}.csv")
        if form == "html":
            response.headers["Content-Security-Policy"] = APART
        return response

    def _sent(self, body: bytes, media_type: str) -> Response:
        takes_gzip = request.accept_encodings["gzip"] > 0
        headers = {"Vary": "Accept, Accept-Encoding"} | ({"Content-Encoding": "gzip"} if takes_gzip else {})
        return Response(body if takes_gzip else self._unpacked(body), headers=headers, mimetype=media_type)


def _render(report: Report, form: Form, table: csv.Table) -> str:
    match form:
        case "json":
            return report.model_dump_json()
        case "changes":
            return to_json(report.changes).decode()
        case "html":
            return html.render(report)
        case "csv":
            return BYTE_ORDER_MARK + csv.render(report, table)
        case "fhir":
            return to_json(report_outcome(report)).decode()
