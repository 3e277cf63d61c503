"""The quality figures of a report, with their labels."""

from collections.abc import Iterator

from connector.report.model import Figure
from engine.model import Snapshot
from engine.study.figures import Figures, figures_of


def _rows(figures: Figures) -> Iterator[tuple[str, str, float, str]]:
    for priority, waiting in figures.waiting.items():
        name = priority.lower()
        yield f"wait_{name}", f"Mean wait, priority {priority}", waiting.mean_wait, "days"
        yield f"longest_wait_{name}", f"Longest wait, priority {priority}", waiting.longest_wait, "days"
    yield "late", "Start past target", figures.mean_late, "days a course"
    yield "gap_days", "Gap days", figures.gap_days, "a course"
    yield "window_switches", "Window switches", figures.window_switches, "a course"
    yield "minutes_drift", "Change in time of day", figures.minutes_drift, "min a fraction"
    elsewhere = figures.non_preferred_fractions
    yield "non_preferred_fractions", "On non-preferred linacs", elsewhere, "fractions a course"
    yield "site_switches", "Site switches", figures.site_switches, "a course"
    yield "off_site", "Away from preferred site", 100 * figures.off_site_share, "% of fractions"
    yield "courses", "Courses", figures.courses, ""


def quality(snapshot: Snapshot) -> tuple[Figure, ...]:
    """Over the open linac courses that have times."""
    figures = figures_of(snapshot, (course for course in snapshot.courses if course.status == "active"))
    rows = _rows(figures) if figures.courses else ()
    return tuple(Figure(name=name, label=label, value=value, unit=unit) for name, label, value, unit in rows)
