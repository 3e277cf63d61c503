"""A process that keeps the planners loaded, for answers that cannot wait."""

import logging
import multiprocessing
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from connector.config import Config
from connector.errors import ServerError
from connector.runs.jobs import children

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

SPAWN = multiprocessing.get_context("spawn")  # a fork would inherit the web server's threads and locks
_LAST_CALL_SECONDS = 30


class WarmProcess:
    """Calls take turns. A process that dies is replaced."""

    def __init__(self, config: Config, warm: bool) -> None:
        self._config, self._warm = config, warm
        self._turn = threading.Lock()
        self._lifeline, self._our_end = SPAWN.Pipe(duplex=False)
        self._pool: ProcessPoolExecutor | None = None

    def start(self) -> ProcessPoolExecutor:
        arguments = (log.getEffectiveLevel(), self._lifeline)
        self._pool = ProcessPoolExecutor(1, SPAWN, initializer=children.start_helper, initargs=arguments)
        if self._warm:
            self._pool.submit(children.warm_up, self._config)
        return self._pool

    def call(self, function: Callable[[], Answer]) -> Answer:
        with self._turn:
            if self._our_end.closed:
                raise ServerError("the service is stopping: try again when it is back")
            try:
                pending = (self._pool or self.start()).submit(function)
            except BrokenProcessPool:
                pending = self.start().submit(function)
            try:
                return pending.result()
            except BrokenProcessPool:
                raise ServerError("the planning process ended before it answered: try again") from None

    def close(self) -> None:
        """A call that is under way may finish. Warming up is cut short."""
        idle = self._turn.acquire(timeout=_LAST_CALL_SECONDS)
        self._our_end.close()
        if idle:
            self._turn.release()
        if self._pool:
            self._pool.shutdown()
        self._lifeline.close()
