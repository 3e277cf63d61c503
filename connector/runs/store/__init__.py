"""The run store: everything that Fractio remembers, in SQLite or PostgreSQL."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Self

from sqlalchemy import select

from connector.errors import BusyError
from connector.runs.settings import StoreSettings
from connector.runs.store import tables
from connector.runs.store.access import Sessions, Tokens, Users, shared_secret
from connector.runs.store.audit import Audit, local_actor
from connector.runs.store.breakdowns import Breakdowns
from connector.runs.store.database import Database
from connector.runs.store.decisions import Decisions
from connector.runs.store.documents import Documents
from connector.runs.store.entries import Entries
from connector.runs.store.figures import Figures
from connector.runs.store.hours import ChangedHours
from connector.runs.store.journal import Journal
from connector.runs.store.locks import Lock
from connector.runs.store.offers import Offers
from connector.runs.store.runs import RunRecord, Runs
from connector.runs.store.tasks import Tasks
from connector.runs.store.watchlist import Watchlist

__all__ = ["RunRecord", "RunStore", "local_actor", "using_store"]


class RunStore:
    """Opening a store creates or upgrades its tables. Threads may share it."""

    def __init__(self, settings: StoreSettings) -> None:
        self.database = database = Database(settings)
        self.runs = Runs(database)
        self.documents = Documents(database)
        self.journal = Journal(database)
        self.breakdowns = Breakdowns(database)
        self.hours = ChangedHours(database)
        self.decisions = Decisions(database)
        self.entries = Entries(database)
        self.tasks = Tasks(database)
        self.figures = Figures(database)
        self.watchlist = Watchlist(database)
        self.offers = Offers(database)
        self.tokens = Tokens(database)
        self.users = Users(database)
        self.sessions = Sessions(database)
        self.audit = Audit(database)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.engine.dispose()

    def ping(self) -> None:
        """Raise a ServerError unless the store answers."""
        self.database.rows(select(tables.runs.c.number).limit(1))

    def secret(self, name: str) -> str:
        return shared_secret(self.database, name)

    @contextmanager
    def writer(self, wait: float = 0) -> Iterator[Lock]:
        """Be the only one who writes to the clinic, or raise a BusyError after `wait` seconds."""
        with self.database.lock("writer", wait=wait) as lock:
            if lock is None:
                raise BusyError("another run is writing to this clinic: try again when it has finished")
            yield lock


def using_store(settings: StoreSettings, store: RunStore | None) -> AbstractContextManager[RunStore]:
    """The caller's store, or else one that is opened for the moment."""
    return nullcontext(store) if store else RunStore(settings)
