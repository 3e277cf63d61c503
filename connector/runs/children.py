"""What runs in the worker's child processes."""

import logging
import os
import signal
import threading
from contextlib import suppress
from datetime import UTC, datetime
from multiprocessing.connection import Connection, wait

from connector.config import Config
from connector.runs.pipeline import run_queued
from connector.runs.store import RunStore
from engine.model import Course, Effort, Snapshot

# A queued run waits this long for the clinic, and is then started again.
_WAIT_SECONDS = 60


def _settle_in(log_level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the service decides when a child stops
    logging.basicConfig(level=log_level, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for chatty in ("httpx", "alembic"):
        logging.getLogger(chatty).setLevel(logging.WARNING)


def do_queued(config: Config, run_id: str, log_level: int) -> None:
    _settle_in(log_level)
    if hasattr(os, "nice"):
        os.nice(10)  # requests come first
    with RunStore(config.store) as store:
        run_queued(config, store, run_id, wait=_WAIT_SECONDS)


def start_helper(log_level: int, lifeline: Connection) -> None:
    """The process ends when the other end of `lifeline` closes, as it does if the service is killed."""

    def end_with_service() -> None:
        wait([lifeline])
        os._exit(0)

    _settle_in(log_level)
    threading.Thread(target=end_with_service, daemon=True).start()


def warm_up(config: Config) -> None:
    """Load the compiled planners, by planning a made-up order that goes nowhere."""
    from engine.booking.suggest import NoOffer, suggest

    clinic = config.clinic
    empty = Snapshot(clinic=clinic, now=datetime.now(UTC))
    for protocol in [protocol for protocol in clinic.protocols if clinic.linacs and not protocol.ion][:1]:
        lengths = {"fractions": 2, "first_minutes": 10, "later_minutes": 10}
        names = {"id": "warm-up", "patient": "warm-up", "protocol": protocol.id, "priority": "C"}
        course = Course.model_validate({**names, **lengths, "ordered_on": empty.today})
        with suppress(NoOffer):
            suggest(empty.replace(courses=(course,)), course.id, effort=Effort(work=0.01))
    if clinic.ion:
        from engine.beamday.plan import warm_up as warm_up_beam_day

        warm_up_beam_day()
