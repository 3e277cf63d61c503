"""Iridium's real orders with ordinary trouble, a cap on long urgent courses, and Saturdays to keep it."""

from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from pathlib import Path
from time import process_time

from benchmarks import iridium
from benchmarks.harness import hardware, markdown
from engine.chains import last_day
from engine.model import Clinic, Course, Effort, Hours, SpecialHours
from engine.overall_time import planned_end
from engine.study.interruptions import keeps_cap, lost_days
from engine.study.replay import Replay, replay
from engine.study.trouble import ORDINARY
from validators import validate

EXTRA_DAYS = 2
SATURDAY_MORNING = Hours(start=time(8), end=time(12, 30), days=("sat",))
_MONDAY = date(2020, 1, 6)
_SECOND_FRIDAY = _MONDAY + timedelta(11)


def run(folder: Path, weeks: int, effort: Effort, *, make_up: bool) -> Replay:
    start, arrivals = iridium.read(folder)
    clinic = start.clinic
    if make_up:
        firsts = tuple(group[0] for group in clinic.beam_matched)
        saturdays = SpecialHours(kind="make-up", hours=(SATURDAY_MORNING,), machines=firsts)
        start = start.replace(clinic=clinic.replace(special_hours=(saturdays,)))
    orders, until = [_capped(clinic, course) for course in arrivals], start.today + timedelta(weeks=weeks)
    return replay(start, orders, validate, effort, until=until, trouble=ORDINARY, accept_first=True)


def _capped(clinic: Clinic, course: Course) -> Course:
    is_long = course.priority == "A" and planned_end(clinic, course, _MONDAY) >= _SECOND_FRIDAY
    return course.replace(max_extra_days=EXTRA_DAYS) if is_long else course


def figures(result: Replay) -> Iterator[tuple[str, object]]:
    summary, end = result
    fared, repairs = summary.interruptions, summary.repairs
    over = [course for course in end.courses if (last_day(end, course) or date.max) <= end.today]
    caps = [(lost_days(end, c), kept) for c in over if (kept := keeps_cap(end, c)) is not None]
    yield "Nights, and repairs after a breakdown", f"{len(summary.evenings)}, {len(repairs)}"
    yield "Of those, blocked", len(summary.blocked)
    yield "Courses that went to a person and came with an option", _share(fared.with_option, fared.to_person)
    yield "Courses that end whole", _share(fared.whole, fared.courses)
    for label, fewest in (("at most two treatment days", 0), ("one or two", 1)):
        own = [kept for lost, kept in caps if fewest <= lost <= 2]
        yield f"Finished capped courses that lose {label} and keep the cap", _share(sum(own), len(own))
    yield "Mean prolongation (calendar days)", f"{fared.mean_prolongation:.2f}"
    wall = max((repair.planning_seconds for repair in repairs), default=0)
    cpu = max((repair.planning_cpu_seconds for repair in repairs), default=0)
    yield "Slowest repair with its options", f"{wall:.2f} s ({cpu:.2f} s of CPU)"


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole}" + (f" ({part / whole:.1%})" if whole else "")


def table(folder: Path, weeks: int, effort: Effort, make_up: Sequence[bool]) -> str:
    columns, notes = [], []
    for is_open in make_up:
        began, result = process_time(), run(folder, weeks, effort, make_up=is_open)
        columns.append(dict(figures(result)) | {"CPU time in all": f"{process_time() - began:.0f} s"})
        notes += [f"Blocked on {night.day}: {night.errors[0]}" for night in result.summary.blocked]
        notes += [f"Left to a person: {u.course}: {u.message}" for u in result.summary.unbooked]
    header = ("", *("With make-up hours" if is_open else "Without" for is_open in make_up))
    rows = ((label, *(column[label] for column in columns)) for label in columns[0])
    return "\n\n".join([markdown(header, rows), *notes, hardware()])
