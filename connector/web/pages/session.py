"""Who is signed in, and the proof that a form came from these pages."""

import hmac
from collections.abc import Callable
from functools import wraps
from typing import Any

from flask import redirect, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug import Response
from werkzeug.exceptions import Forbidden

from connector.runs.store.access import Role
from connector.web import access
from connector.web.security.credentials import digest
from connector.web.service import is_secure, service

View = Callable[..., ResponseReturnValue]


def _cookie_name() -> str:
    """With the prefix, a browser lets no other host of the hospital's domain set the cookie."""
    return "__Host-fractio" if is_secure() else "fractio"


def cookie() -> str:
    """A random value. It names a session once its digest is stored, which only signing in does."""
    return request.cookies.get(_cookie_name(), "")


def with_cookie(response: Response, value: str) -> Response:
    """An empty value removes the cookie."""
    age = None if value else 0
    response.set_cookie(_cookie_name(), value, age, secure=is_secure(), httponly=True, samesite="Lax")
    return response


def csrf_token(for_cookie: str | None = None) -> str:
    return hmac.new(service().csrf_key, digest(for_cookie or cookie()).encode(), "sha256").hexdigest()


def require_own_form() -> None:
    sent = request.form.get("csrf_token", "").encode(errors="replace")
    from_elsewhere = request.headers.get("Sec-Fetch-Site", "same-origin") not in ("same-origin", "none")
    if from_elsewhere or not cookie() or not hmac.compare_digest(sent, csrf_token().encode()):
        raise Forbidden("the form has expired, or came from another site: open its page again")


def requires_role(role: Role) -> Callable[[View], View]:
    """Only for a user who is signed in with this role or a higher one."""

    def guard(view: View) -> View:
        @wraps(view)
        def guarded(**arguments: Any) -> ResponseReturnValue:
            is_action = request.method == "POST"
            user = service().store.sessions.user(digest(cookie())) if cookie() else None
            if user is None:
                access.limit_anonymous()
                wanted = None if is_action or request.path == "/" else request.full_path.removesuffix("?")
                return redirect(url_for("pages.login.form", next=wanted), 303)
            access.admit(access.Caller(f"user:{user.name}", user.role), role, is_action=is_action)
            if is_action:
                require_own_form()
            return view(**arguments)

        return guarded

    return guard
