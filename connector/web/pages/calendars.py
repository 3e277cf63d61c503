"""The calendars of machines and courses: as the server stands, or as one run saw them."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import wraps
from typing import Any

from flask import Blueprint, render_template
from pydantic import Field
from werkzeug.exceptions import NotFound

from connector.report.model import CourseSummary
from connector.report.page import Page
from connector.web.access import record_view
from connector.web.api.machines import DayListQuery, get_day_list
from connector.web.messages.query import read_query
from connector.web.pages.frame import today
from connector.web.pages.session import View, requires_role
from connector.web.service import service
from engine.model import Frozen
from engine.model.course import Day

pages = Blueprint("calendars", __name__)

# After these the server stood as the report shows. Any other report shows a plan that was not written.
IN_FORCE = ("written", "unchanged", "checked")
_WEEK = timedelta(weeks=1)

Values = dict[str, Any]


class Choice(Frozen):
    run: str | None = Field(None, max_length=64)
    """Default: the server as it stands."""
    day: Day | None = None
    search: str | None = Field(None, max_length=200)


def _calendar(arrange: Callable[..., Values]) -> View:
    """A page that `arrange` fills from a report. The template has the function's name."""

    @wraps(arrange)
    def view(**arguments: str) -> str:
        choice = read_query(Choice, from_form=True)
        if choice.run:
            run, sight = service().store.runs.get(choice.run), None
            page = Page(service().renderings.report(run))
        else:
            run, sight = None, service().desk.view.get()
            page = sight.seen.page
        values = {"page": page, **arrange(page, choice, **arguments)}
        record_view(choice.run or "", " ".join([arrange.__name__, *arguments.values()]))
        source = {"run": run, "sight": sight, "choice": choice, "in_force": run and run.outcome in IN_FORCE}
        return render_template(f"{arrange.__name__}.html", **source, **values)

    return requires_role("viewer")(view)


def _next_day(page: Page) -> date:
    return next((day for day in page.days if day >= today()), min(page.days, default=today()))


@pages.get("/machines")
@_calendar
def machines(page: Page, choice: Choice) -> Values:
    day = choice.day or _next_day(page)
    earlier = max((other for other in page.days if other < day), default=None)
    later = min((other for other in page.days if other > day), default=None)
    return {"day": day, "earlier": earlier, "later": later}


@pages.get("/machines/<path:name>")
@_calendar
def machine(page: Page, choice: Choice, name: str) -> Values:
    if name not in service().config.clinic.resources:
        raise NotFound(f"there is no machine {name!r}")
    day = choice.day or _next_day(page)
    monday = day - timedelta(day.weekday())
    known = sorted({*page.days, *page.by_day})
    return {
        "name": name,
        "monday": monday,
        "days": [day for day in known if monday <= day < monday + _WEEK],
        "earlier": monday - _WEEK if known and known[0] < monday else None,
        "later": monday + _WEEK if known and known[-1] >= monday + _WEEK else None,
    }


@pages.get("/courses")
@_calendar
def courses(page: Page, choice: Choice) -> Values:
    wanted = (choice.search or "").strip().casefold()

    def words_of(course: CourseSummary) -> str:
        person = page.person(course.patient)
        return f"{person.name}\n{person.identifier}\n{person.id}\n{course.title}\n{course.id}".casefold()

    found = [course for course in page.report.courses if wanted in words_of(course)]
    return {"courses": sorted(found, key=lambda course: page.name(course.patient).casefold())}


@pages.get("/courses/<path:name>")
@_calendar
def course(page: Page, choice: Choice, name: str) -> Values:
    if name not in page.courses:
        raise NotFound(f"there is no open course {name!r}")
    attention = [item for item in page.report.attention if item.course == name]
    return {"course": page.courses[name], "attention": attention}


@pages.get("/day-list")
@requires_role("viewer")
def day_list() -> str:
    query = read_query(DayListQuery, from_form=True)
    listed, sight = get_day_list(query), service().desk.view.get()
    return render_template("day_list.html", sight=sight, machine=query.machine, listed=listed)
