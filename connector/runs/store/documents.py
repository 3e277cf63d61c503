"""What is stored with a run: its request, its plan, and its report ready to be served."""

import gzip
from collections.abc import Mapping
from typing import Literal

from sqlalchemy import Connection, bindparam, delete, insert, select

from connector.errors import InputError
from connector.report.model import Report
from connector.runs.request import RunRequest
from connector.runs.store.database import Section
from connector.runs.store.tables import documents

# Brief: the JSON report without its long lists. Changes: the JSON list of its changes alone.
# Orders: those that its options concern, as they were.
Name = Literal["request", "plan", "json", "brief", "changes", "html", "orders"]

_BODY = select(documents.c.body).where(
    documents.c.run == bindparam("run"), documents.c.name == bindparam("name")
)


class NoReportError(InputError):
    """The run has not finished, or its report has passed the retention period."""


def pack(text: str) -> bytes:
    return gzip.compress(text.encode(), compresslevel=3, mtime=0)


def put_documents(connection: Connection, run_id: str, texts: Mapping[str, str]) -> None:
    rows = [{"run": run_id, "name": name, "body": pack(text)} for name, text in texts.items()]
    connection.execute(delete(documents).where(documents.c.run == run_id, documents.c.name.in_(texts)))
    connection.execute(insert(documents), rows)


class Documents(Section):
    def gzipped(self, run_id: str, name: Name) -> bytes:
        if row := self._db.row(_BODY, run=run_id, name=name):
            return bytes(row["body"])
        raise NoReportError(
            f"run {run_id} has no report: it has not finished, or it is older than store.retention_days"
        )

    def text(self, run_id: str, name: Name) -> str:
        return gzip.decompress(self.gzipped(run_id, name)).decode()

    def request(self, run_id: str) -> RunRequest:
        return RunRequest.model_validate_json(self.text(run_id, "request"))

    def report(self, run_id: str, *, brief: bool = False) -> Report:
        return Report.model_validate_json(self.text(run_id, "brief" if brief else "json"))
