"""The home page: what needs doing, and how the last night went."""

from datetime import timedelta
from functools import partial
from typing import Any, Literal, get_args

from flask import Blueprint, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from connector.desk.live import Sight
from connector.desk.tasks import open_tasks, shown
from connector.desk.trials import effects_of
from connector.errors import FractioError, InputError
from connector.runs.store import RunRecord
from connector.runs.store.database import now
from connector.runs.store.tasks import Answer
from connector.web.access import caller, record_view
from connector.web.messages.problems import explain
from connector.web.messages.query import number_in, read_query
from connector.web.pages import forms
from connector.web.pages.runs import done_by, part_of, was_refused
from connector.web.pages.session import requires_role
from connector.web.service import service
from connector.web.service.renderings import Filters
from engine.model import Frozen, Snapshot

pages = Blueprint("tasks", __name__)

# A night is overdue after a day and this long, which allows for a clock change.
_NIGHT_GRACE = timedelta(hours=2)
_BY_DAY = ("repair", "beam-day", "undo", "accept")
# The list is in the run store, so a slow server need not keep it from anybody.
_PATIENCE_SECONDS = 5
_ANSWERS: dict[str, Answer] = {answer: answer for answer in get_args(Answer)}


class Choice(Frozen):
    show: Literal["all", "calls", "others", "closed"] = "all"
    done: str | None = None


def _troubled_check(night: RunRecord | None) -> RunRecord | None:
    """The last check, or a dry run since, if it found problems. A later night has checked the server too."""
    runs = service().store.runs
    check = runs.latest(kind="validate", outcome=("checked", "failed"))
    trial = runs.latest(kind="nightly", outcome="dry-run")
    found = [check] if check and check.verdict != "ok" else []
    if trial and trial.attention and not (check and check.number > trial.number):
        found.append(trial)
    begun = night and (night.started or night.created)
    return next((run for run in found if not begun or (run.finished or run.created) >= begun), None)


def _runs() -> dict[str, Any]:
    runs = service().store.runs
    night = runs.latest(kind="nightly", status="finished", dry_run=False)
    check, problems = _troubled_check(night), ""
    if check and not check.purged:
        record_view(check.id, "overview")
        problems = part_of(check, "problems", Filters())
    return {
        "night": night,
        "is_overdue": night and now() - night.created > timedelta(days=1) + _NIGHT_GRACE,
        "check": check,
        "problems": problems,
        "troubled": [
            run
            for run in runs.page(5, dry_run=False, verdict=("blocked", "failed"), kind=_BY_DAY)
            if run.number > (night.number if night else 0) and not was_refused(run)
        ],
        "waiting": runs.page(10, outcome="awaiting-approval"),
        "next_night": service().worker.next_runs().get("nightly"),
    }


def _page(show: str, error: str = "") -> str:
    clinic, store, desk = service().config.clinic, service().store, service().desk
    sight: Sight | None = None
    unread = ""
    try:
        sight = desk.view.within(_PATIENCE_SECONDS)
    except FractioError as trouble:
        unread = explain(trouble).detail
    snapshot = sight.seen.snapshot if sight else Snapshot(clinic=clinic, now=desk.now())
    record_view("", "tasks")
    tasks = open_tasks(clinic, store, desk.now())
    lists = {
        "all": tasks,
        "calls": [t for t in tasks if t.is_call],
        "others": [t for t in tasks if not t.is_call],
    }
    return render_template(
        "tasks.html",
        tasks=lists[show]
        if show in lists
        else shown(clinic, store.tasks.closed_since(now() - timedelta(days=1))),
        counts={name: len(found) for name, found in lists.items()},
        show=show,
        sight=sight,
        unread=unread,
        error=error,
        done=done_by(snapshot),
        effects_of=partial(effects_of, snapshot),
        **_runs(),
    )


@pages.get("/")
@requires_role("viewer")
def home() -> str:
    return _page(read_query(Choice, from_form=True).show)


@pages.post("/tasks/<number>")
@requires_role("clerk")
def answer(number: str) -> ResponseReturnValue:
    try:
        if (given := _ANSWERS.get(forms.text("answer"))) is None:
            raise InputError("press one of the task's buttons")
        version = number_in(forms.text("version"))
        task = service().store.tasks.answer(
            number_in(number), given, caller().actor, forms.text("note"), version
        )
    except InputError as error:
        return _page("all", str(error)), explain(error).status
    anchor = None if task.closed else f"task-{task.number}"
    if patient := forms.text("patient"):
        return redirect(url_for("pages.patients.show", name=patient, _anchor=anchor), 303)
    show = forms.text("show") if forms.text("show") in ("calls", "others") else None
    return redirect(url_for(".home", show=show, _anchor=anchor), 303)


@pages.post("/options/<option>/accept")
@requires_role("doctor")
def accept(option: str) -> ResponseReturnValue:
    desk = service().desk
    try:
        asked = forms.run_request(
            kind="accept", option=option, reason=forms.text("reason"), now=desk.pretended()
        )
        report = desk.act(asked, caller().actor, forms.key(asked))
    except InputError as error:
        return _page("all", str(error)), explain(error).status
    return redirect(url_for(".home", done=report.run.id), 303)
