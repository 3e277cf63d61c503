"""How much a caller may ask of the service."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil

from limits.storage import MemoryStorage
from pydantic import JsonValue
from pydantic_core import from_json
from werkzeug.exceptions import TooManyRequests

from connector.errors import InputError
from connector.web.security.credentials import digest

MB = 2**20
MAX_BODY_MB = 1
MAX_HEADER_KB = 32
MAX_DEPTH = 64
MAX_QUEUED_RUNS = 100
ANONYMOUS_PER_MINUTE = 600
LOGINS_PER_NAME = 10
LOGINS_PER_ADDRESS = 100
LOGIN_MINUTES = 5


class MalformedError(InputError):
    """The body is not JSON, or is nested too deeply."""


def parse_json(body: bytes) -> JsonValue:
    too_deep = MalformedError(f"the body is nested more than {MAX_DEPTH} levels deep")
    try:
        value: JsonValue = from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        if "recursion" in str(error):
            raise too_deep from None
        raise MalformedError(f"the body is not JSON in UTF-8: {error}") from None
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        children = (child for node in level for child in (node.values() if isinstance(node, dict) else node))
        level = [child for child in children if isinstance(child, dict | list)]
    if level:
        raise too_deep
    return value


class Tally:
    """Counts by key. Each count is forgotten `seconds` after it began."""

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._counts = MemoryStorage()
        self._lock = threading.Lock()  # without it, two requests at once may be told the same count

    def add(self, key: object) -> int:
        """The count with this one."""
        with self._lock:
            return self._counts.incr(digest(repr(key)), self._seconds)

    def forget(self, key: object) -> None:
        self._counts.clear(digest(repr(key)))

    def limit(self, key: object, most: int, what: str) -> None:
        """Count one, and refuse it if it is one too many."""
        if self.add(key) > most:
            wait = max(1, ceil(self._counts.get_expiry(digest(repr(key))) - time.time()))
            raise TooManyRequests(f"more than {most} {what}: try again in {wait} s", retry_after=wait)


class Places:
    """Lets only so many requests do something slow at once, so that threads stay free for the others."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._free = threading.BoundedSemaphore(count)

    @contextmanager
    def taken(self) -> Iterator[None]:
        if not self._free.acquire(blocking=False):
            reason = f"{self._count} requests are already waiting for the planner: try again in a moment"
            raise TooManyRequests(reason, retry_after=2)
        try:
            yield
        finally:
            self._free.release()
