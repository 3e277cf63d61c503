"""A report's tables as CSV that a spreadsheet opens as text."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

from connector.report.model import Report
from connector.report.page import Page
from engine.model import Appointment, Change

Table = Literal[
    "changes", "attention", "calls", "appointments", "rules", "options", "courses", "waivers", "targets"
]
Rows = Iterator[Sequence[object]]
PERSON = ("patient", "patient_identifier", "patient_name", "phone")
PLACE = ("start", "end", "machine", "status")


def as_text(value: object) -> str:
    """A cell that cannot run as a formula: an apostrophe goes before whatever could start one."""
    text = "" if value is None else str(value)
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(
        tuple("=+-@\uff1d\uff0b\uff0d\uff20")
    )
    return f"'{text}" if risky else text


class _Tables(Page):
    def _person(self, patient: str | None) -> tuple[str, ...]:
        person = self.person(patient)
        return person.id, person.identifier, person.name, person.phone

    def _place(self, appointment: Appointment | None) -> tuple[object, ...]:
        if appointment is None:
            return ("",) * len(PLACE)
        times = (
            t.astimezone(self.zone).isoformat(timespec="minutes")
            for t in (appointment.start, appointment.end)
        )
        return *times, appointment.resource, appointment.status

    def _changes(self, changes: Sequence[Change]) -> Rows:
        yield "action", "appointment", "kind", "order", *PERSON, *(f"old_{name}" for name in PLACE), *PLACE
        for change in changes:
            after = change.after
            what = (change.action, after.id, after.kind, after.course, *self._person(after.patient))
            yield *what, *self._place(change.before), *self._place(after)

    def changes(self) -> Rows:
        return self._changes(self.report.changes)

    def calls(self) -> Rows:
        return self._changes([change for call in self.report.calls for change in call.changes])

    def attention(self) -> Rows:
        yield "kind", "rule", "message", "order", "machine", *PERSON
        for item in self.report.attention:
            yield item.kind, item.rule, item.message, item.course, item.resource, *self._person(item.patient)

    def appointments(self) -> Rows:
        """A further resource has a row of its own, so that a cell names one machine."""
        yield "appointment", "kind", "order", *PERSON, *PLACE
        for a in self.report.appointments:
            yield a.id, a.kind, a.course, *self._person(a.patient), *self._place(a)
            for number, name in enumerate(a.extra_resources, 2):
                yield (
                    f"{a.id}#{number}",
                    "other",
                    None,
                    *self._person(None),
                    *self._place(a.replace(resource=name)),
                )

    def options(self) -> Rows:
        yield "option", "rank", "kind", "rule", "bends", "changes", "order", *PERSON
        for item in self.report.attention:
            for rank, choice in enumerate(item.options, 1):
                what = (choice.id, rank, item.kind, item.rule, choice.text, len(choice.changes), item.course)
                yield *what, *self._person(item.patient)

    def course_rows(self) -> Rows:
        names = ("protocol", "priority", "fractions", "last_day", "prolongation", "latest_end")
        yield "order", *PERSON, *names, "make_up_days", "on_call_days"
        for course in self.report.courses:
            days = (", ".join(map(str, days)) for days in (course.make_up_days, course.on_call_days))
            yield course.id, *self._person(course.patient), *(getattr(course, name) for name in names), *days

    def waivers(self) -> Rows:
        yield "waiver", "rule", "order", "machine", "first", "last", "amount"
        for w in self.report.waivers:
            yield w.id, w.rule, w.course, w.machine, w.first, w.last, w.amount

    def targets(self) -> Rows:
        yield (
            "target",
            "days",
            "counted_from",
            "required",
            "share",
            "counted",
            "met",
            "missed_by",
            "no_referral",
        )
        for t in self.report.targets:
            named = (", ".join(miss.course for miss in t.missed), ", ".join(t.without_referral))
            yield t.name, t.days, t.counted_from, t.required, t.share, t.counted, t.met, *named

    def rules(self) -> Rows:
        yield "rule", "cases", "errors", "warnings"
        for check in self.report.rules:
            yield check.rule, check.cases, check.errors, check.warnings


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    """Every cell is quoted, so that a spreadsheet which splits at semicolons finds no new cell in a name."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(map(as_text, row) for row in rows)
    return text.getvalue()


def render(report: Report, table: Table = "changes") -> str:
    rows: Callable[[], Rows] = getattr(_Tables(report), "course_rows" if table == "courses" else table)
    return as_csv(rows())
