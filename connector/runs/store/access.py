"""Who may use the service. Only digests of tokens, passwords and sessions are stored."""

import secrets
from datetime import datetime
from typing import Literal

from sqlalchemy import bindparam, delete, insert, select, update

from connector.errors import InputError
from connector.runs.store import tables
from connector.runs.store.database import Database, Section, now
from connector.runs.store.tables import sessions, tokens, users
from engine.model import Frozen

Role = Literal["viewer", "clerk", "doctor", "integrator", "admin"]

# Every request asks this, and building a statement takes longer than running it.
_CURRENT_TOKEN = select(tokens).where(
    tokens.c.digest == bindparam("digest"), tokens.c.expires.is_(None) | (tokens.c.expires > bindparam("now"))
)


class Token(Frozen):
    name: str
    role: Role
    digest: str
    created: datetime
    expires: datetime | None = None
    last_used: datetime | None = None


class User(Frozen):
    name: str
    role: Role
    password_hash: str
    created: datetime


class Tokens(Section):
    def add(self, name: str, role: Role, digest: str, expires: datetime | None = None) -> Token:
        token = Token(name=name, role=role, digest=digest, created=now(), expires=expires)
        with self._db.transaction() as connection:
            if not self._db.insert_new(connection, tokens, **token.model_dump()):
                raise InputError(f"there is a token named {name!r}: revoke it, or choose another name")
        return token

    def find(self, digest: str) -> Token | None:
        """The token with this digest, unless it has expired."""
        row = self._db.row(_CURRENT_TOKEN, digest=digest, now=now())
        return Token(**row) if row else None

    def touch(self, name: str) -> None:
        self._db.change(update(tokens).where(tokens.c.name == name).values(last_used=now()))

    def all(self) -> list[Token]:
        return [Token(**row) for row in self._db.rows(select(tokens).order_by(tokens.c.name))]

    def revoke(self, name: str) -> bool:
        return self._db.change(delete(tokens).where(tokens.c.name == name)) > 0


class Users(Section):
    def add(self, name: str, role: Role, password_hash: str) -> User:
        user = User(name=name, role=role, password_hash=password_hash, created=now())
        with self._db.transaction() as connection:
            if not self._db.insert_new(connection, users, **user.model_dump()):
                raise InputError(f"there is a user named {name!r}: choose another name")
        return user

    def find(self, name: str) -> User | None:
        row = self._db.row(select(users).where(users.c.name == name))
        return User(**row) if row else None

    def all(self) -> list[User]:
        return [User(**row) for row in self._db.rows(select(users).order_by(users.c.name))]

    def change(self, name: str, *, role: Role | None = None, password_hash: str | None = None) -> bool:
        """Set the role, the password or both, and end the user's sessions."""
        values = {"role": role or users.c.role, "password_hash": password_hash or users.c.password_hash}
        with self._db.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.user == name))
            return connection.execute(update(users).where(users.c.name == name).values(values)).rowcount > 0

    def remove(self, name: str) -> bool:
        with self._db.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.user == name))
            return connection.execute(delete(users).where(users.c.name == name)).rowcount > 0


class Sessions(Section):
    def start(self, digest: str, user: str, expires: datetime) -> None:
        with self._db.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.expires <= now()))
            connection.execute(insert(sessions).values(digest=digest, user=user, expires=expires))

    def user(self, digest: str) -> User | None:
        """Who is signed in with this session, unless it has expired."""
        query = select(users).join(sessions, sessions.c.user == users.c.name)
        row = self._db.row(query.where(sessions.c.digest == digest, sessions.c.expires > now()))
        return User(**row) if row else None

    def end(self, digest: str) -> None:
        self._db.change(delete(sessions).where(sessions.c.digest == digest))


def shared_secret(database: Database, name: str) -> str:
    """A random value, made on first use, that is the same for every process of the service."""
    with database.transaction() as connection:
        database.insert_new(connection, tables.secrets, name=name, value=secrets.token_urlsafe(48))
        query = select(tables.secrets.c.value).where(tables.secrets.c.name == name)
        return str(connection.scalar(query))
