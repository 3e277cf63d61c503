"""What the requests to one running service share."""

from collections.abc import Callable
from datetime import datetime
from typing import Concatenate, ParamSpec, TypeVar, cast

from flask import current_app, request
from werkzeug.exceptions import TooManyRequests

from connector.config import Config
from connector.report.model import Report
from connector.runs import approval, decisions, queue
from connector.runs.jobs.worker import Worker
from connector.runs.request import RunRequest
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.decisions import Decision
from connector.web.security import limits
from connector.web.security.oidc import Provider
from connector.web.service.desk import WRITER_WAIT_SECONDS, Clock, Desk
from connector.web.service.metrics import Metrics
from connector.web.service.renderings import Renderings

Args = ParamSpec("Args")
Answer = TypeVar("Answer")


class Service:
    def __init__(self, config: Config, store: RunStore, worker: Worker, clock: Clock | None = None) -> None:
        self.config = config
        self.settings = config.service
        self.store = store
        self.worker = worker
        self.provider = Provider(config.service.oidc) if config.service.oidc else None
        self.renderings = Renderings(store)
        self.metrics = Metrics(store, worker)
        self.csrf_key = store.secret("csrf").encode()
        self.this_minute = limits.Tally(60)
        self.logins = limits.Tally(60 * limits.LOGIN_MINUTES)
        self._waiting = limits.Places(config.service.threads // 2)
        self.desk = Desk(config, store, worker, self._waiting, clock)

    def enqueue(self, asked: RunRequest, actor: str, key: str | None) -> tuple[RunRecord, bool]:
        """The run, and whether it is new."""
        is_full = self.store.runs.count(status="queued") >= limits.MAX_QUEUED_RUNS
        if is_full and not self.store.runs.with_key(asked, actor, key):
            reason = f"{limits.MAX_QUEUED_RUNS} runs are queued: wait for them, or cancel some"
            raise TooManyRequests(reason, retry_after=60)
        queued = queue.submit(self.config, self.store, asked, actor=actor, key=key)
        self.worker.wake()
        return queued

    def approve(self, run_id: str, actor: str) -> Report:
        with self._waiting.taken():
            return approval.approve(
                self.config, run_id, actor=actor, wait=WRITER_WAIT_SECONDS, store=self.store
            )

    def reject(self, run_id: str, actor: str, reason: str) -> Report:
        return approval.reject(self.config, run_id, actor=actor, reason=reason.strip(), store=self.store)

    def accept(
        self, option: str, actor: str, key: str | None, reason: str, dry_run: bool, now: datetime | None
    ) -> Report:
        with self._waiting.taken():
            return decisions.accept(
                self.config, option, reason, actor=actor, key=key, dry_run=dry_run, now=now, store=self.store
            )

    def withdraw(self, waiver: str, actor: str) -> Decision:
        with self._waiting.taken():
            withdrawn = decisions.withdraw(self.config, waiver, actor=actor, store=self.store)
        self.desk.view.outdate()
        return withdrawn

    def cancel(self, run_id: str, actor: str) -> RunRecord:
        return queue.cancel(self.config, self.store, run_id, actor=actor)

    def compute(
        self, work: Callable[Concatenate[Config, Args], Answer], *args: Args.args, **kwargs: Args.kwargs
    ) -> Answer:
        """Wait for `work(config, ...)`, which runs in the worker's process and so slows no other request."""
        with self._waiting.taken():
            return self.worker.call(work, *args, **kwargs)


def service() -> Service:
    """The one that the current request came to."""
    return cast(Service, current_app.extensions["fractio"])


def is_secure() -> bool:
    """Whether people reach the service over TLS."""
    return (service().settings.public_url or request.scheme).startswith("https")


def public_url(path: str = "") -> str:
    return (service().settings.public_url or request.host_url.rstrip("/")) + path
