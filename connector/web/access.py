"""Who is calling, what they may do, and the record of what they viewed."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple, NoReturn, cast, get_args

from flask import g, request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, Unauthorized

from connector.report.model import RunKind
from connector.runs.store import RunRecord
from connector.runs.store.access import Role
from connector.web.security import limits
from connector.web.security.credentials import TOKEN_PREFIX, digest
from connector.web.security.oidc import BadTokenError, Provider
from connector.web.service import service

ROLES: tuple[Role, ...] = get_args(Role)
_INCLUDES: dict[Role, tuple[Role, ...]] = {
    "viewer": ("viewer",),
    "clerk": ("viewer", "clerk"),
    "doctor": ("viewer", "clerk", "doctor"),
    "integrator": ("viewer", "clerk", "integrator"),
    "admin": ROLES,
}
_MAY_UNDO: dict[RunKind, Role] = {"nightly": "admin", "accept": "doctor"}


class Caller(NamedTuple):
    actor: str
    """As in the audit trail: token:NAME, user:NAME or oidc:NAME."""
    role: Role
    also: tuple[Role, ...] = ()
    """An identity provider may give several."""

    def may(self, role: Role) -> bool:
        return any(role in _INCLUDES[own] for own in (self.role, *self.also))

    def may_undo(self, run: RunRecord) -> bool:
        return self.may(role_to_undo(run))


def role_to_undo(run: RunRecord) -> Role:
    return _MAY_UNDO.get(run.kind, "clerk")


def caller() -> Caller:
    return cast(Caller, g.caller)


def admit(who: Caller, role: Role, *, is_action: bool) -> None:
    """Let the request go on as this caller's, if their rate and role allow it."""
    g.caller = who
    tally, settings = service().this_minute, service().settings
    tally.limit(("requests", who.actor), settings.requests_per_minute, "requests a minute")
    if is_action:
        tally.limit(("actions", who.actor), settings.actions_per_minute, "actions a minute")
    require(role)


def require(role: Role) -> None:
    if not (who := caller()).may(role):
        _record_once("denied", "", request.endpoint or "")
        raise Forbidden(f"this needs the role {role}, and you have the role {who.role}")


def limit_anonymous() -> None:
    what = "requests a minute without valid credentials"
    service().this_minute.limit(("anonymous", request.remote_addr), limits.ANONYMOUS_PER_MINUTE, what)


def bearer() -> Caller:
    """The caller that the Authorization header names."""
    scheme, _, token = request.headers.get("Authorization", "").strip().partition(" ")
    if scheme.lower() != "bearer" or not (token := token.strip()):
        _turn_away("send the header Authorization: Bearer TOKEN. `fractio token create` makes a token")
    provider = service().provider
    if provider and not token.startswith(TOKEN_PREFIX):
        return _from_provider(provider, token)
    tokens = service().store.tokens
    if (found := tokens.find(digest(token))) is None:
        _turn_away("the token is unknown, expired or revoked", error="invalid_token")
    if found.last_used is None or datetime.now(UTC) - found.last_used > timedelta(minutes=1):
        tokens.touch(found.name)
    return Caller(f"token:{found.name}", found.role)


def _from_provider(provider: Provider, token: str) -> Caller:
    try:
        name, roles = provider.identify(token)
    except BadTokenError as error:
        _turn_away(f"the token is refused: {error}", error="invalid_token")
    if not roles:
        limit_anonymous()
        raise Forbidden("the token gives no role here: see service.oidc.roles in the config")
    return Caller(f"oidc:{name}", max(roles, key=ROLES.index), tuple(roles))


def _turn_away(reason: str, **challenge: str) -> NoReturn:
    limit_anonymous()
    raise Unauthorized(reason, www_authenticate=WWWAuthenticate("bearer", {"realm": "Fractio", **challenge}))


def record(action: str, target: str = "", detail: str = "") -> None:
    service().store.audit.record(caller().actor, action, target, detail)


def record_view(target: str, what: str) -> None:
    """Call it before patient data is sent: what cannot be recorded is not shown."""
    _record_once("view", target, what)


def _record_once(action: str, target: str, detail: str) -> None:
    """The same again within the minute adds no entry, so that polling does not flood the trail."""
    key, tally = ("recorded", caller().actor, action, target, detail), service().this_minute
    if tally.add(key) == 1:
        try:
            record(action, target, detail)
        except BaseException:
            tally.forget(key)
            raise
