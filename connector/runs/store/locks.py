"""Locks across processes. The system or the database frees each one when its holder dies."""

import time
from abc import ABC, abstractmethod
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.exc import SQLAlchemyError

_POLL_SECONDS = 0.05


class Lock(ABC):
    def acquire(self, wait: float) -> bool:
        deadline = time.monotonic() + wait
        while not self._try():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    @abstractmethod
    def _try(self) -> bool: ...

    @abstractmethod
    def is_held(self) -> bool: ...

    @abstractmethod
    def release(self) -> None: ...


class FileLock(Lock):
    """The system's lock on an empty file beside the store. It also holds between threads."""

    def __init__(self, store: Path, name: str, once: bool) -> None:
        import filelock  # here, as commands that take no lock start sooner without it

        store = store.resolve()
        self._path = store.with_name(f"{store.name}-locks") / name
        self._once = once
        # A soft lock is only a file's presence, and so would outlive its holder.
        self._lock = filelock.FileLock(self._path, thread_local=False, fallback_to_soft=False)

    def _try(self) -> bool:
        with suppress(TimeoutError):
            self._lock.acquire(blocking=False)
        return self.is_held()

    def is_held(self) -> bool:
        return self._lock.is_locked

    def release(self) -> None:
        if self.is_held():
            self._lock.release()
            if self._once:
                with suppress(OSError):
                    self._path.unlink()


class PostgresLock(Lock):
    """An advisory lock on a connection of its own."""

    def __init__(self, engine: Engine, name: str) -> None:
        self._engine = engine
        self._key = int.from_bytes(sha256(f"fractio {name}".encode()).digest()[:8], signed=True)
        self._connection: Connection | None = None

    def _try(self) -> bool:
        self._connection = self._connection or self._engine.connect().execution_options(
            isolation_level="AUTOCOMMIT"
        )
        return bool(self._connection.scalar(select(func.pg_try_advisory_lock(self._key))))

    def is_held(self) -> bool:
        """A restart of the database ends the connection, and the lock with it."""
        try:
            return self._connection is not None and not self._connection.invalidated and self._try()
        except SQLAlchemyError:
            return False

    def release(self) -> None:
        if self._connection:
            with suppress(SQLAlchemyError):
                self._connection.execute(select(func.pg_advisory_unlock_all()))
            self._connection.close()
            self._connection = None
