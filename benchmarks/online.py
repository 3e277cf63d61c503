"""Replays of the online instances, and their tables."""

import json
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from benchmarks import chum, iridium
from benchmarks.harness import hardware, judge, markdown, peak_megabytes
from connector.errors import InputError
from connector.runs.request import RunRequest
from engine.model import Course, Effort, Snapshot
from engine.study.history import EVENING
from engine.study.replay import Replay, replay
from validators import validate

POLICIES = ("dynamic", "static", "none")

IRIDIUM_COLUMNS = (
    "Wait A, B, C (days)",
    "Longest A",
    "Window switches",
    "Non-preferred",
    "Gap days",
    "Site switches",
    "Off-site share",
)
IRIDIUM_PUBLISHED = (
    ("Clinic, by hand (published)", "8.1, 11.3, 13.3", 35, 2.8, 1.3, 0.7, 0.003, ""),
    ("Column generation, 33 min a night (published)", "1.5, 1.6, 1.8", 7, 0.5, 0.1, 0.3, 0.14, ""),
)
CHUM_COLUMNS = ("P1", "P2", "All", "Longest", "Mean wait", "Longest wait")
CHUM_REAL = "realins.csv"
CHUM_PUBLISHED = (
    ("Greedy, 10% reserved (published)", 5.14, 3.91, "17.80", 42, "", ""),
    ("Daily MIP (published)", 9.79, 7.15, 18.25, 42, "", ""),
    ("Prediction-based (published)", 1.21, "1.00", 17.79, 45, "", ""),
)


class Run(NamedTuple):
    result: Replay
    answer: dict[str, object]
    figures: tuple[object, ...]
    """In the order of the instance's columns."""
    last_day: date
    seconds: float

    @property
    def faults(self) -> int:
        return len(self.result.summary.blocked) + len(self.result.summary.unbooked)

    @property
    def settings(self) -> str:
        """Those of the planner's settings that are not the defaults."""
        parts = {"booking", "reservation", "notification", "approval"}
        changed = self.result.snapshot.clinic.model_dump(mode="json", include=parts, exclude_defaults=True)
        pairs = (
            f"{part}.{key} = {json.dumps(value)}"
            for part, own in changed.items()
            for key, value in own.items()
        )
        return ", ".join(pairs) or "none"


def run(
    kind: str,
    path: Path,
    effort: Effort,
    method: str,
    policy: str,
    evenings: int | None = None,
    history: Path | None = None,
) -> Run:
    """Replay an instance of iridium or chum through the nightly planner, or only its first days."""
    began = perf_counter()
    if history and kind == "iridium":
        raise InputError("only a CHUM instance takes a history")
    start, arrivals = iridium.read(path) if kind == "iridium" else chum.read(path, history)
    clinic = RunRequest(method=method).with_method(start.clinic)
    clinic = clinic.replace(reservation=clinic.reservation.replace(policy=policy))
    last = _last_day(start, arrivals, evenings)
    minute = 0 if clinic.booking.same_day_start else EVENING
    result = replay(start.replace(clinic=clinic), arrivals, validate, effort, until=last, minute=minute)
    if kind == "iridium":
        return Run(
            result, iridium.answer(result.snapshot), _iridium_figures(result), last, perf_counter() - began
        )
    days = chum.delays(result.snapshot)
    late = (f"{mean:.2f}" for mean in (days.p1_late, days.p2_late, days.late))
    figures = (*late, days.latest, f"{days.wait:.1f}", days.longest_wait)
    return Run(result, chum.answer(result.snapshot), figures, last, perf_counter() - began)


def columns(kind: str) -> tuple[str, ...]:
    return IRIDIUM_COLUMNS if kind == "iridium" else CHUM_COLUMNS


def table(
    kind: str,
    path: Path,
    effort: Effort,
    policies: Sequence[str],
    evenings: int | None,
    referee: Path | None,
    history: Path | None = None,
) -> str:
    published = IRIDIUM_PUBLISHED if kind == "iridium" else CHUM_PUBLISHED if path.name == CHUM_REAL else ()
    rows: list[Sequence[object]] = [(*row, "", "") for row in published]
    notes = []
    for policy in policies:
        done = run(kind, path, effort, "auto", policy, evenings, history)
        rows.append((f"Fractio, {policy} reservation", *done.figures, done.faults, f"{done.seconds:.0f} s"))
        notes.append(f"Settings changed, {policy}: {done.settings}.")
        notes.append(f"Peak memory up to the {policy} run: {peak_megabytes():.0f} MB.")
        if referee and (kind == "iridium" or evenings is None):
            options = ("--until", done.last_day.isoformat()) if kind == "iridium" else ()
            notes.append(f"Referee, {policy}: {judge(referee, kind, path, done.answer, *options)}")
        del done
    return "\n\n".join([markdown(("Policy", *columns(kind), "Faults", "Time"), rows), *notes, hardware()])


def _last_day(start: Snapshot, arrivals: Sequence[Course], evenings: int | None) -> date:
    last = max((course.ordered_on for course in arrivals), default=start.today)
    return min(last, start.clinic.calendar.add_working_days(start.today, evenings - 1)) if evenings else last


def _iridium_figures(result: Replay) -> tuple[object, ...]:
    figures = result.summary.figures
    amounts = (
        figures.window_switches,
        figures.non_preferred_fractions,
        figures.gap_days,
        figures.site_switches,
        figures.off_site_share,
    )
    waits = ", ".join(f"{waiting.mean_wait:.2f}" for waiting in figures.waiting.values())
    longest = figures.waiting["A"].longest_wait if "A" in figures.waiting else ""
    return (waits, longest, *(f"{amount:.3f}" for amount in amounts))
