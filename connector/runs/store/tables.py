"""The run store's tables. A change here needs a migration; a test holds the two equal."""

from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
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
    Column("id", Words, nullable=False, unique=True),
    Column("kind", Words, nullable=False),
    Column("dry_run", Boolean, nullable=False),
    Column("actor", Words, nullable=False),
    Column("key", Words),
    Column("fingerprint", Words, nullable=False),
    Column("status", Words, nullable=False, index=True),
    Column("stage", Words),
    Column("cancel_requested", Boolean, nullable=False),
    Column("writing", Boolean, nullable=False),
    Column("retry", Boolean, nullable=False),
    Column("created", Moment, nullable=False),
    Column("started", Moment),
    Column("finished", Moment),
    Column("outcome", Words, index=True),
    Column("verdict", Words),
    Column("headline", Words),
    Column("changes", Integer, nullable=False),
    Column("written", Integer, nullable=False),
    Column("attention", Integer, nullable=False),
    Column("decided_by", Words),
    Column("undone_by", Words),
    Column("purged", Boolean, nullable=False),
    UniqueConstraint("key", "actor"),
)

# What belongs to a run and may hold patient data, gzipped: its request, its plan, its report's renderings.
documents = Table(
    "documents",
    metadata,
    Column("run", Words, primary_key=True),
    Column("name", Words, primary_key=True),
    Column("body", LargeBinary, nullable=False),
)

journal = Table(
    "journal",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("run", Words, nullable=False, index=True),
    Column("state", Words, nullable=False),
    Column("closed", Boolean, nullable=False, index=True),
    Column("changed", Moment, nullable=False, index=True),
    Column("batch", LargeBinary, nullable=False),
)

breakdowns = Table(
    "breakdowns",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("run", Words, nullable=False),
    Column("machine", Words, nullable=False),
    Column("start", Moment, nullable=False),
    Column("end", Moment, nullable=False),
    Column("reason", Words, nullable=False),
)

# What the last run that could write saw: when it read, and the appointments to look at again.
last_read = Table("last_read", metadata, Column("moment", Moment, primary_key=True))

watched = Table(
    "watched",
    metadata,
    Column("appointment", Words, primary_key=True),
    Column("start", Moment, nullable=False),
    Column("cause", Words, nullable=False),
)

offers = Table(
    "offers",
    metadata,
    Column("id", Words, primary_key=True),
    Column("course", Words, nullable=False),
    Column("order", JSON, nullable=False),
    Column("changes", JSON, nullable=False),
    Column("costs", JSON, nullable=False),
    Column("status", Words, nullable=False),
    Column("expires", Moment, nullable=False, index=True),
    Column("run", Words),
)

tokens = Table(
    "tokens",
    metadata,
    Column("name", Words, primary_key=True),
    Column("role", Words, nullable=False),
    Column("digest", Words, nullable=False, unique=True),
    Column("created", Moment, nullable=False),
    Column("expires", Moment),
    Column("last_used", Moment),
)

users = Table(
    "users",
    metadata,
    Column("name", Words, primary_key=True),
    Column("role", Words, nullable=False),
    Column("password_hash", Words, nullable=False),
    Column("created", Moment, nullable=False),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Words, primary_key=True),
    Column("user", Words, nullable=False),
    Column("expires", Moment, nullable=False),
)

audit = Table(
    "audit",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("at", Moment, nullable=False, index=True),
    Column("actor", Words, nullable=False),
    Column("action", Words, nullable=False),
    Column("target", Words, nullable=False),
    Column("detail", Words, nullable=False),
)

secrets = Table(
    "secrets",
    metadata,
    Column("name", Words, primary_key=True),
    Column("value", Words, nullable=False),
)
