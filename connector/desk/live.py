"""Keeping what the pages show at most a minute old, without a read for each click."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from connector.desk.seen import Packed, Seen, unpacked
from connector.errors import FractioError
from connector.runs.store import RunStore
from connector.runs.store.database import now

log = logging.getLogger(__name__)

OLDEST = timedelta(seconds=60)
_READ_EVERY = timedelta(seconds=30)
_RETRY_AFTER = timedelta(seconds=10)
_IN_USE_FOR = timedelta(minutes=15)
_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)


class Sight(NamedTuple):
    packed: Packed
    seen: Seen
    trouble: str = ""
    """Why it is older than it should be."""


class _Read(NamedTuple):
    began: datetime
    end: Future[None]


class LiveView:
    """One read at a time, in the background for as long as somebody looks."""

    def __init__(self, store: RunStore, read: Callable[[], Packed]) -> None:
        self._store, self._read = store, read
        self._lock = threading.Lock()
        self._sight: Sight | None = None
        self._last: _Read | None = None
        self._used = self._outdated = _LONG_AGO

    def get(self) -> Sight:
        """Waits for a read if it must. If that fails, the last sight says so. Without one, this raises."""
        sight = self.within(None)
        assert sight
        return sight

    def within(self, seconds: float | None) -> Sight | None:
        """None if the read takes longer."""
        self._used, changed = now(), self._changed()
        if self._is_good(changed, OLDEST):
            return self._sight
        if self._sight and self._sight.trouble:
            return self._sight  # the background goes on trying
        while True:
            read = self._reading()
            if not wait([read.end], seconds).done:
                return None
            if self._sight is None:
                read.end.result()
            if read.began >= changed or self._is_good(changed, OLDEST):
                return self._sight

    def tend(self) -> None:
        """Call it every few seconds."""
        last = self._last
        is_resting = last and last.end.done() and last.end.exception() and now() - last.began < _RETRY_AFTER
        if now() - self._used < _IN_USE_FOR and not is_resting:
            try:
                if not self._is_good(self._changed(), _READ_EVERY):
                    self._reading()
            except FractioError as error:
                log.warning("The pages cannot be kept fresh: %s", error)

    def adopt(self, packed: Packed) -> None:
        sight = Sight(packed, unpacked(packed.content))
        with self._lock:
            if self._sight is None or self._sight.packed.covers <= packed.covers:
                self._sight = sight

    def outdate(self) -> None:
        """Something has changed that no run tells of."""
        self._outdated = now()

    def _changed(self) -> datetime:
        return max(self._store.runs.last_change() or _LONG_AGO, self._outdated)

    def _is_good(self, changed: datetime, age: timedelta) -> bool:
        packed = self._sight.packed if self._sight else None
        return packed is not None and changed <= packed.covers and now() - packed.as_of < age

    def _reading(self) -> _Read:
        with self._lock:
            if self._last is None or self._last.end.done():
                self._last = _Read(now(), Future())
                threading.Thread(target=self._refresh, args=(self._last.end,), daemon=True).start()
            return self._last

    def _refresh(self, end: Future[None]) -> None:
        try:
            self.adopt(self._read())
        except Exception as error:
            # An internal error's own text may quote patient data.
            cause = (
                str(error) if isinstance(error, FractioError) else f"internal error, {type(error).__name__}"
            )
            log.warning("The server could not be read for the pages: %s", cause)
            with self._lock:
                self._sight = self._sight and self._sight._replace(trouble=cause)
            end.set_exception(error)
        else:
            end.set_result(None)
