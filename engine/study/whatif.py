"""One scenario on one seed: some weeks of made-up orders, replayed from the clinic's present state."""

from collections.abc import Sequence
from datetime import timedelta
from statistics import fmean

from engine.model import Course, Effort, Snapshot
from engine.model.calendar import DAY
from engine.study.replay import Summary, Validator, replay
from engine.study.resample import resample
from engine.study.scenario import Scenario

LABELS = {
    "wait_a": "Mean wait, priority A (days)",
    "wait_b": "Mean wait, priority B (days)",
    "wait_c": "Mean wait, priority C (days)",
    "longest_wait": "Longest wait (days)",
    "late": "Mean start past target (days)",
    "occupancy": "Occupancy (%)",
    "gap_days": "Gap days a course",
    "window_switches": "Window switches a course",
    "off_site": "Fractions away from the preferred site (%)",
    "courses": "Courses booked",
    "unbooked": "Courses left to a person",
    "to_person": "Courses that went to a person",
    "with_option": "Of those, with an option",
    "whole": "Courses that are whole (%)",
    "prolongation": "Mean prolongation (calendar days)",
    "kept_cap": "Capped courses that keep the cap (%)",
    "blocked": "Plans blocked by the validator",
}


def try_scenario(
    start: Snapshot,
    past: Sequence[Course],
    scenario: Scenario,
    weeks: int,
    validate: Validator,
    effort: Effort,
) -> dict[str, float]:
    """The figures of LABELS for the made-up orders, which are like those in `past`."""
    last = start.today + timedelta(weeks=weeks)
    days = start.clinic.calendar.working_days(start.today + DAY, last + DAY)
    arrivals, patients = resample(start, past, days, 1 + scenario.more_patients / 100, effort.seed)
    changed = scenario.apply(
        start.replace(courses=(*start.courses, *arrivals), patients=(*start.patients, *patients))
    )
    known = len(start.courses)
    outcome = replay(
        changed.replace(courses=changed.courses[:known]),
        changed.courses[known:],
        validate,
        effort,
        until=last,
        trouble=scenario.trouble,
        accept_first=bool(scenario.accept_first),
    )
    return _figures(outcome.summary)


def _figures(summary: Summary) -> dict[str, float]:
    figures, waiting = summary.figures, summary.figures.waiting
    fared = summary.interruptions
    return {
        **{f"wait_{priority.lower()}": group.mean_wait for priority, group in waiting.items()},
        "longest_wait": max((group.longest_wait for group in waiting.values()), default=0),
        "late": figures.mean_late,
        "occupancy": 100 * fmean(summary.occupancy.values()),
        "gap_days": figures.gap_days,
        "window_switches": figures.window_switches,
        "off_site": 100 * figures.off_site_share,
        "courses": figures.courses,
        "unbooked": len(summary.unbooked),
        "to_person": fared.to_person,
        "with_option": fared.with_option,
        "whole": 100 * fared.whole / fared.courses if fared.courses else 100,
        "prolongation": fared.mean_prolongation,
        **({"kept_cap": 100 * fared.kept_cap / fared.capped} if fared.capped else {}),
        "blocked": len(summary.blocked),
    }
