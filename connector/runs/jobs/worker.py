"""The service's background: the queue, the timers, and a warm process for answers that cannot wait.

All solving happens in child processes, so that it never holds up a request.
"""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from multiprocessing.process import BaseProcess
from typing import Concatenate, ParamSpec, Self, TypeVar

from apscheduler.schedulers.background import BackgroundScheduler

from connector.config import Config
from connector.errors import FractioError
from connector.report.model import RunKind
from connector.runs.jobs import children
from connector.runs.jobs.timers import next_runs, queue_due
from connector.runs.jobs.warm import SPAWN, WarmProcess
from connector.runs.queue import give_up, reap, sign_of_life
from connector.runs.reporting.retention import purge
from connector.runs.stages.hours import known_hours
from connector.runs.store import RunStore
from connector.runs.store.database import now

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_POLL_SECONDS = 1.0
_WATCH_SECONDS = 0.2
_TIMER_SECONDS = 5
# On shutdown, a run that is writing gets this long to finish.
_LAST_WRITE_SECONDS = 60


class Worker:
    """Use it as a context manager. Several workers may share a store: they take turns."""

    def __init__(self, config: Config, store: RunStore, *, warm: bool = True) -> None:
        self._config, self._store = config, store
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve_queue, name="fractio-queue", daemon=True)
        self._timers = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._helper, self._reader = WarmProcess(config, warm), WarmProcess(config, warm=False)

    def __enter__(self) -> Self:
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._timers.add_job(self._queue_due, "interval", seconds=_TIMER_SECONDS, next_run_time=now())
        self._timers.add_job(purge, "interval", (self._config, self._store), hours=1, next_run_time=now())
        self._timers.start()
        self._thread.start()
        self._helper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.wake()
        self._timers.shutdown()
        self._thread.join()
        self._helper.close()
        self._reader.close()

    def wake(self) -> None:
        """Look at the queue now."""
        self._woken.set()

    def is_alive(self) -> bool:
        return self._thread.is_alive() and bool(self._timers.running)

    def call(
        self,
        function: Callable[Concatenate[Config, Arguments], Answer],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Answer:
        """`function(config, ...)` in the warm process, one call after another. Its errors are raised here."""
        return self._helper.call(partial(function, self._config, *args, **kwargs))

    def call_aside(
        self,
        function: Callable[Concatenate[Config, Arguments], Answer],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Answer:
        """Like `call`, but in a second process, so that a long read keeps no quick answer waiting."""
        return self._reader.call(partial(function, self._config, *args, **kwargs))

    def every(self, seconds: float, job: Callable[[], None]) -> None:
        self._timers.add_job(job, "interval", seconds=seconds)

    def next_runs(self) -> dict[RunKind, datetime]:
        return next_runs(self._config, now(), known_hours(self._store.hours.all(), now()))

    def _queue_due(self) -> None:
        try:
            if queue_due(self._config, self._store, now()):
                self.wake()
        except FractioError as error:
            log.warning("The timed jobs are held up: %s", error)

    def _serve_queue(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                if self._take_turn():
                    continue
            except FractioError as error:
                log.warning("The queue is held up: %s", error)
            except Exception:
                log.exception("The queue met an internal error")
            self._woken.wait(_POLL_SECONDS)

    def _take_turn(self) -> bool:
        """Do the oldest queued run. False if there is none, or if another worker is at the queue."""
        store = self._store
        reap(self._config, store)
        if not store.runs.count(status="queued"):
            return False
        with store.database.lock("queue") as turn:
            queued = store.runs.having(status="queued") if turn else []
            if queued:
                self._supervise(queued[0].id)
            return bool(queued) and store.runs.get(queued[0].id).status != "queued"

    def _supervise(self, run_id: str) -> None:
        config, store = self._config, self._store
        child = SPAWN.Process(target=children.do_queued, args=(config, run_id, log.getEffectiveLevel()))
        child.start()
        try:
            timed_out = self._watch(child, run_id)
        finally:
            child.kill()
            child.join()
        with sign_of_life(store, run_id, wait=1) as free:
            if not free or store.runs.get(run_id).status == "finished":
                return
            if timed_out:
                error = f"The run took more than jobs.timeout_minutes ({config.jobs.timeout_minutes})."
                give_up(config, store, run_id, "failed", error)
            elif self._stopping.is_set():
                store.runs.requeue(run_id)
            elif child.exitcode and store.runs.claim(run_id):
                give_up(config, store, run_id, "failed", "The run's process could not start: see the log.")

    def _watch(self, child: BaseProcess, run_id: str) -> bool:
        """Wait until the child ends or must be stopped. True if its time is up."""
        deadline = time.monotonic() + self._config.jobs.timeout_minutes * 60
        while True:
            child.join(_WATCH_SECONDS)
            record = self._store.runs.get(run_id)
            if not child.is_alive() or record.cancel_requested:
                return False
            if self._stopping.is_set():
                child.join(_LAST_WRITE_SECONDS if record.writing else 0)
                return False
            if record.status == "running" and time.monotonic() > deadline:
                return True
