"""`fractio token` and `fractio user`"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, open_config
from connector.cli.output import local_time, print_json, print_table, say, warn
from connector.cli.running import open_store
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.runs.store import RunStore

Role = Literal["viewer", "clerk", "doctor", "integrator", "admin"]
_ROLES = (
    "A viewer reads, and a clerk also books and works through the tasks. Besides that a doctor accepts "
    "options, an integrator starts runs, and an admin does all, approves plans and audits."
)
RoleOption = Annotated[Role, typer.Option(help=_ROLES)]
Name = Annotated[str, typer.Argument(help="The name, as the audit trail shows it.")]
Days = Annotated[int | None, typer.Option(min=1, max=3650, help="Let it expire after this many days.")]

tokens = typer.Typer(help="Manage the tokens for the HTTP API.", no_args_is_help=True)
users = typer.Typer(help="Manage the logins to the pages.", no_args_is_help=True)


@contextmanager
def _changing(config: Path, action: str, name: str, detail: str = "") -> Iterator[tuple["RunStore", str]]:
    """The store and the name as it is stored. A change that succeeds goes into the audit trail."""
    from connector.runs.store import local_actor
    from connector.web.security.credentials import checked_name

    stored_name = checked_name(name)
    with open_store(open_config(config)) as store:
        yield store, stored_name
        store.audit.record(local_actor(), action, stored_name, detail)


def _list(config: Path, kind: Literal["tokens", "users"], fields: Sequence[str], as_json: bool) -> None:

    loaded = open_config(config)
    with open_store(loaded) as store:
        rows = [{name: getattr(entry, name) for name in fields} for entry in getattr(store, kind).all()]

    def cell(value: object) -> object:
        return local_time(loaded.clinic.calendar, value) if isinstance(value, datetime) else value or "never"

    if as_json:
        print_json(rows)
    elif rows:
        print_table(
            [name.upper().replace("_", " ") for name in fields], ([*map(cell, r.values())] for r in rows)
        )
    else:
        say(f"There are no {kind}.")


@tokens.command("create")
def create_token(
    name: Name,
    role: RoleOption = "viewer",
    days: Days = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """Make a token and print it. Only its hash is stored."""
    from connector.web.security.credentials import digest, new_token

    token, expires = new_token(), datetime.now(UTC) + timedelta(days) if days else None
    with _changing(config, "create-token", name, role) as (store, name):
        store.tokens.add(name, role, digest(token), expires)
    if as_json:
        print_json({"name": name, "role": role, "expires": expires, "token": token})
    else:
        warn(f"The {role} token {name} follows. Keep it safe: it cannot be shown again.")
        say(token)


@tokens.command("list")
def list_tokens(config: options.ConfigFile = DEFAULT_CONFIG, as_json: options.Json = False) -> None:
    """List the tokens."""
    _list(config, "tokens", ("name", "role", "created", "expires", "last_used"), as_json)


@tokens.command("revoke")
def revoke_token(name: Name, config: options.ConfigFile = DEFAULT_CONFIG) -> None:
    """Revoke a token, with effect from the next request."""
    with _changing(config, "revoke-token", name) as (store, name):
        if not store.tokens.revoke(name):
            raise InputError(f"there is no token named {name!r}: `fractio token list` lists them")
    say(f"Revoked the token {name}.")


def _new_password_hash() -> str:
    """Never from an argument, which the shell's history and other users would see."""
    from connector.web.security.credentials import hash_password

    if sys.stdin.isatty():
        return hash_password(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return hash_password(sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n"))


@users.command("add")
def add_user(name: Name, role: RoleOption = "viewer", config: options.ConfigFile = DEFAULT_CONFIG) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    with _changing(config, "add-user", name, role) as (store, name):
        store.users.add(name, role, _new_password_hash())
    say(f"Added the user {name}, with the role {role}.")


@users.command("list")
def list_users(config: options.ConfigFile = DEFAULT_CONFIG, as_json: options.Json = False) -> None:
    """List the users."""
    _list(config, "users", ("name", "role", "created"), as_json)


def _unknown_user(name: str) -> InputError:
    return InputError(f"there is no user named {name!r}: `fractio user list` lists them")


@users.command("password")
def set_password(name: Name, config: options.ConfigFile = DEFAULT_CONFIG) -> None:
    """Set a new password, and sign the user out."""
    with _changing(config, "set-password", name) as (store, name):
        if not store.users.find(name) or not store.users.change(name, password_hash=_new_password_hash()):
            raise _unknown_user(name)
    say(f"The user {name} has a new password.")


@users.command("role")
def set_role(
    name: Name,
    role: Annotated[Role, typer.Argument(help=_ROLES)],
    config: options.ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Set a new role, and sign the user out."""
    with _changing(config, "set-role", name, role) as (store, name):
        if not store.users.change(name, role=role):
            raise _unknown_user(name)
    say(f"The user {name} has the role {role}.")


@users.command("remove")
def remove_user(name: Name, config: options.ConfigFile = DEFAULT_CONFIG) -> None:
    """Remove a user, with effect from the next request."""
    with _changing(config, "remove-user", name) as (store, name):
        if not store.users.remove(name):
            raise _unknown_user(name)
    say(f"Removed the user {name}.")
