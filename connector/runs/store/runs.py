"""Runs: their queue, their progress and their summaries."""

import secrets
from collections.abc import Collection, Mapping
from datetime import datetime
from hashlib import sha256
from typing import Any, Literal

from sqlalchemy import ColumnElement, bindparam, delete, func, select, update

from connector.errors import InputError
from connector.report.model import Outcome, Report, RunKind, Verdict
from connector.runs.request import RunRequest
from connector.runs.store.database import Section, now
from connector.runs.store.documents import put_documents
from connector.runs.store.tables import documents, runs
from engine.model import Frozen

Status = Literal["queued", "running", "finished"]
Stage = Literal["recovering", "reading", "planning", "validating", "writing", "confirming"]

_PROGRESS: dict[Stage | None, float] = {
    "reading": 0.05, "planning": 0.2, "validating": 0.6, "writing": 0.7, "confirming": 0.85,
}  # fmt: skip


class UnknownRunError(InputError):
    """No run has this id."""


class KeyReusedError(InputError):
    """An idempotency key came again with another request."""


class RunRecord(Frozen):
    """A run in brief, without patient data."""

    number: int
    """Rises with each run."""
    id: str
    kind: RunKind
    dry_run: bool
    actor: str
    status: Status
    stage: Stage | None
    cancel_requested: bool
    writing: bool
    """It has begun to write, and can no longer be cancelled."""
    retry: bool
    """It is queued once more if its process dies."""
    created: datetime
    started: datetime | None
    finished: datetime | None
    outcome: Outcome | None
    verdict: Verdict | None
    headline: str | None
    changes: int
    written: int
    attention: int
    decided_by: str | None
    """Who approved or rejected its plan."""
    undone_by: str | None
    """The last run that took changes of this one back."""
    purged: bool
    """Its report has passed the retention period."""

    @property
    def progress(self) -> float:
        """From 0 to 1, by stage."""
        return 1 if self.status == "finished" else _PROGRESS.get(self.stage, 0)


_RECORDS = select(*(runs.c[name] for name in RunRecord.model_fields))
_BY_ID = _RECORDS.where(runs.c.id == bindparam("id"))


def new_run_id() -> str:
    return f"{now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def _fingerprint(request: RunRequest) -> str:
    return sha256(request.model_dump_json(exclude_defaults=True).encode()).hexdigest()


def _matching(filters: Mapping[str, object]) -> list[ColumnElement[bool]]:
    return [
        runs.c[name].in_(wanted) if isinstance(wanted, list | tuple | set) else runs.c[name] == wanted
        for name, wanted in filters.items()
        if wanted is not None
    ]


