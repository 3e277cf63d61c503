"""Times, places and changes as they are said to a patient."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import pairwise, zip_longest
from operator import attrgetter
from zoneinfo import ZoneInfo

from connector.report.model import Place
from engine.model import Appointment, Change, Clinic, Frozen
from engine.model.step import BUILT_IN_STEPS

# Written out, so that the host's locale changes nothing.
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MOST_NEW_LISTED = 3
_NEAR_DAYS = 150


def day_name(day: date, weekday: bool = True) -> str:
    name = f"{day.day} {MONTHS[day.month - 1]}"
    return f"{DAYS[day.weekday()]} {name}" if weekday else name


def dated(day: date, today: date) -> str:
    """With its year if it is far from today, as a mistyped one is."""
    return day_name(day) + f" {day.year}" * (abs((day - today).days) > _NEAR_DAYS)


def plain(message: str, today: date) -> str:
    """A run's message for a page that already shows its patient and order."""

    def named(found: re.Match[str]) -> str:
        with suppress(ValueError):
            return dated(date.fromisoformat(found[0]), today)
        return found[0]

    message = re.sub(r"^ServiceRequest/\S+: |\b(?:user|token|oidc|cli):|, as waiver [\w-]+", "", message)
    message = re.sub(r"\bPatient/[\w.-]*\w(?= is recorded| can come)", "the patient", message)
    return re.sub(r"(?<![\w/-])\d{4}-\d\d-\d\d(?![\w-])", named, message)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def places_of(clinic: Clinic) -> dict[str, Place]:
    places = {name: Place(name=name) for name in clinic.resources}
    places |= {name: Place(name=shared.name or name) for name, shared in clinic.shared.items()}
    for linac in clinic.linacs:
        site = clinic.site[linac.site]
        named = (site.name or site.id) if len(clinic.sites) > 1 else ""
        places[linac.id] = Place(name=linac.id, site=named, address=site.address)
    return places


def step_names_of(clinic: Clinic) -> dict[str, str]:
    return {step.id: step.title for step in clinic.steps}


class Line(Frozen):
    """One thing to tell a patient."""

    text: str
    other_site: bool = False
    """They must go somewhere else than they were told."""


class Wording:
    def __init__(self, timezone: str, places: Mapping[str, Place], step_names: Mapping[str, str]) -> None:
        self.zone, self._places, self._steps = ZoneInfo(timezone), places, {**BUILT_IN_STEPS, **step_names}

    def day(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def clock(self, moment: datetime) -> str:
        local = moment.astimezone(self.zone)
        return f"{local.hour:02}:{local.minute:02}"

    def when(self, moment: datetime) -> str:
        return f"{day_name(self.day(moment))} {self.clock(moment)}"

    def resource(self, name: str | None) -> Place:
        return self._places.get(name or "") or Place(name=name or "")

    def where(self, appointment: Appointment) -> str:
        """Such as: North (L4)."""
        names = ", ".join(self.resource(name).name for name in appointment.resources)
        return f"{site} ({names})" if (site := self.resource(appointment.resource).site) else names

    def step(self, appointment: Appointment) -> str:
        """The name of its step, if it is one, with a capital."""
        return capital(self._steps.get(appointment.kind, appointment.kind) if appointment.is_step else "")

    def place(self, appointment: Appointment) -> str:
        return ", ".join(
            filter(None, [self.step(appointment), self.when(appointment.start), self.where(appointment)])
        )

    def lines(self, changes: Iterable[Change]) -> list[Line]:
        """Day by day. A patient does not care which appointment has taken which one's place."""
        pairs = [(change.before, change.after) for change in changes]
        old, new = (
            {(a.start, a.kind, a.resource): a for a in side if a and a.is_live}
            for side in ((pair[0] for pair in pairs), (pair[1] for pair in pairs))
        )
        sites = {self.resource(a.resource).site for a in old.values()} - {""}
        by_day: dict[tuple[date, str], tuple[list[Appointment], list[Appointment]]] = defaultdict(
            lambda: ([], [])
        )
        for side, (own, other) in enumerate(((old, new), (new, old))):
            for a in sorted((own[key] for key in own.keys() - other.keys()), key=attrgetter("start")):
                by_day[self.day(a.start), a.kind][side].append(a)
        visits = [pair for sides in by_day.values() for pair in zip_longest(*sides)]
        added = defaultdict(list)
        for a in sorted((a for was, a in visits if not was), key=attrgetter("start")):
            added[a.course, a.kind].append(a)
        series = {key: own for key, own in added.items() if len(own) > _MOST_NEW_LISTED}
        single = ((was, a) for was, a in visits if was or (a.course, a.kind) not in series)
        dated = [((a or was).start, self._line(was, a, sites)) for was, a in single]
        dated += (pair for own in series.values() for pair in self._series(own, sites))
        return [line for _, line in sorted(dated, key=lambda pair: pair[0])]

    def _is_elsewhere(self, appointment: Appointment, sites: set[str]) -> bool:
        site = self.resource(appointment.resource).site
        return bool(site and sites) and site not in sites

    def _line(self, was: Appointment | None, now: Appointment | None, sites: set[str]) -> Line:
        if now is None:
            assert was
            return Line(text=f"{self.step(was) or 'Treatment'} on {self.when(was.start)} is cancelled.")
        what = f"{self.step(now) or 'Treatment'} on {day_name(self.day(now.start))}"
        if was is None:
            text = f"New: {what} at {self.clock(now.start)}, {self.where(now)}."
            return Line(text=text, other_site=self._is_elsewhere(now, sites))
        left, entered = self.resource(was.resource).site, self.resource(now.resource).site
        time = f"is at {self.clock(now.start)} instead of {self.clock(was.start)}"
        text = f"{what} {f'stays at {self.clock(now.start)}' if now.start == was.start else time}"
        if left != entered:
            return Line(text=f"{text}, at {self.where(now)} instead of {left}.", other_site=True)
        if now.resource != was.resource:
            text += f", with {self.resource(now.resource).name}" + f", still at {left}" * bool(left)
        return Line(text=f"{text}.")

    def _series(self, new: Sequence[Appointment], sites: set[str]) -> Iterator[tuple[datetime, Line]]:
        """Many new ones of a kind in one sentence, and another wherever the site changes."""
        first, last = new[0], day_name(self.day(new[-1].start))
        what = f"{self.step(first) or 'Treatment'}, {len(new)} times"
        text = f"New: {what}, from {self.when(first.start)} to {last}, {self.where(first)}."
        if len(times := sorted({self.clock(a.start) for a in new})) > 1:
            text += f" Times vary from {times[0]} to {times[-1]}, as the letter shows."
        yield first.start, Line(text=text, other_site=self._is_elsewhere(first, sites))
        for before, a in pairwise(new):
            if self.resource(a.resource).site != self.resource(before.resource).site:
                yield a.start, Line(text=f"From {self.when(a.start)} at {self.where(a)}.", other_site=True)


def wording_of(clinic: Clinic) -> Wording:
    return Wording(clinic.calendar.timezone, places_of(clinic), step_names_of(clinic))
