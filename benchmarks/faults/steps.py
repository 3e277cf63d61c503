"""Numbering the steps of a run, so that something can go wrong at any one of them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from sqlalchemy import event

from connector.config import Config
from connector.fhir.transport.connect import connect
from connector.fhir.transport.server import Server
from connector.runs.store import RunStore

# Store: a change to the run store, before its commit. Send: a write request. Reply: its answer.
Step = Literal["store", "read", "send", "reply"]
Hook = Callable[[Step], None]


@contextmanager
def hooked(config: Config, hook: Hook) -> Iterator[tuple[RunStore, Server]]:
    """The real store and server, calling `hook` at each step. The server is left open, as by a crash."""
    server = connect(config.fhir)
    search, read, write = server.search, server.read, server.write

    def hooked_search(query: Any) -> Any:
        hook("read")
        return search(query)

    def hooked_read(references: Collection[str], *, batched: bool = False) -> Any:
        hook("read")
        return read(references, batched=batched)

    def hooked_write(writes: Sequence[Any]) -> Any:
        hook("send")
        replies = write(writes)
        hook("reply")
        return replies

    def after_statement(_connection: object, cursor: Any, statement: str, *_: object) -> None:
        try:
            if statement.startswith(("INSERT", "UPDATE", "DELETE")):
                hook("store")
        except BaseException:
            cursor.close()  # a statement that fails by itself keeps no lock either
            raise

    vars(server).update(search=hooked_search, read=hooked_read, write=hooked_write)
    with RunStore(config.store) as store:
        event.listen(store.database.engine, "after_cursor_execute", after_statement)
        yield store, server
    if not server.is_local:
        server.close()
