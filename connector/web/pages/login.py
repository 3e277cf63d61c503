"""Signing in and out."""

import re
from datetime import UTC, datetime, timedelta

from flask import Blueprint, make_response, redirect, render_template, request, url_for
from werkzeug import Response

from connector.web import access
from connector.web.pages import session
from connector.web.security import limits
from connector.web.security.credentials import digest, folded, new_token, password_fits
from connector.web.service import service

pages = Blueprint("login", __name__)

_OWN_PATH = re.compile(r"/(?![/\\])[^\x00-\x20\x7f\\]*")


def _page(*, failed: bool = False) -> Response:
    cookie = session.cookie() or new_token()
    has_users = bool(service().store.users.all())
    page = render_template("login.html", token=session.csrf_token(cookie), failed=failed, has_users=has_users)
    return session.with_cookie(make_response(page, 403 if failed else 200), cookie)


@pages.get("/login")
def form() -> Response:
    access.limit_anonymous()
    return _page()


@pages.post("/login")
def sign_in() -> Response:
    access.limit_anonymous()
    session.require_own_form()
    store, tries, address = service().store, service().logins, request.remote_addr or ""
    name = folded(request.form.get("name", "")[:200])
    what = f"tries to sign in within {limits.LOGIN_MINUTES} minutes"
    tries.limit(address, limits.LOGINS_PER_ADDRESS, what)
    tries.limit((address, name), limits.LOGINS_PER_NAME, what)
    user = store.users.find(name)
    if not password_fits(request.form.get("password", ""), user.password_hash if user else None):
        # An unknown name is not recorded: it may be a password in the wrong field.
        store.audit.record(f"user:{name}" if user else "anonymous", "login-failed", detail=f"from {address}")
        return _page(failed=True)
    tries.forget((address, name))
    store.sessions.end(digest(session.cookie()))
    cookie, expires = new_token(), datetime.now(UTC) + timedelta(minutes=service().settings.session_minutes)
    store.sessions.start(digest(cookie), name, expires)
    store.audit.record(f"user:{name}", "login", detail=f"from {address}")
    wanted = request.args.get("next", "")
    return session.with_cookie(redirect(wanted if _OWN_PATH.fullmatch(wanted) else "/", 303), cookie)


@pages.post("/logout")
@session.requires_role("viewer")
def sign_out() -> Response:
    service().store.sessions.end(digest(session.cookie()))
    access.record("logout")
    return session.with_cookie(redirect(url_for(".form"), 303), "")
