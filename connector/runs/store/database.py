"""The connection to SQLite or PostgreSQL, and bringing its tables up to date."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import URL, Connection, Engine, Executable, Table, create_engine, event, inspect, make_url
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from connector.errors import InputError, ServerError
from connector.runs.settings import StoreSettings
from connector.runs.store.locks import FileLock, Lock, PostgresLock

if TYPE_CHECKING:
    from alembic.config import Config as AlembicConfig

# The newest migration. Knowing it here spares every command the import of Alembic.
REVISION = "0005"
_PATIENCE_SECONDS = 30


class StoreError(ServerError):
    """The run store could not be read or written."""


def now() -> datetime:
    return datetime.now(UTC)


def _tune_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA synchronous = FULL")  # a journalled write must outlive a power cut
    connection.execute("PRAGMA secure_delete = ON")  # purged patient data is overwritten


def _sqlite_engine(path: Path) -> Engine:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
    url, arguments = URL.create("sqlite", database=str(path)), {"timeout": _PATIENCE_SECONDS}
    engine = create_engine(url, connect_args=arguments, hide_parameters=True, pool_size=8, max_overflow=-1)
    event.listen(engine, "connect", _tune_sqlite)
    return engine


def _postgres_engine(address: str, settings: StoreSettings) -> Engine:
    try:
        url = make_url(address).set(drivername="postgresql+psycopg")
        if settings.password:
            url = url.set(password=settings.password.reveal())
        arguments = {"connect_timeout": 10}
        return create_engine(
            url, connect_args=arguments, hide_parameters=True, pool_pre_ping=True, max_overflow=25
        )
    except (ArgumentError, ValueError):
        raise InputError("store.url is no database address: write postgresql://USER@HOST/DATABASE") from None
    except ImportError:
        raise InputError("store.url needs the PostgreSQL driver: install fractio[postgres]") from None


def alembic_config(connection: Connection) -> "AlembicConfig":
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    return config


class Database:
    def __init__(self, settings: StoreSettings) -> None:
        self.file = None if settings.url else settings.path
        self.name = settings.url or str(settings.path)
        with self._explained():
            self.engine = (
                _postgres_engine(settings.url, settings) if settings.url else _sqlite_engine(settings.path)
            )
        if self._revision() != REVISION:
            self._migrate()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, sqlite3.Error, OSError) as error:
            cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
            raise StoreError(f"the run store {self.name} cannot be used: {cause}") from error

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self._explained(), self.engine.begin() as connection:
            yield connection

    def rows(self, query: Executable, **values: object) -> list[dict[str, Any]]:
        with self.transaction() as connection:
            return [dict(row) for row in connection.execute(query, values).mappings()]

    def row(self, query: Executable, **values: object) -> dict[str, Any] | None:
        return next(iter(self.rows(query, **values)), None)

    def change(self, statement: Executable) -> int:
        """Run a statement in a transaction of its own, and count the rows that it changed."""
        with self.transaction() as connection:
            return connection.execute(statement).rowcount

    def insert_new(self, connection: Connection, table: Table, **values: object) -> bool:
        """Insert a row unless one with the same unique values stands."""
        dialect = sqlite if self.file else import_module("sqlalchemy.dialects.postgresql")
        statement = (
            dialect.insert(table).values(**values).on_conflict_do_nothing().returning(*table.primary_key)
        )
        return connection.execute(statement).first() is not None

    @contextmanager
    def lock(self, name: str, *, wait: float = 0, once: bool = False) -> Iterator[Lock | None]:
        """A lock across processes that ends with its holder, or None if another holds it.

        `once` is for a name that is not used again, so that nothing of it is left behind.
        """
        lock = FileLock(self.file, name, once) if self.file else PostgresLock(self.engine, name)
        try:
            with self._explained():
                taken = lock.acquire(wait)
            yield lock if taken else None
        finally:
            lock.release()

    def scrub(self) -> None:
        """Leave no copy of deleted rows in SQLite's write-ahead log."""
        if self.file:
            with self.transaction() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def _revision(self) -> str | None:
        with self.transaction() as connection:
            if not inspect(connection).has_table("alembic_version"):
                return None
            return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()

    def _migrate(self) -> None:
        from alembic import command
        from alembic.util import CommandError

        with self.lock("migration", wait=_PATIENCE_SECONDS) as lock, self.transaction() as connection:
            if lock is None:
                raise StoreError(f"another process is still upgrading the run store {self.name}: try again")
            if self.file:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")  # readers never wait for a writer
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # the driver starts none for CREATE TABLE
            try:
                command.upgrade(alembic_config(connection), "head")
            except CommandError:
                raise StoreError(
                    f"the run store {self.name} was made by a newer Fractio or by another program: "
                    "upgrade Fractio, or restore a backup"
                ) from None


class Section:
    """One part of the run store, with the queries on its own tables."""

    def __init__(self, database: Database) -> None:
        self._db = database
