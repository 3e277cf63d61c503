"""The run store's tables. A change here needs a migration; a test holds the two equal."""

from datetime import UTC, datetime
from functools import partial

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)


class Moment(TypeDecorator[datetime]):
    """Stored as UTC without a zone, so that neither the host's zone nor the database's matters."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class Words(TypeDecorator[str]):
    """Text without the characters that a database refuses."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\x00", "\ufffd").encode(errors="replace").decode()


NotNull = partial(Column, nullable=False)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
    }
)

# Small rows without patient data, kept for good. The queue is the rows whose status is "queued".
runs = Table(
    "runs",
    metadata,
    Column("number", Integer, primary_key=True),
    NotNull("id", Words, unique=True),
    NotNull("kind", Words),
    NotNull("dry_run", Boolean),
    NotNull("actor", Words),
    Column("key", Words),
    NotNull("fingerprint", Words),
    NotNull("status", Words, index=True),
    Column("stage", Words),
    NotNull("cancel_requested", Boolean),
    NotNull("writing", Boolean),
    NotNull("retry", Boolean),
    NotNull("created", Moment),
    Column("started", Moment),
    Column("finished", Moment),
    Column("outcome", Words, index=True),
    Column("verdict", Words),
    Column("headline", Words),
    NotNull("changes", Integer),
    NotNull("written", Integer),
    NotNull("attention", Integer),
    Column("decided_by", Words),
    Column("undone_by", Words),
    NotNull("purged", Boolean),
    UniqueConstraint("key", "actor"),
)

# What belongs to a run and may hold patient data, gzipped: its request, its plan, its report's renderings.
documents = Table(
    "documents",
    metadata,
    Column("run", Words, primary_key=True),
    Column("name", Words, primary_key=True),
    NotNull("body", LargeBinary),
)

journal = Table(
    "journal",
    metadata,
    Column("number", Integer, primary_key=True),
    NotNull("run", Words, index=True),
    NotNull("state", Words),
    NotNull("closed", Boolean, index=True),
    NotNull("changed", Moment, index=True),
    NotNull("batch", LargeBinary),
)

breakdowns = Table(
    "breakdowns",
    metadata,
    Column("number", Integer, primary_key=True),
    NotNull("run", Words),
    NotNull("machine", Words),
    NotNull("start", Moment),
    NotNull("end", Moment),
    NotNull("reason", Words),
    Column("is_open", Boolean),
    Column("replaced_by", Words),
)

# What the last run that could write saw: when it read, and the appointments to look at again.
last_read = Table("last_read", metadata, Column("moment", Moment, primary_key=True))

watched = Table(
    "watched",
    metadata,
    Column("appointment", Words, primary_key=True),
    NotNull("start", Moment),
    NotNull("cause", Words),
)

offers = Table(
    "offers",
    metadata,
    Column("id", Words, primary_key=True),
    NotNull("course", Words),
    NotNull("order", JSON),
    NotNull("changes", JSON),
    NotNull("costs", JSON),
    NotNull("status", Words),
    NotNull("expires", Moment, index=True),
    Column("run", Words),
)

decisions = Table(
    "decisions",
    metadata,
    Column("id", Words, primary_key=True),
    NotNull("option", Words),
    Column("course", Words),
    NotNull("text", Words),
    NotNull("waivers", JSON),
    NotNull("actor", Words),
    NotNull("reason", Words),
    NotNull("accepted", Moment),
    Column("withdrawn", Moment),
    Column("lapsed", Moment),
)

special_hours = Table(
    "special_hours",
    metadata,
    Column("number", Integer, primary_key=True),
    NotNull("id", Words, unique=True),
    NotNull("entry", JSON),
    Column("ended_by", Words),
    Column("last_day", Date),
)

entries = Table(
    "entries",
    metadata,
    Column("number", Integer, primary_key=True),
    NotNull("id", Words, unique=True),
    NotNull("patient", Words),
    Column("course", Words),
    NotNull("entry", JSON),
    NotNull("actor", Words),
    NotNull("entered", Moment),
    Column("lapsed", Moment),
)

# A task has its key for as long as its cause stands. A number is never used again.
tasks = Table(
    "tasks",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("key", Words, unique=True),
    NotNull("cause", JSON),
    NotNull("version", Integer),
    NotNull("notes", JSON),
    NotNull("created", Moment),
    Column("taken_by", Words),
    Column("taken", Moment),
    Column("closed_by", Words),
    Column("closed", Moment),
    sqlite_autoincrement=True,
)

# Kept for good. The key ties a row to its order, and goes with the order's other data.
course_figures = Table(
    "course_figures",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("key", Words, unique=True),
    Column("lapsed", Moment),
    NotNull("month", Words),
    NotNull("priority", Words),
    NotNull("protocol", Words),
    Column("wait", Integer),
    Column("within_target", Boolean),
    Column("prolongation", Integer),
)

machine_days = Table(
    "machine_days",
    metadata,
    Column("machine", Words, primary_key=True),
    Column("day", Date, primary_key=True),
    NotNull("available", Integer),
    NotNull("booked", Integer),
)

tokens = Table(
    "tokens",
    metadata,
    Column("name", Words, primary_key=True),
    NotNull("role", Words),
    NotNull("digest", Words, unique=True),
    NotNull("created", Moment),
    Column("expires", Moment),
    Column("last_used", Moment),
)

users = Table(
    "users",
    metadata,
    Column("name", Words, primary_key=True),
    NotNull("role", Words),
    NotNull("password_hash", Words),
    NotNull("created", Moment),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Words, primary_key=True),
    NotNull("user", Words),
    NotNull("expires", Moment),
)

audit = Table(
    "audit",
    metadata,
    Column("number", Integer, primary_key=True),
    NotNull("at", Moment, index=True),
    NotNull("actor", Words),
    NotNull("action", Words),
    NotNull("target", Words),
    NotNull("detail", Words),
)

secrets = Table(
    "secrets",
    metadata,
    Column("name", Words, primary_key=True),
    NotNull("value", Words),
)
