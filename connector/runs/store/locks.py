"""Locks across processes. The system or the database frees each one when its holder dies."""

import sqlite3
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
    """A write transaction on an empty SQLite file, which locks alike on every system and between threads."""

    def __init__(self, store: Path, name: str, once: bool) -> None:
        store = store.resolve()
        self._path = store.with_name(f"{store.name}-locks") / name
        self._once = once
        self._connection: sqlite3.Connection | None = None

    def _try(self) -> bool:
        self._path.parent.mkdir(exist_ok=True)
        connection = sqlite3.connect(self._path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN IMMEDIATE")
        except sqlite3.Error as error:
            connection.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return False
            raise
        self._connection = connection
        return True

    def is_held(self) -> bool:
        return self._connection is not None

    def release(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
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