class Runs(Section):
    def add(
        self,
        request: RunRequest,
        *,
        actor: str,
        key: str | None = None,
        run_id: str | None = None,
        status: Status = "queued",
        retry: bool = False,
    ) -> tuple[RunRecord, bool]:
        """A new run and True, or else the one that this actor made with the same key, and False."""
        values = {
            "id": (run_id := run_id or new_run_id()),
            "kind": request.kind,
            "dry_run": request.dry_run,
            "actor": actor,
            "key": key,
            "fingerprint": _fingerprint(request),
            "status": status,
            "retry": retry,
            "created": now(),
            "started": now() if status == "running" else None,
            **dict.fromkeys(("cancel_requested", "writing", "purged"), False),
            **dict.fromkeys(("changes", "written", "attention"), 0),
        }
        with self._db.transaction() as connection:
            if created := self._db.insert_new(connection, runs, **values):
                put_documents(connection, run_id, {"request": request.model_dump_json()})
        earlier = None if created else self.with_key(request, actor, key)
        return earlier or self.get(run_id), created

    def with_key(self, request: RunRequest, actor: str, key: str | None) -> RunRecord | None:
        """The run that this actor already made with this key."""
        query = select(runs.c.id, runs.c.fingerprint).where(runs.c.key == key, runs.c.actor == actor)
        if key is None or (row := self._db.row(query)) is None:
            return None
        if row["fingerprint"] != _fingerprint(request):
            raise KeyReusedError(
                f"run {row['id']} has this idempotency key and another request: use a new key"
            )
        return self.get(row["id"])

    def get(self, run_id: str) -> RunRecord:
        if row := self._db.row(_BY_ID, id=run_id):
            return RunRecord(**row)
        raise UnknownRunError(f"there is no run {run_id!r}: `fractio runs` lists them")

    def page(
        self, limit: int = 50, *, before: int | None = None, offset: int = 0, **filters: object
    ) -> list[RunRecord]:
        """The newest first. `before` is a run's number. A filter gives a field one value, or a list."""
        query = _RECORDS.where(*_matching(filters)).order_by(runs.c.number.desc()).limit(limit).offset(offset)
        if before is not None:
            query = query.where(runs.c.number < min(before, 2**31 - 1))
        return [RunRecord(**row) for row in self._db.rows(query)]

    def latest(self, **filters: object) -> RunRecord | None:
        return next(iter(self.page(1, before=None, offset=0, **filters)), None)

    def last_good(self, kind: RunKind = "nightly") -> RunRecord | None:
        """The newest run that left the server as it planned."""
        return self.latest(kind=kind, dry_run=False, outcome=("written", "unchanged", "checked"))

    def last_change(self) -> datetime | None:
        """When the last run ended that may have changed the clinic."""
        query = select(runs.c.finished).where(runs.c.finished.is_not(None), ~runs.c.dry_run)
        row = self._db.row(query.where(runs.c.kind != "validate").order_by(runs.c.finished.desc()).limit(1))
        return row["finished"] if row else None

    def having(self, **filters: object) -> list[RunRecord]:
        """Every match, the oldest first."""
        query = _RECORDS.where(*_matching(filters)).order_by(runs.c.number)
        return [RunRecord(**row) for row in self._db.rows(query)]

    def count(self, **filters: object) -> int:
        query = select(func.count().label("n")).select_from(runs).where(*_matching(filters))
        return int(self._db.rows(query)[0]["n"])

    def tally(self) -> dict[tuple[str, str], int]:
        """The number of runs by kind and outcome. An unfinished run has its status for an outcome."""
        state = func.coalesce(runs.c.outcome, runs.c.status).label("state")
        rows = self._db.rows(select(runs.c.kind, state, func.count().label("n")).group_by(runs.c.kind, state))
        return {(row["kind"], row["state"]): row["n"] for row in rows}

    def _set(self, run_id: str, where: Mapping[str, object], **values: Any) -> bool:
        return self._db.change(update(runs).where(runs.c.id == run_id, *_matching(where)).values(values)) > 0

    def claim(self, run_id: str) -> bool:
        """Take a run from the queue. False if another took it first."""
        return self._set(run_id, {"status": "queued"}, status="running", started=now())

    def requeue(self, run_id: str) -> bool:
        """Put back a run that was stopped before it wrote."""
        stopped = {"status": "running", "writing": False}
        return self._set(run_id, stopped, status="queued", started=None, stage=None)

    def reopen(self, run_id: str, decided_by: str | None) -> bool:
        """Take up a run that awaits approval. False if it does not, or no longer."""
        waiting = {"status": "finished", "outcome": "awaiting-approval"}
        taken = {"status": "running", "writing": True, "retry": False, "decided_by": decided_by}
        cleared = dict.fromkeys(("outcome", "verdict", "headline"))
        return self._set(run_id, waiting, cancel_requested=False, **taken, **cleared)

    def mark_undone(self, run_id: str, by: str) -> None:
        self._set(run_id, {}, undone_by=by)

    def enter(self, run_id: str, stage: Stage) -> bool:
        """Record the stage. False if the run is to be cancelled."""
        values = {"writing": True} if stage == "writing" else {}
        return self._set(run_id, {"cancel_requested": False}, stage=stage, **values)

    def request_cancel(self, run_id: str) -> bool:
        """False if the run has finished or has begun to write."""
        return self._set(run_id, {"status": ("queued", "running"), "writing": False}, cancel_requested=True)

    def finish(self, report: Report, texts: Mapping[str, str]) -> None:
        """Store the summary together with the run's documents."""
        summary = {
            "status": "finished",
            "stage": None,
            "finished": report.run.finished,
            "outcome": report.run.outcome,
            "verdict": report.verdict,
            "headline": report.headline,
            "changes": len(report.changes),
            "written": report.run.written,
            "attention": len(report.attention),
        }
        with self._db.transaction() as connection:
            put_documents(connection, report.run.id, texts)
            connection.execute(update(runs).where(runs.c.id == report.run.id).values(summary))

    def expired(self, cutoff: datetime) -> list[str]:
        """The runs that finished before `cutoff` and still have their documents."""
        query = select(runs.c.id).where(runs.c.status == "finished", runs.c.finished < cutoff, ~runs.c.purged)
        return [row["id"] for row in self._db.rows(query)]

    def purge(self, run_ids: Collection[str]) -> None:
        for run_id in run_ids:
            with self._db.transaction() as connection:
                connection.execute(delete(documents).where(documents.c.run == run_id))
                connection.execute(update(runs).where(runs.c.id == run_id).values(purged=True))
