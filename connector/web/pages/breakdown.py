"""Reporting that a machine is down, and that it works again."""

from datetime import UTC, datetime

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from connector.errors import InputError
from connector.runs.request import RunRequest
from connector.runs.store.breakdowns import WhichBreakdownError
from connector.web.access import record
from connector.web.pages.runs import start_once
from connector.web.pages.session import requires_role
from connector.web.service import service
from engine.model import Downtime

pages = Blueprint("breakdown", __name__)


def _page(error: str = "") -> str:
    now = datetime.now(UTC)
    start = service().config.clinic.calendar.local(now).strftime("%Y-%m-%dT%H:%M")
    entered = {"machine": "", "start": start, "end": "", "reason": ""} | request.form.to_dict()
    return render_template(
        "breakdown.html", entered=entered, error=error, now=now, known=service().store.breakdowns.since(now)
    )


def _moment(field: str, label: str) -> datetime:
    """An hour that the clocks repeat is read so that the breakdown is the longer one."""
    zone = service().config.clinic.calendar.zone
    try:
        given = datetime.fromisoformat(request.form.get(field, ""))
        readings = [given.replace(tzinfo=given.tzinfo or zone, fold=fold).astimezone(UTC) for fold in (0, 1)]
    except (ValueError, OverflowError):
        raise InputError(f"give a date and a time for {label}") from None
    return max(readings) if field == "end" else min(readings)


def _entered() -> Downtime:
    machine = request.form.get("machine")
    start, end = _moment("start", "Down from"), _moment("end", "Back at")
    if not machine:
        raise InputError("choose the machine")
    if end <= start:
        raise InputError("the time for Back at must be after that for Down from")
    return Downtime(
        machine=machine, start=start, end=end, reason=request.form.get("reason", "").strip()[:200]
    )


@pages.get("/breakdown")
@requires_role("viewer")
def form() -> str:
    return _page()


@pages.post("/breakdown")
@requires_role("integrator")
def report() -> ResponseReturnValue:
    try:
        asked = RunRequest(kind="repair", breakdown=_entered(), dry_run="dry_run" in request.form)
        return start_once(asked)
    except InputError as error:
        return _page(str(error)), 422


@pages.post("/breakdown/end")
@requires_role("integrator")
def end() -> ResponseReturnValue:
    machine, reason = request.form.get("machine", ""), request.form.get("cause")
    try:
        start = _moment("since", "the breakdown's start") if "since" in request.form else None
        if service().store.breakdowns.end(machine, datetime.now(UTC), start, reason):
            record("end-breakdown", machine, f"from {start:%Y-%m-%dT%H:%M%z}" if start else "")
    except WhichBreakdownError as error:
        return _page(f"{error}: choose one below"), 409
    return redirect(url_for(".form"), 303)
