"""What runs in the worker's child processes."""

import logging
import os
import signal
import threading
from multiprocessing.connection import Connection, wait

from connector.config import Config
from connector.runs.pipeline import run_queued
from connector.runs.store import RunStore

# A queued run waits this long for the clinic, and is then started again.
_WAIT_SECONDS = 60


def start_logging(level: int) -> None:
    """Alike in the service and in each of its children."""
    logging.basicConfig(level=level, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for chatty in ("httpx", "alembic"):
        logging.getLogger(chatty).setLevel(logging.WARNING)


def _settle_in(log_level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the service decides when a child stops
    start_logging(log_level)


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
    """Load the compiled planners that this clinic's quick answers need."""
    if config.clinic.linacs:
        from engine.booking import suggest

        suggest.warm_up()
    if config.clinic.ion:
        from engine.beamday import capacity

        capacity.warm_up()
