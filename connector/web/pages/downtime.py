"""Downtime and special hours: adding, changing and ending them one by one."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from connector.errors import InputError
from connector.runs.request import RunRequest
from connector.runs.stages.entries.words import hours_in_words, span_in_words, when
from connector.runs.store.breakdowns import WhichBreakdownError
from connector.web.access import record, record_view
from connector.web.api.machines import NewBreakdown, list_breakdowns
from connector.web.messages.query import number_in
from connector.web.pages import forms
from connector.web.pages.runs import start_once
from connector.web.pages.session import requires_role
from connector.web.service import service
from engine.model import WEEKDAYS

pages = Blueprint("downtime", __name__)

Fields = dict[str, Any]


def _typed(moment: datetime | None) -> str:
    return f"{service().config.clinic.calendar.local(moment):%Y-%m-%dT%H:%M}" if moment else ""


def _breakdown_fields() -> Fields:
    """Empty, or those of the breakdown that is to be changed."""
    desk = service().desk
    if not (number := request.args.get("breakdown")):
        return {"start": _typed(desk.now()), "machine": forms.text("machine")}
    found = service().store.breakdowns.get(number_in(number), desk.now())
    times = {"start": _typed(found.down.start), "end": _typed(None if found.is_open else found.down.end)}
    return dict(found.down) | times | {"changes": found.id}


def _hours_fields() -> Fields:
    today = service().desk.today()
    if not (name := request.args.get("hours")):
        return {"first": today, "days": WEEKDAYS[:5], "kind": "extra"}
    entry = service().store.hours.get(name).entry
    days = {"first": max(entry.first or today, today), "for_good": "" if entry.last else "on"}
    return dict(entry) | forms.hour_fields(entry.hours) | days | {"ends": name}


def _page(error: str = "", *, down: Fields | None = None, hours: Fields | None = None) -> str:
    clinic, desk = service().config.clinic, service().desk
    planned = (span for span in clinic.downtime if span.end > desk.now())
    return render_template(
        "downtime.html",
        error=error,
        down=down or _breakdown_fields(),
        hours=hours or _hours_fields(),
        breakdowns=list_breakdowns().breakdowns,
        planned=sorted(planned, key=lambda span: span.start),
        special=service().store.hours.listed(clinic, desk.today()),
    )


@pages.get("/breakdown")
@requires_role("viewer")
def form() -> str:
    return _page()


def _repairing(read: Callable[[], tuple[RunRequest, str]], form_name: str) -> ResponseReturnValue:
    """A preview sends the form again without `dry_run`."""
    try:
        asked, text = read()
        if "dry_run" not in request.form:
            return start_once(asked)
        preview = service().desk.preview(asked).replace(text=text)
    except InputError as error:
        return _page(str(error), **{form_name: forms.sent()}), 422
    record_view("", "preview")
    return render_template("preview.html", preview=preview, patient=None, notice="", back=url_for(".form"))


def _breakdown() -> tuple[RunRequest, str]:
    machine, calendar = forms.text("machine")[:200], service().config.clinic.calendar
    start, end = forms.moment("start", "Down from"), forms.moment("end", "Back at", is_end=True)
    if not (machine and start):
        raise InputError("choose the machine, and say from when it is down")
    if end and end <= start:
        raise InputError("the time for Back at must be after that for Down from")
    changes, reason = number_in(forms.text("changes")) or None, forms.text("reason")[:200]
    asked = NewBreakdown(machine=machine, start=start, end=end, reason=reason, changes=changes).as_repair()
    if end:
        return asked, f"{machine} is down {span_in_words(calendar, start, end, service().desk.today())}."
    until = "until somebody says that it works. Its patients are moved one day at a time"
    return asked, f"{machine} is down from {when(calendar, start, service().desk.today())} {until}."


def _hours() -> tuple[RunRequest, str]:
    fields = {"kind": "repair", "ends_hours": forms.text("ends") or None, "now": service().desk.pretended()}
    if "only_end" in request.form:
        ended = service().store.hours.get(forms.text("ends")).entry
        return forms.run_request(**fields), f"These special hours end: {hours_in_words(ended.hours)}."
    if not (forms.text("from") and forms.text("until") and (first := forms.day("first", "First day"))):
        raise InputError("give the first day, and the times From and Until")
    last = forms.day("last", "Last day") or (None if forms.text("for_good") else first)
    stretches = forms.hours()
    if first == last:
        stretches = tuple(one.replace(days=(WEEKDAYS[first.weekday()],)) for one in stretches)
    machines, kind = request.form.getlist("machines"), forms.text("kind")
    entry = {"kind": kind, "hours": stretches, "first": first, "last": last, "machines": machines}
    asked = forms.run_request(special_hours=entry | {"reason": forms.text("reason")[:200]}, **fields)
    days = f"on {first}" if first == last else f"from {first}" + (f" to {last}" if last else " on")
    what = "In place of the usual hours" if kind == "instead" else f"{kind.capitalize()} hours"
    return asked, f"{what}: {hours_in_words(stretches)}, {days}, for {', '.join(machines) or 'all machines'}."


@pages.post("/breakdown")
@requires_role("clerk")
def report() -> ResponseReturnValue:
    return _repairing(_breakdown, "down")


@pages.post("/hours")
@requires_role("clerk")
def hours() -> ResponseReturnValue:
    return _repairing(_hours, "hours")


@pages.post("/breakdown/end")
@requires_role("clerk")
def end() -> ResponseReturnValue:
    machine, reason, desk = request.form.get("machine", ""), request.form.get("cause"), service().desk
    try:
        start = forms.moment("since", "the breakdown's start")
        if service().store.breakdowns.end(machine, desk.now(), start, reason):
            record("end-breakdown", machine, f"from {start:%Y-%m-%dT%H:%M%z}" if start else "")
            desk.view.outdate()
    except WhichBreakdownError as error:
        return _page(f"{error}: choose one below"), 409
    return redirect(url_for(".form"), 303)
