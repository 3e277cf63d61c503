"""The calendars of machines and courses, and the beam day. They show what a run saw, and say which run."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import wraps
from typing import Any

from flask import Blueprint, render_template
from pydantic import Field
from werkzeug.exceptions import NotFound

from connector.report.model import CourseSummary, Report
from connector.report.page import Page
from connector.report.select import select
from connector.runs.store import RunRecord
from connector.web.access import record_view
from connector.web.messages.query import read_query
from connector.web.pages.frame import today
from connector.web.pages.runs import part_of
from connector.web.pages.session import View, requires_role
from connector.web.service import service
from connector.web.service.renderings import Filters
from engine.model import Frozen
from engine.model.course import Day

pages = Blueprint("calendars", __name__)

# After these the server stood as the report shows. Any other report shows a plan that was not written.
_IN_FORCE = ("written", "unchanged", "checked")
_WEEK = timedelta(weeks=1)

Values = dict[str, Any]


class Choice(Frozen):
    run: str | None = Field(None, max_length=64)
    """Default: the last run whose report is in force."""
    day: Day | None = None
    search: str | None = Field(None, max_length=200)


def _last_in_force(**filters: str) -> RunRecord | None:
    """By the time at which it finished, since a plan can be approved after later runs."""
    recent = service().store.runs.page(20, before=None, offset=0, outcome=_IN_FORCE, purged=False, **filters)
    return max(recent, key=lambda run: run.finished or run.created, default=None)


def _calendar(arrange: Callable[..., Values]) -> View:
    """A page that `arrange` fills from the chosen run's report. The template has the function's name."""

    @wraps(arrange)
    def view(**arguments: str) -> str:
        choice = read_query(Choice, from_form=True)
        run = service().store.runs.get(choice.run) if choice.run else _last_in_force()
        if run is None:
            return render_template("no_calendar.html")
        values = arrange(service().renderings.report(run), choice, **arguments)
        record_view(run.id, " ".join([arrange.__name__, *arguments.values()]))
        source = {"run": run, "choice": choice, "in_force": run.outcome in _IN_FORCE}
        return render_template(f"{arrange.__name__}.html", **source, **values)

    return requires_role("viewer")(view)


def _next_day(page: Page) -> date:
    return next((day for day in page.days if day >= today()), min(page.days, default=today()))


@pages.get("/machines")
@_calendar
def machines(report: Report, choice: Choice) -> Values:
    page = Page(report)
    day = choice.day or _next_day(page)
    earlier = max((other for other in page.days if other < day), default=None)
    later = min((other for other in page.days if other > day), default=None)
    return {"page": page, "day": day, "earlier": earlier, "later": later}


@pages.get("/machines/<path:name>")
@_calendar
def machine(report: Report, choice: Choice, name: str) -> Values:
    if name not in service().config.clinic.resources:
        raise NotFound(f"there is no machine {name!r}")
    page = Page(select(report, machine=name))
    day = choice.day or _next_day(page)
    monday = day - timedelta(day.weekday())
    known = sorted({*page.days, *page.by_day})
    return {
        "page": page,
        "name": name,
        "monday": monday,
        "days": [day for day in known if monday <= day < monday + _WEEK],
        "earlier": monday - _WEEK if known and known[0] < monday else None,
        "later": monday + _WEEK if known and known[-1] >= monday + _WEEK else None,
    }


@pages.get("/courses")
@_calendar
def courses(report: Report, choice: Choice) -> Values:
    page, wanted = Page(report), (choice.search or "").strip().casefold()

    def words_of(course: CourseSummary) -> str:
        person = page.person(course.patient)
        return f"{person.name}\n{person.identifier}\n{person.id}\n{course.title}\n{course.id}".casefold()

    found = [course for course in report.courses if wanted in words_of(course)]
    return {"page": page, "courses": sorted(found, key=lambda course: page.name(course.patient).casefold())}


@pages.get("/courses/<path:name>")
@_calendar
def course(report: Report, choice: Choice, name: str) -> Values:
    page = Page(report)
    if name not in page.courses:
        raise NotFound(f"run {report.run.id} knows no open course {name!r}")
    attention = [item for item in report.attention if item.course == name]
    return {"page": page, "course": page.courses[name], "attention": attention}


@pages.get("/beam-day")
@requires_role("viewer")
def beam_day() -> str:
    run = _last_in_force(kind="beam-day")
    day = service().renderings.report(run).today if run else None
    body = ""
    if run and day == today():
        record_view(run.id, "beam day")
        body = part_of(run, "beam_day", Filters())
    latest = service().store.runs.latest(kind="beam-day", dry_run=False)
    unsettled = latest if latest and latest.outcome not in _IN_FORCE else None
    return render_template("beam_day.html", run=run, day=day, today=today(), body=body, unsettled=unsettled)
